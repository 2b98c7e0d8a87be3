// The top of the page: DO, the run, the main figures, and what follows from them.

import { badge, byId, el, fill, show, signed } from "./dom.js";
import { converted, dateTime, duration, number, remark, unit } from "./format.js";
import { isReading, phaseName, verdict } from "./verdict.js";

const HEADLINES = { clean: ["kla", "c_inf", "sotr", "sote"], process: ["kla", "c_inf", "our"] };
const NAMES = {
  kla: "KLa",
  c_inf: "C*∞",
  our: "OUR",
  kla20: "KLa20",
  c_inf_20: "C*∞20",
  c_r: "Plateau DO",
  otr: "OTR",
  ote: "OTE",
  sotr: "SOTR",
  sote: "SOTE",
  sae: "SAE",
  alpha: "α",
  probe_time_constant: "Probe time constant",
};
const NEEDS = { sotr: "needs the tank's volume", sote: "needs the tank's volume and the air flow" };
const FROM_SHEET = { sote: "air_flow", ote: "air_flow", sae: "power" };
const TONES = { measured: "good", assumed: "warn", held: "warn", unavailable: "plain" };
const NOTHING = { value: null, low: null, status: "unavailable", reason: "no estimate yet" };

/** `stale` says why the estimate is out of date, if it is. */
export function showLive(state, stale, water) {
  const { estimate } = state;
  showRun(estimate, verdict(estimate, stale, state), !stale);
  showFigures(estimate && { ...estimate, ...outdatedBySheet(state.test) }, stale, water);
  showWarnings(estimate?.warnings);
}

/** The estimator does not see the run sheet, and would divide by an older air flow or power. */
function outdatedBySheet(test) {
  const sheets = test && test.step !== "over" ? test.attempts.map(({ sheet }) => sheet) : [];
  const typed = Object.entries(FROM_SHEET).filter(([, fact]) => sheets.some((each) => each[fact]));
  const reason = "it rests on the run sheet: see Results";
  return Object.fromEntries(typed.map(([key]) => [key, { ...NOTHING, reason }]));
}

export function showPast(estimate, water) {
  const advice = estimate ? "These are its last estimates. A report has every run." : "";
  showRun(estimate, ["plain", "Session over", advice], false);
  showFigures(estimate, "", water);
  showWarnings(estimate?.warnings);
}

/** The median of the probes that are reading, and each of them. */
export function showDo({ channels, left_out }) {
  const probes = channels.filter((channel) => channel.quantity === "do");
  const counted = probes.filter((probe) => isReading(probe) && !left_out.includes(probe.id));
  const values = counted.map((probe) => probe.value).sort((a, b) => a - b);
  const middle = (values.length - 1) / 2;
  const median = values.length
    ? (values[Math.floor(middle)] + values[Math.ceil(middle)]) / 2
    : null;
  const each = probes.map((probe) =>
    el(
      `span.${!counted.includes(probe) && "stale"}`,
      `${probe.id.replace(/\.do$/, "")} `,
      el("span.number", probe.value === null ? "—" : number(probe.value, "mg/L")),
    ),
  );
  fill(
    "do",
    el(
      "div.line",
      el("h2", "DO"),
      values.length > 1 && el("span.reason", `median of ${values.length}`),
    ),
    value({ value: median, unit: "mg/L" }),
    probes.length > 1 && el("p.probes.reason", ...each),
  );
}

function showRun(estimate, [tone, headline, advice], isCurrent) {
  byId("run").className = `card ${tone}`;
  const run = estimate?.run ? ` · run ${estimate.run}` : "";
  fill("phase", `Phase: ${phaseName(estimate?.phase ?? "waiting")}${run}`);
  fill("verdict", tone === "plain" ? headline : signed(tone, headline));
  fill("advice", advice);
  const fraction = isCurrent ? (estimate?.saturation_fraction ?? null) : null;
  show("progress", fraction !== null);
  if (fraction === null) return;
  byId("saturation").value = fraction;
  // Rounded down, so that it never says 98 % before the verdict does.
  fill("saturation-text", `${Math.max(Math.floor(fraction * 100), 0)} %`);
  const leftS = estimate.time_to_98_s;
  fill("time-left", leftS > 0 && el("span", el("strong", duration(leftS)), " to 98 %"));
}

function showFigures(estimate, stale, water) {
  const cards = HEADLINES[water].map((key) => {
    const reason = estimate?.kla.status === "measured" ? NEEDS[key] : "needs a run";
    const [name, figure] = [
      NAMES[key],
      converted(estimate?.[key] ?? { ...NOTHING, ...(estimate && { reason }) }),
    ];
    const card = el(
      `article.card.figure.${stale && "stale"}`,
      el("div.line", el("h2", name), status(figure, stale)),
      value(figure),
      el("p.interval", interval(figure)),
      el("p.reason", basis(figure)),
    );
    return Object.assign(card, { id: key });
  });
  fill("figures", ...cards);

  const shown = ["our", ...HEADLINES[water]];
  const derived = Object.entries(NAMES).filter(([key]) => estimate?.[key] && !shown.includes(key));
  show("derived-card", derived.length);
  fill(
    "derived",
    ...derived.map(([key, name]) => derivedRow(name, converted(estimate[key]), stale)),
  );
}

function showWarnings(warnings = []) {
  fill("warnings", ...warnings.map((text) => el("li.notice.warn", signed("warn", remark(text)))));
}

function derivedRow(name, figure, stale) {
  return el(
    `li.${stale && "stale"}`,
    el("div.line", el("strong", name), value(figure)),
    el("div.line", el("span.reason", interval(figure)), status(figure, stale)),
    figure.status !== "measured" && el("p.reason", basis(figure)),
  );
}

function status(figure, stale) {
  if (stale && figure.value !== null) return badge("bad", "stale");
  return badge(TONES[figure.status], figure.status);
}

function value(figure) {
  if (figure.value === null) return el("p.value.quiet", "—");
  const text = number(figure.value, figure.unit);
  return el("p", el("strong.value.number", text), " ", el("span.unit", unit(figure.unit)));
}

function interval(figure) {
  if (figure.low === null || figure.high === null || figure.low === figure.high) return "";
  const [low, high] = [figure.low, figure.high].map((x) => number(x, figure.unit, figure.value));
  return el("span", el("span.number", `${low} to ${high}`), el("span.quiet", " (95 %)"));
}

function basis({ as_of, reason, method }) {
  if (as_of) return `Measured ${dateTime(as_of)}`;
  return remark(reason || (method ? `method: ${method}` : ""));
}
