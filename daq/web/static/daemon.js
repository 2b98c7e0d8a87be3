// Requests to the daemon. A refusal is an Error with the daemon's words and a `status`.
// It has `fields` too if the daemon could tell which of them is at fault.

async function request(path, patienceS, options = {}) {
  const signal = AbortSignal.timeout(patienceS * 1000);
  const response = await fetch(path, { signal, ...options });
  if (response.ok) return response;
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const refusal = isJson ? await response.json() : { message: await response.text() };
  throw Object.assign(new Error(), refusal, { status: response.status });
}

export const get = async (path, patienceS = 30) => (await request(path, patienceS)).json();

export const getFile = async (path) => (await request(path, 3600)).blob();

export async function post(path, data, headers = {}) {
  const response = await request(path, 10, {
    method: "POST",
    headers: { "Content-Type": "application/json", ...headers },
    body: JSON.stringify(data),
  });
  return response.json();
}

export const why = (error) => (error.status ? error.message : "the daemon did not answer");
