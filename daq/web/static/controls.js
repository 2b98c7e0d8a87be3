// Marks, rotameter readings, sessions and pausing alarms.

import { perform, send } from "./commands.js";
import { ask, field } from "./dialog.js";
import { byId, el, fill, show, signed } from "./dom.js";
import { duration, sentence } from "./format.js";
import { quantity } from "./numbers.js";

const PAUSE_S = 1800;

let rotameters = "";

export function showControls(state, setup) {
  const isTesting = state.test && !["prepare", "over"].includes(state.test.step);
  show("start", !isTesting);
  show("end", state.session.name && !isTesting);
  show("sulfite", setup.water === "clean");
  show("pause", state.pause_s === 0);
  show("paused", state.pause_s > 0);
  fill("paused-text", signed("warn", `Low-DO alarms are paused for ${duration(state.pause_s)}.`));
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
  const input = { id, name: "value", inputMode: "decimal", autocomplete: "off", required: true };
  const row = el("div.row", Object.assign(el("input"), input), el("button", "Enter"));
  const form = el("form", Object.assign(label, { htmlFor: id }), row);
  onSubmit(form, (text) =>
    send({ command: "enter", device, value: quantity(text, ""), ask: true }),
  );
  return form;
}

/** For a form of one field. `act` is given its text, and says whether that was taken. */
function onSubmit(form, act) {
  const [input, message] = [form.querySelector("input"), el("p.reason.bad")];
  form.append(message);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    message.textContent = "";
    try {
      if (!input.value.trim()) throw new Error("type something first");
      if (await act(input.value.trim())) form.reset();
    } catch (error) {
      message.textContent = signed("bad", sentence(error.message));
    }
  });
}

/** "Air off valve looks rusty" begins like the mark "air off". */
function askNoteOrMark(text, question) {
  const options = [
    [`Note: ${text}`.slice(0, 500), "Only a note"],
    [text, "That mark: I have just done it"],
  ];
  const parts = [el("p", question), field("text", "Record it as", { options })];
  ask(`“${text}”`, parts, "Record it", async (given) => {
    await perform({ command: "mark", text: given.text });
    byId("mark").reset();
  });
}

onSubmit(byId("mark"), (text) =>
  send({ command: "mark", text, ask: true }, (question) => askNoteOrMark(text, question)),
);
onSubmit(byId("start"), (name) => send({ command: "start", name }));
for (const button of byId("quick-marks").children) {
  button.addEventListener("click", () => send({ command: "mark", text: button.value }));
}
for (const [id, duration_s] of Object.entries({ pause: PAUSE_S, "end-pause": 0 })) {
  byId(id).addEventListener("click", () => send({ command: "pause", duration_s }));
}
byId("end").addEventListener("click", () => {
  if (confirm("End this session? Logging goes on in an unnamed one.")) send({ command: "end" });
});
