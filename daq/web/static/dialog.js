// One dialog for every form. It stays open until the daemon has taken its answer.

import { why } from "./daemon.js";
import { byId, el, fill, notice, signed } from "./dom.js";
import { sentence } from "./format.js";
import { recall, remember, setWho, who } from "./memory.js";
import { labelled, quantity } from "./numbers.js";

let open = null; // {onSubmit, saved, before}
let fieldCount = 0;

/**
 * `onSubmit` is given the fields' values by name. It throws if they are refused, and gives false
 * to keep the form open.
 *
 * `saved` is for a form whose values the daemon keeps, and that others may be filling in too:
 * `values` by name, `latest()` to fetch them again, and a `key` for its draft in this browser.
 */
export function ask(title, parts, verb, onSubmit, saved = null) {
  open = { onSubmit, saved, before: {} };
  const signature = !who() && field("by", "Who are you?", { required: true, maxLength: 100 });
  fill("dialog-title", title);
  fill("dialog-verb", verb);
  byId("dialog-fields").replaceChildren(...[signature, ...parts].filter(Boolean));
  const draft = (saved && recall(saved.key)) || {};
  for (const { input } of saved ? fields() : []) {
    input.value = saved.values[input.name] ?? input.value;
    [open.before[input.name], input.value] = draft[input.name] ?? [input.value, input.value];
    if (input.value && !input.options) input.closest("details")?.setAttribute("open", "");
  }
  const isRestored = Object.keys(draft).length > 0;
  notice(
    "dialog-error",
    "plain",
    isRestored ? "What you typed earlier is here, not saved yet." : "",
  );
  showWhatApplies();
  byId("dialog").showModal();
}

/**
 * `more` holds the input's properties. `options` makes a list, and `when` hides it by turns.
 * `metric` makes it a quantity. `of` names the field that says what this one is about.
 */
export function field(name, label, { options, when, metric, of, tag = "input", ...more } = {}) {
  const id = `field-${(fieldCount += 1)}`;
  const input = options ? el("select", ...choices(options)) : el(tag);
  Object.assign(input, { id, name, autocomplete: "off" }, more);
  const message = Object.assign(el("p.reason.bad"), { id: `${id}-message` });
  input.setAttribute("aria-describedby", message.id);
  const text = typeof metric === "string" ? labelled(label, metric) : label;
  const part = el("div.field", Object.assign(el("label", text), { htmlFor: id }), input, message);
  return Object.assign(part, { input, message, label, when, metric, of });
}

/** From pairs of a value and its label. */
export const choices = (pairs) => pairs.map(([value, label]) => new Option(label, value));

export const reasonField = () => field("reason", "Reason", { required: true, maxLength: 500 });

export const group = (title, ...parts) => el("fieldset", el("legend", title), ...parts);

export const folded = (title, ...parts) =>
  el("details", el("summary", title), el("fieldset", ...parts));

const fields = () => [...byId("dialog-fields").querySelectorAll(".field")];
const inUse = () => fields().filter((part) => !part.hidden);
const valuesOf = (parts) =>
  Object.fromEntries(parts.map(({ input }) => [input.name, input.value.trim()]));
const isEdited = ({ input }) => input.value.trim() !== open.before[input.name];
const refusal = (mistakes) => Object.assign(new Error(), { status: 400, fields: mistakes });

function showWhatApplies() {
  const given = valuesOf(fields());
  for (const part of fields()) if (part.when) part.hidden = !part.when(given);
}

function keepDraft() {
  if (!open.saved) return;
  const edits = fields()
    .filter(isEdited)
    .map(({ input: { name, value } }) => [name, [open.before[name], value]]);
  remember(open.saved.key, Object.fromEntries(edits));
}

/** Shows what others have saved since the form was opened. Throws if it clashes with an edit. */
function takeIn(latest) {
  const mistakes = {};
  const isNews = (name) => name in latest && `${latest[name]}` !== open.before[name];
  const edited = new Set(fields().filter(isEdited));
  for (const { input, of } of edited) {
    const { name, value, options = [] } = input;
    if (isNews(name) && `${latest[name]}` !== value.trim()) {
      const theirs = [...options].find((each) => each.value === latest[name])?.text ?? latest[name];
      mistakes[name] = `someone else has saved “${theirs}” here. Save again to replace it`;
    } else if (isNews(of)) mistakes[name] = "someone else has changed this part. Check it";
  }
  for (const part of fields().filter(({ input }) => isNews(input.name))) {
    open.before[part.input.name] = `${latest[part.input.name]}`;
    if (!edited.has(part)) part.input.value = latest[part.input.name];
  }
  showWhatApplies();
  keepDraft();
  if (Object.keys(mistakes).length) throw refusal(mistakes);
}

/** Quantities get their units. */
function read() {
  const [given, mistakes] = [valuesOf(inUse()), {}];
  for (const { input, metric } of inUse()) {
    const { name, required, validity, min, max } = input;
    try {
      if (validity.badInput) throw new Error("this cannot be read");
      if (required && !given[name]) throw new Error("this is needed");
      if (input.type === "number" && !validity.valid) {
        throw new Error(`type a whole number${min && ` from ${min} to ${max}`}`);
      }
      if (validity.patternMismatch) throw new Error(input.title);
      if (metric === undefined || !given[name]) continue;
      const unit = typeof metric === "string" ? metric : metric(given);
      const each = given[name].split(";").map((text) => quantity(text.trim(), unit));
      given[name] = each.join("; ");
    } catch (error) {
      mistakes[name] = error.message;
    }
  }
  if (Object.keys(mistakes).length) throw refusal(mistakes);
  return given;
}

/** Each at its field. One that has no field goes at the foot, in the daemon's words. */
function showMistakes(error) {
  const mistakes = error?.fields ?? {};
  const marked = inUse().filter(({ input }) => input.name in mistakes);
  for (const part of fields()) {
    mark(part, marked.includes(part) && `${part.label}: ${mistakes[part.input.name]}`);
  }
  marked[0]?.input.focus();
  const isShown = marked.length > 0 && marked.length === Object.keys(mistakes).length;
  const summary = `Not saved. See ${marked.map(({ label }) => `“${label}”`).join(", ")}.`;
  notice("dialog-error", "bad", error && (isShown ? summary : sentence(why(error))));
}

function mark(part, mistake) {
  part.message.textContent = mistake ? signed("bad", mistake) : "";
  part.input.setAttribute("aria-invalid", Boolean(mistake));
  if (mistake) part.closest("details")?.setAttribute("open", "");
}

function close() {
  if (open.saved) remember(open.saved.key, null);
  byId("dialog").close();
}

const form = byId("dialog-form");
form.addEventListener("input", ({ target }) => {
  mark(target.closest(".field"), "");
  keepDraft();
});
form.addEventListener("change", showWhatApplies);
byId("dialog-cancel").addEventListener("click", close);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (form.getAttribute("aria-busy") === "true") return;
  form.setAttribute("aria-busy", true);
  try {
    const latest = (await open.saved?.latest()) ?? {};
    if (open.saved) takeIn(latest);
    const given = { ...latest, ...read() };
    if (given.by) setWho(given.by);
    showMistakes(null);
    if ((await open.onSubmit(given)) !== false) close();
  } catch (error) {
    showMistakes(error);
  }
  form.setAttribute("aria-busy", false);
});
