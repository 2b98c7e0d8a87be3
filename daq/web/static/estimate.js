// The top of the page: the run, the three figures, and what follows from them.

import { badge, byId, el, fill, show, signed } from "./dom.js";
import { dateTime, duration, number, remark, unit } from "./format.js";
import { phaseName, verdict } from "./verdict.js";

export const HEADLINES = { kla: "KLa", c_inf: "C*∞", our: "OUR" };
const DERIVED = {
  kla20: "KLa20",
  c_inf_20: "C*∞20",
  c_r: "Plateau DO",
  otr: "OTR",
  ote: "OTE",
  sotr: "SOTR",
  sote: "SOTE",
  sae: "SAE",
  alpha: "α",
};
const TONES = { measured: "good", assumed: "warn", held: "warn", unavailable: "plain" };
const NOTHING = { value: null, low: null, status: "unavailable", reason: "no estimate yet" };

/** `stale` says why the estimate is out of date, if it is. */
export function showLive(estimate, stale) {
  showRun(estimate, verdict(estimate, stale), !stale);
  showFigures(estimate, stale);
}

export function showPast(estimate) {
  const advice = estimate ? "These are its last estimates. A report has every run." : "";
  showRun(estimate, ["plain", "Session over", advice], false);
  showFigures(estimate, "");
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

function showFigures(estimate, stale) {
  const cards = Object.entries(HEADLINES).map(([key, name]) => {
    const figure = estimate?.[key] ?? NOTHING;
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

  const derived = Object.entries(DERIVED).filter(([key]) => estimate?.[key]);
  show("derived-card", derived.length);
  fill("derived", ...derived.map(([key, name]) => derivedRow(name, estimate[key], stale)));

  const warnings = estimate?.warnings ?? [];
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
  const parts = [as_of && `measured ${dateTime(as_of)}`, reason || (method && `method: ${method}`)];
  return remark(parts.filter(Boolean).join("; "));
}
