// Sending a command, and telling what came of it.

import { post } from "./daemon.js";
import { notice } from "./dom.js";
import { inLocalTime, sentence } from "./format.js";
import { who } from "./memory.js";

const TOAST_MS = { good: 6000, bad: 20000 };
const DOUBLE_TAP_MS = 1000;

let toastTimer;
let last = { key: "", atMs: 0 };

/**
 * Throws if it is refused. If the daemon has a question, `onQuestion` says whether to go on, and
 * the answer is false if not.
 */
export async function perform(command, onQuestion = (question) => confirm(question)) {
  const { done, unconfirmed } = await post("page/command", { ...command, by: who() });
  if (unconfirmed) return Boolean(onQuestion(unconfirmed)) && perform({ ...command, ask: false });
  toast("good", done);
  dispatchEvent(new Event("changed"));
  return true;
}

/** For a button: a refusal is shown, and a double tap counts once. */
export async function send(command, onQuestion) {
  const [key, atMs] = [JSON.stringify(command), performance.now()];
  if (key === last.key && atMs - last.atMs < DOUBLE_TAP_MS) return false;
  last = { key, atMs };
  try {
    return await perform(command, onQuestion);
  } catch (error) {
    const unknown = "the daemon did not answer, so this may not have been recorded";
    toast("bad", error.status ? error.message : unknown);
    return false;
  }
}

function toast(tone, text) {
  notice("toast", tone, sentence(inLocalTime(text)));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => notice("toast", tone, ""), TOAST_MS[tone]);
}
