// Marks, rotameter readings and sessions.

import { post } from "./daemon.js";
import { byId, el, notice, show } from "./dom.js";
import { sentence } from "./format.js";
import { refreshHistory } from "./history.js";

const TOAST_MS = { good: 6000, bad: 20000 };
const DOUBLE_TAP_MS = 1000;

let toastTimer;
let last = { key: "", atMs: 0 };
let rotameters = "";

export function showControls(state, setup) {
  show("end", state.session.name);
  const hasOffgas = state.channels.some((channel) => channel.quantity === "offgas_o2");
  for (const button of document.querySelectorAll(".offgas")) button.hidden = !hasOffgas;
  // These forms are built only when the rig changes: someone may be typing in one.
  const byEye = state.devices.filter((device) => device.by_eye);
  const scales = byEye.map(({ name }) => [name, setup.flow_units[name]]);
  if (rotameters === JSON.stringify(scales)) return;
  rotameters = JSON.stringify(scales);
  byId("rotameters").replaceChildren(...scales.map(rotameterForm));
}

function rotameterForm([device, scale], index) {
  const id = `rotameter-${index}`;
  const label = el("label", `Reading on ${device}${scale ? `, in ${scale}` : ""}`);
  const field = { id, name: "value", inputMode: "decimal", autocomplete: "off", required: true };
  const row = el("div.row", Object.assign(el("input"), field), el("button", "Enter"));
  const form = el("form", Object.assign(label, { htmlFor: id }), row);
  sendOnSubmit(form, { command: "enter", device });
  return form;
}

function sendOnSubmit(form, command) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (await send({ ...command, ...Object.fromEntries(new FormData(form)) })) form.reset();
  });
}

async function send(command) {
  const [key, atMs] = [JSON.stringify(command), performance.now()];
  if (key === last.key && atMs - last.atMs < DOUBLE_TAP_MS) return false;
  last = { key, atMs };
  try {
    toast("good", (await post("page/command", command)).done);
    refreshHistory();
    return true;
  } catch (error) {
    const unknown = "the daemon did not answer, so this may not have been recorded";
    toast("bad", error.status ? error.message : unknown);
    return false;
  }
}

function toast(tone, text) {
  notice("toast", tone, sentence(text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => notice("toast", tone, ""), TOAST_MS[tone]);
}

sendOnSubmit(byId("mark"), { command: "mark" });
sendOnSubmit(byId("start"), { command: "start" });
for (const button of byId("quick-marks").children) {
  button.addEventListener("click", () => send({ command: "mark", text: button.value }));
}
byId("end").addEventListener("click", () => {
  if (confirm("End this session? Logging goes on in an unnamed one.")) send({ command: "end" });
});
