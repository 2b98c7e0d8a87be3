// A session's marks, entries, corrections and alarms, and making a correction.

import { askToUndoCalibration } from "./calibrate.js";
import { perform } from "./commands.js";
import { get, why } from "./daemon.js";
import { ask, choices, field, reasonField } from "./dialog.js";
import { badge, button, byId, el, fill, show } from "./dom.js";
import { dateTime, duration, inLocalTime } from "./format.js";

const PAGE = 8;

let shown = null; // {id, history, span, isLive}
let listed = PAGE;

export function showLog(id, history, span, isLive) {
  if (shown?.id !== id) listed = PAGE;
  shown = { id, history, span, isLive };
  show("marks-card", history);
  show("alarms-card", history?.log.alarms.length);
  if (!history) return;
  const { marks, entries, calibrations, actions, corrections, alarms } = history.log;
  const correct = (event, isMark) =>
    event.corrected !== "withdrawn" &&
    button("Correct", () => askToCorrect(event, isMark), { key: event.id });
  const undo = (event) =>
    isLive &&
    event === calibrations.findLast(({ channel }) => channel === event.channel) &&
    button("Undo", () => askToUndoCalibration(event), { key: event.id });
  const events = [
    ...marks.map((each) => ({ ...each, mend: correct(each, true) })),
    ...entries.map((each) => ({ ...each, mend: correct(each, false) })),
    ...calibrations.map((each) => ({ ...each, mend: undo(each) })),
    ...actions,
  ];
  events.sort((a, b) => b.elapsed_s - a.elapsed_s);
  fill("marks", ...events.slice(0, listed).map(eventRow));
  show("older-marks", events.length > listed);
  show("corrections-title", corrections.length);
  fill("corrections", ...corrections.toReversed().map(correctionRow));
  fill("alarm-history", ...alarms.toReversed().map((alarm) => el("li", ...textAndTime(alarm))));
}

const when = ({ time, elapsed_s }) => (time ? dateTime(time, "medium") : duration(elapsed_s));

const whenAndWho = (event) => [when(event), event.by].filter(Boolean).join(" · ");

const textAndTime = (event) => [el("p.text", event.text), el("p.reason", whenAndWho(event))];

function eventRow(event) {
  const isGone = event.corrected === "withdrawn";
  return el(
    `li.row.${isGone && "withdrawn"}`,
    el("div", ...textAndTime(event), event.corrected && badge("plain", event.corrected)),
    event.mend,
  );
}

function correctionRow(correction) {
  const details = el("p.reason", `${whenAndWho(correction)}: ${correction.reason}`);
  const undo = button("Undo", () => askToUndo(correction), { key: correction.id });
  const text = el("p", inLocalTime(correction.text));
  return el("li.row", el("div", text, details), correction.in_force && undo);
}

/** In the browser's time zone, or in seconds where a session has no dates. */
function timeField(name, label, elapsedS, more) {
  const originS = shown.history.origin_unix_s;
  if (originS === null) {
    const value = elapsedS === null ? "" : Math.round(elapsedS);
    return field(name, `${label}, in seconds`, { type: "number", value, ...more });
  }
  const moment = new Date((originS + elapsedS) * 1000);
  const local = new Date(moment - moment.getTimezoneOffset() * 60000).toISOString().slice(0, 19);
  const value = elapsedS === null ? "" : local;
  return field(name, label, { type: "datetime-local", step: 1, value, ...more });
}

function elapsedS(text, originS) {
  if (!text) return null;
  return originS === null ? Number(text) : new Date(text).getTime() / 1000 - originS;
}

function askToCorrect({ id, text, elapsed_s }, isMark) {
  const originS = shown.history.origin_unix_s;
  const options = [
    ["withdraw", "Withdraw it"],
    ["retime", "Move it to another time"],
  ];
  const isMoved = ({ command }) => command === "retime";
  const parts = [
    field("command", "Correction", { options: isMark ? options : options.slice(0, 1) }),
    timeField("time", "It was done at", elapsed_s, { required: true, when: isMoved }),
    reasonField(),
  ];
  ask(`Correct “${text}”`, parts, "Record the correction", ({ command, time, reason }) =>
    perform({ command, id, reason, ...(time && { to_s: elapsedS(time, originS) }) }),
  );
}

function askToUndo({ id, text, excluded_s }) {
  const originS = shown.history.origin_unix_s;
  const isOpen = excluded_s?.[1] === null;
  const nowS = shown.isLive ? Math.max(shown.history.span_s[1], (excluded_s?.[0] ?? 0) + 1) : null;
  const parts = [
    el("p", inLocalTime(text)),
    isOpen && timeField("time", "Use the readings again from (empty for all)", nowS),
    reasonField(),
  ];
  ask("Undo a correction", parts, "Undo it", ({ time, reason }) =>
    perform({ command: "withdraw", id, reason, from_s: elapsedS(time, originS) }),
  );
}

function askToLeaveOut() {
  const { id: session, history, span } = shown;
  const is = (kind) => (given) => given.what === kind;
  const probes = history.channels.filter((c) => c.quantity === "do").map((c) => c.id);
  const names = probes.map((id) => id.replace(/\.do$/, "")).map((name) => [name, name]);
  const options = [
    ["stretch", "A period"],
    ["probe", "A probe"],
    ["run", "A run"],
  ];
  const what = field("what", "What", { options });
  const run = field("run", "Run", { options: [], required: true, when: is("run") });
  const stretch = { required: true, when: is("stretch") };
  const parts = [
    what,
    run,
    field("probe", "Probe", { options: names, required: true, when: is("probe") }),
    timeField("from", "From", span[0], stretch),
    timeField("to", "To", Math.min(span[1], history.span_s[1]), stretch),
    timeField("from", "From (empty for the start)", null, { when: is("probe") }),
    timeField("to", "To (empty until it is put back)", null, { when: is("probe") }),
    reasonField(),
  ];
  what.addEventListener("change", ({ target }) => {
    if (target.value === "run") findRuns(session, run.input);
  });
  ask("Leave out", parts, "Record the correction", ({ run, probe, from, to, reason }) => {
    const times = [from, to].map((text) => elapsedS(text, history.origin_unix_s));
    const [from_s, to_s] = run ? JSON.parse(run) : times;
    return perform({
      command: "exclude",
      session,
      from_s,
      to_s,
      probe,
      run: run && "A run",
      reason,
    });
  });
}

async function findRuns(session, select) {
  const offer = (pairs) => select.replaceChildren(...choices(pairs));
  offer([["", "Finding the runs…"]]);
  try {
    const { runs } = await get(`page/sessions/${session}/runs`, 600);
    const pairs = runs.map(({ run, from, span_s, excluded_s }) => {
      return [JSON.stringify(excluded_s), `${run}: ${when({ time: from, elapsed_s: span_s[0] })}`];
    });
    offer([["", runs.length ? "Choose one" : "This session has no run"], ...pairs]);
  } catch (error) {
    offer([["", `Not found: ${why(error)}`]]);
  }
}

byId("leave-out").addEventListener("click", askToLeaveOut);
byId("older-marks").addEventListener("click", () => {
  listed *= 4;
  showLog(shown.id, shown.history, shown.span, shown.isLive);
});
