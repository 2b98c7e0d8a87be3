// The guided test: what to do now. The daemon holds its state, so every browser shows the same.

import { askForCalibration, canBeCalibrated } from "./calibrate.js";
import { perform, send } from "./commands.js";
import { get } from "./daemon.js";
import { ask, field, reasonField } from "./dialog.js";
import { button, byId, el, fill, notice, show, signed } from "./dom.js";
import { count, duration, sentence } from "./format.js";
import { KINDS } from "./kinds.js";
import { who } from "./memory.js";
import { showResults } from "./results.js";
import { download, testOf } from "./sessions.js";
import { askForSetup } from "./setup.js";
import { askForSheet, hasSheet } from "./sheet.js";

const REST_MS = 600; // so that a double tap cannot press the next step's button
const PAST_FRESH_MS = 10000;
const LOST = { tone: "bad", title: "Cannot tell", lines: ["There is no connection."] };
const POSITION = { flow: ["Gas flow", "Nm3/h"], area: ["Area that it stands for", "m2"] };

let state = null;
let config = null;
let isResting = false;
let past = { session: null, test: null, dueMs: 0 };

/** `pastId` is the session on show, unless that is the live one. */
export function showGuide(latest, setup, pastId, isLost) {
  [state, config] = [latest, setup];
  const test = pastId ? finishedTest(testOf(pastId)) : state.test;
  show("guide", test);
  show("run", !test);
  show("set-up", state.kinds.length && (!state.test || state.test.step === "over"));
  show("calibrate", !state.replay && state.channels.some(canBeCalibrated));
  if (test?.step !== "over") notice("guide-note", "plain", "");
  show("readiness", test?.step === "prepare");
  const results = showResults(state, test);
  if (!test?.prompt) return;
  const prompt = isLost ? { ...test.prompt, ...LOST, left_s: 0 } : judged(test, results);
  const { tone, title, lines, left_s, until, progress } = prompt;
  byId("guide").className = `card ${tone}`;
  byId("guide-buttons").disabled = isLost || isResting;
  fill("guide-progress", `${test.setup.name} · ${KINDS[test.setup.kind].name} · ${progress}`);
  fill("guide-title", tone === "plain" ? title : signed(tone, title));
  fill("guide-left", left_s > 0 && el("span", el("strong", duration(left_s)), ` to ${until}`));
  const trouble = test.trouble && el("p.notice.bad", signed("bad", sentence(test.trouble)));
  fill("guide-lines", ...lines.map((line) => el("p", line)), trouble);
  fill(
    "guide-buttons",
    el("div.main", ...mainButtons(test, prompt, results)),
    el("div.minor", ...minorButtons(test, pastId)),
  );
}

function finishedTest(session) {
  if (session !== past.session) past = { session, test: null, dueMs: 0 };
  if (session && performance.now() >= past.dueMs) {
    const mine = Object.assign(past, { dueMs: performance.now() + PAST_FRESH_MS });
    get(`page/sessions/${session}/test`).then(
      (test) => (mine.test = test),
      () => {}, // the page says when the daemon is lost
    );
  }
  return past.test?.step === "over" ? past.test : null;
}

/** The daemon's prompt, but not green until the report has a result for what it speaks of. */
function judged({ prompt, step, attempts, setup }, { isWaiting, lacking, hasFailed }) {
  if (!["review", "complete"].includes(step)) return prompt;
  if (isWaiting) {
    return { ...prompt, tone: "plain", lines: ["Working out the results."], isWaiting };
  }
  const noun = KINDS[setup.kind].rows.slice(0, -1);
  if (step === "review" && lacking.includes(attempts.at(-1))) {
    const doubt = `This ${noun} has no result.`;
    const lines = [`${doubt} ${hasFailed ? "The reason is below." : "Repeat it."}`];
    return { ...prompt, tone: "warn", title: "No result", lines, doubt };
  }
  if (step === "complete" && lacking.length) {
    const doubt = `There is no result for ${count(lacking.length, noun)}.`;
    const lines = [`${doubt} ${hasFailed ? "The reason is below." : "Add another for each."}`];
    return { ...prompt, tone: "warn", title: "Results are missing", lines, doubt };
  }
  return prompt;
}

function mainButtons(test, prompt, { hasReport }) {
  const { step, revision, session, setup, attempts } = test;
  // The daemon asks about its own doubts.
  const doubt = prompt.doubt === test.prompt.doubt ? "" : prompt.doubt;
  const own = prompt.buttons.map((each, index) => {
    const node = button(each.label, () => press(each, revision, index ? "" : doubt), {
      key: `${revision} ${doubt}`,
      isPrimary: index ? Boolean(doubt) : !prompt.doubt,
    });
    return Object.assign(node, { disabled: Boolean(prompt.isWaiting) && !index });
  });
  const isOpen = hasSheet(test) && !attempts.at(-1).is_closed;
  const sheet = () => askForSheet(state, test, attempts.length - 1);
  const report = (format) => () => download(session, `${setup.kind}.${format}`, "guide-note");
  const isReady = step === "over" && hasReport;
  return [
    ...own,
    isOpen && button("Run sheet", sheet, { key: `${revision} ${test.edition}` }),
    isReady && button("Download the report", report("html"), { key: session, isPrimary: true }),
    isReady && button("Workbook", report("xlsx"), { key: session }),
  ];
}

function minorButtons(test, pastId) {
  const { step, revision, sessions, edition } = test;
  const end = () => {
    const doubt =
      step === "prepare" ? "" : "The test is not complete. What is under way is left out.";
    press({ name: "finish", label: "End test" }, revision, doubt);
  };
  const putAway = () => send({ command: "press", button: "close", revision });
  const logs = step === "over" ? sessions.filter((id) => id !== pastId) : [];
  return [
    step === "prepare" && button("Calibrate", () => askForCalibration(state)),
    ...logs.map((id) => button(`Log of session ${id}`, () => (location.hash = `session-${id}`))),
    button("Set-up", () => askForSetup(state, config, test), { key: `${sessions} ${edition}` }),
    step === "over" && !pastId && button("Put away", putAway, { key: revision }),
    !["over", "complete"].includes(step) && button("End test", end, { key: revision }),
  ];
}

async function press({ name, label, asks, is_timed }, revision, doubt) {
  if (doubt && !confirm(`${doubt} Go on all the same?`)) return;
  const command = { command: "press", button: name, revision, ask: !doubt };
  const answer = (parts, verb, textOf) =>
    ask(label, parts, verb, (given) => perform({ ...command, text: textOf(given) }));
  if (name === "placed") return answer(positionFields(), "Start reading", position);
  if (asks) return answer([reasonField()], label, ({ reason }) => reason);
  // A step that marks a moment never waits for a name.
  if (!who() && !is_timed) return answer([], label, () => undefined);
  isResting = byId("guide-buttons").disabled = true;
  await send(command);
  setTimeout(() => (isResting = byId("guide-buttons").disabled = false), REST_MS);
}

/** A position that is being repeated keeps its name, flow and area. */
function positionFields() {
  const { attempts, counted } = state.test;
  const [name, ...details] = attempts.at(-1)?.left_out ? attempts.at(-1).position.split(", ") : [];
  const earlier = (key) => details.find((each) => each.startsWith(key))?.slice(key.length + 1);
  return [
    field("position", "Position", {
      ...{ required: true, maxLength: 100, pattern: "[^,;]+", title: "write it with no commas" },
      value: name ?? counted + 1,
    }),
    ...Object.entries(POSITION).map(([key, [label, metric]]) =>
      field(key, label, { metric, placeholder: "optional", value: earlier(key) ?? "" }),
    ),
  ];
}

/** As the report reads it from a mark: "A, flow 3 Nm3/h, area 20 m2". */
function position(given) {
  const details = Object.keys(POSITION).filter((key) => given[key]);
  return [given.position, ...details.map((key) => `${key} ${given[key]}`)].join(", ");
}

addEventListener("changed", () => (past.dueMs = 0));
byId("calibrate").addEventListener("click", () => askForCalibration(state));
byId("set-up").addEventListener("click", () => {
  askForSetup(state, config, null);
  scrollTo(0, 0);
});
