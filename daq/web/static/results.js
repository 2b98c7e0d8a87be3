// A guided test's runs, checks and standing against the guarantee, as its report gives them.

import { get, why } from "./daemon.js";
import { badge, byId, el, fill, notice, show, signed } from "./dom.js";
import { amount, converted, count, inLocalTime, number, remark, sentence, unit } from "./format.js";
import { FIGURES, KINDS } from "./kinds.js";
import { showSheet } from "./sheet.js";

const VERDICTS = { met: "good", "not met": "bad", inconclusive: "warn" };
const PATIENCE_S = 1800;
const RETRY_MS = { busy: 2000, failed: 30000 };
const UNASKED = { key: null, retryMs: Infinity };

let asked = UNASKED;
let made = { session: null, report: null };

/** Says whether they are still to come, and which attempts count but have no result. */
export function showResults(state, test) {
  show("results", test && (test.has_results || test.attempts.some(({ is_closed }) => is_closed)));
  if (!test?.has_results || test.session !== made.session) {
    [asked, made] = [UNASKED, { session: test?.session, report: null }];
  }
  if (!test) return null;
  if (test.has_results && (asked.key !== test.results_key || performance.now() > asked.retryMs)) {
    load(test);
  }
  const kind = KINDS[test.setup.kind];
  const counted = test.attempts.filter(({ counts }) => counts);
  const lacking = counted.filter(
    (each) => !made.report?.[kind.rows].some((row) => isOf(row, each)),
  );
  const report = counted.length && lacking.length === counted.length ? null : made.report;
  const isWaiting = test.has_results && !asked.isAnswered;
  const noun = kind.rows.slice(0, -1);
  if (isWaiting) notice("results-note", "plain", "Working out the results.");
  else if (asked.failure) notice("results-note", "bad", `No results: ${asked.failure}`);
  else {
    const note = `The readings give no result for ${count(lacking.length, noun)}.`;
    notice("results-note", "warn", lacking.length ? note : "");
  }
  byId("results-body").className = isWaiting ? "stale" : "";
  showReport(report, test, kind, isWaiting);
  showSheet(state, test);
  return { isWaiting, lacking, hasFailed: Boolean(asked.failure), hasReport: Boolean(report) };
}

/** A run with no end is from before runs had one, and so cannot be told from the others. */
function isOf(row, { session, from_s, to_s, position }) {
  if (position) return row.position === position.split(", ")[0];
  return to_s === null || (row.session === session && Math.abs(row.session_from_s - from_s) < 1);
}

function showReport(report, test, kind, isWaiting) {
  const rows = report?.[kind.rows] ?? [];
  const isFinal = test.step === "over" || test.step === "complete";
  const guarantees = isWaiting ? [] : (report?.guarantees ?? []);
  fill("standing", ...guarantees.map((each) => standing(each, isFinal)));
  fill("runs", ...(rows.length ? table(report, kind) : []));
  const totals = (kind.totals ?? []).filter((key) => isKnown(report?.[key]));
  fill("totals", ...totals.map((key) => total(key, converted(report[key]))));
  const figures = [
    ...rows.flatMap((row) => kind.columns.map((key) => row[key])),
    ...totals.map((key) => report[key]),
  ].filter(isKnown);
  const assumed = figures.filter((figure) => figure.status !== "measured");
  const bases = new Set(
    assumed.flatMap(({ reason }) => reason?.replace(/^rests on /, "").split("; ")),
  );
  const footnote = bases.size && el("li.reason", remark(`† Rests on ${[...bases].join("; ")}`));
  const changes = test.changes.map((text) => el("li.reason", inLocalTime(text)));
  fill("footnotes", footnote, ...test.left_out.map(leftOut), ...changes);
  const checks = report?.checks ?? [];
  const passed = checks.filter((check) => check.result === "pass");
  // The report repeats its failed checks as warnings, but in metric units.
  const isNoCheck = (text) => !checks.some(({ name }) => text.startsWith(`${name}: `));
  const doubts = [
    ...checks.filter((check) => check.result === "warn").map(checkText),
    ...(report?.warnings ?? []).filter(isNoCheck).map(remark),
  ];
  fill("doubts", ...doubts.map((text) => el("li.notice.warn", signed("warn", text))));
  show("checks-part", checks.length);
  fill("checks-summary", `${passed.length} of ${checks.length} checks pass`);
  fill("checks", ...checks.map(checkRow));
}

async function load({ results_key: key, session }) {
  const mine = (asked = {
    key,
    retryMs: Infinity,
    isAnswered: key === asked.key && asked.isAnswered,
  });
  let report = null;
  try {
    report = await get(`page/sessions/${session}/results`, PATIENCE_S);
  } catch (error) {
    // A report that the readings do not allow fails the same way until they change.
    const isPassing = error.status === 503 || !error.status;
    if (error.status !== 400) {
      mine.retryMs = performance.now() + RETRY_MS[isPassing ? "busy" : "failed"];
    }
    if (isPassing) return;
    mine.failure = why(error);
  }
  if (asked !== mine) return;
  [made.report, mine.isAnswered] = [report, true];
  dispatchEvent(new Event("changed"));
}

function standing(guarantee, isFinal) {
  const { figure, unit: metric, air_flow, tolerance, fit, result, verdict, reason } = guarantee;
  const limits = Object.entries({ "at least": guarantee.at_least, "at most": guarantee.at_most })
    .filter(([, limit]) => limit !== null)
    .map(([words, limit]) => `${words} ${amount(limit, metric)}`);
  const terms = [
    `${FIGURES[figure]?.[0] ?? figure} ${limits.join(" and ")}`,
    air_flow && ` at ${amount(air_flow, "Nm3/h")}`,
    tolerance && `, tolerance ${tolerance} %`,
    fit === "standard" && ", by the standard fit",
  ];
  const { value, low, high, unit: shown } = converted(result);
  const range = low !== null && ` (${number(low, shown, value)} to ${number(high, shown, value)})`;
  const isOpen = !isFinal && value === null; // its air flow may be yet to come
  return el(
    "li",
    el(
      "div.line",
      el("strong", ...terms),
      isOpen
        ? badge("plain", "no result yet")
        : badge(VERDICTS[verdict], isFinal ? verdict : `${verdict} so far`),
    ),
    value !== null && el("p.number", `Result: ${number(value, shown)} ${unit(shown)}`, range),
    reason && el("p.reason", remark(reason)),
  );
}

/** Its foot has the mean at each air flow, and a run is compared with that of its own. */
function table(report, kind) {
  const rows = report[kind.rows];
  const columns = kind.columns.filter((key) => rows.some((row) => isKnown(row[key])));
  if (!columns.length) return [];
  const rates = report.air_flows?.toSorted((a, b) => a.air_flow.value - b.air_flow.value);
  const heading = (key) => {
    const shown = unit(converted(rows[0][key]).unit);
    return el("th", FIGURES[key][0], shown && el("span.quiet", shown));
  };
  const line = (name, row, apart) => {
    const [first, ...rest] = columns.map((key) => (key in row ? cell(row[key]) : el("td")));
    return el("tr", el("th", name), first, hasReplicates && el("td.number", apart), ...rest);
  };
  const isAtAnotherFlow = (row) => Math.abs(row.air_flow?.value / report.air_flow?.value - 1) > 0.1;
  const apart = (row) => {
    const rate = rates?.find(({ runs }) => runs.split(", ").includes(`${row.run}`));
    const [figure, whole] = [row, rates ? rate : report].map((each) => each?.[columns[0]]);
    const isAlone = rate ? !rate.runs.includes(",") : rows.length < 2 || isAtAnotherFlow(row);
    if (isAlone || !isKnown(figure) || !isKnown(whole)) return "";
    const percent = (100 * (figure.value / whole.value - 1)).toFixed(1);
    return `${percent > 0 ? "+" : ""}${percent.replace(/^-(?=0.0$)/, "").replace("-", "−")} %`;
  };
  const hasReplicates = rows.some(apart);
  const [first, ...rest] = columns.map(heading);
  const names = el("th", sentence(kind.rows.slice(0, -1)));
  const means = rates
    ? rates.filter(({ runs }) => runs.includes(",")).map((each) => line(each.runs, each, ""))
    : [rows.length > 1 && line("Result", report, "")];
  return [
    el("thead", el("tr", names, first, hasReplicates && el("th", "Deviation"), ...rest)),
    el("tbody", ...rows.map((row) => line(`${row.run ?? row.position}`, row, apart(row)))),
    el("tfoot", ...means),
  ];
}

function total(key, { value, unit: shown, status }) {
  const text = `${number(value, shown)} ${unit(shown)}`.trim();
  return el("span", `${FIGURES[key][0]} `, el("strong.number", text), status !== "measured" && "†");
}

const isKnown = (figure) => (figure?.value ?? null) !== null;

function cell(figure) {
  if (!isKnown(figure)) return el("td.quiet", "—");
  const { value, unit: shown, status } = converted(figure);
  return el("td", el("span.number", number(value, shown)), status !== "measured" && "†");
}

const leftOut = ([position, reason]) =>
  el("li.reason", `${position ? `Position ${position}` : "A run"} is left out: ${reason}`);

function checkText({ name, value, unit: metric, least, most, where, reason }) {
  if (value === null) return `${name}: ${reason}`;
  const limits = Object.entries({ "at least": least, "at most": most })
    .filter(([, limit]) => limit !== null)
    .map(([words, limit]) => `${words} ${amount(limit, metric)}`);
  return `${name}: ${amount(value, metric)}${where ? ` (${where})` : ""}; should be ${limits.join(", ")}`;
}

function checkRow(check) {
  const tone = { pass: "good", warn: "warn" }[check.result] ?? "plain";
  return el("li.line", el("span", checkText(check)), badge(tone, check.result));
}
