// Which stretch of which session is on show, and fetching it at the detail that it needs.

import { clearCharts, drawCharts, loadLibrary } from "./charts.js";
import { get, why } from "./daemon.js";
import { byId, el, fill, signed } from "./dom.js";
import { showLog } from "./log.js";

const LEAST_SPAN_S = 10;
const LOG_FRESH_MS = 3000; // the log comes with the charts, and grows while they show the past

let shown = null; // {id, isLive, nowS}
let view = null; // {lastS} follows the newest readings; {span} stays where it was put
let history = null;
let span = null; // as drawn
let dueMs = 0;
let isLoading = false;
let isOutdated = false; // something has changed since the last load began
let isDragging = false;

export const lastEstimate = () => history?.last_estimate ?? null;

/** Called with every state. It fetches only as often as the picture can change. */
export function showHistory(id, isLive, nowS, isLost) {
  const isNew = shown?.id !== id || shown.isLive !== isLive;
  shown = { id, isLive, nowS };
  if (isNew) {
    history = span = null;
    clearCharts();
    showLog(id, null);
    fill("history-note", "Waiting for readings.");
    look({ lastS: isLive ? 3600 : Infinity });
  } else if (performance.now() >= dueMs && !document.hidden && !isLost) load();
}

function look(next) {
  view = next;
  for (const button of byId("ranges").children) {
    button.setAttribute("aria-pressed", Number(button.value) === view.lastS);
  }
  dueMs = 0;
  load();
}

async function load() {
  if (isLoading) return;
  [isLoading, isOutdated] = [true, false];
  const asked = view;
  try {
    const [{ stored, curves }] = await Promise.all([get(address()), loadLibrary()]);
    if (stored && asked === view) {
      history = { ...stored, curves };
      await draw(() => asked === view && !isDragging);
    }
  } catch (error) {
    fill("history-note", el("strong", signed("bad", `The charts are not current: ${why(error)}`)));
    dueMs = performance.now() + 3000;
  }
  isLoading = false;
  if (asked !== view) load();
}

function address() {
  const query = new URLSearchParams();
  if (view.span) {
    // A little beyond each end, so that the lines reach the edges.
    const marginS = (view.span[1] - view.span[0]) / 20;
    query.set("from", view.span[0] - marginS);
    query.set("to", view.span[1] + marginS);
  } else if (view.lastS < Infinity) {
    query.set("from", (shown.isLive ? shown.nowS : (history?.span_s[1] ?? 0)) - view.lastS);
  }
  return `page/sessions/${shown.id}/history?${query}`;
}

async function draw(isWanted) {
  const beganMs = performance.now();
  span = view.span ?? followingSpan();
  showLog(shown.id, history, span, shown.isLive);
  const axisName = await drawCharts(history, span, zoomTo, isWanted);
  if (!isWanted()) return;
  const paused =
    view.span && shown.isLive ? " Zoomed: choose a range to follow the tank again." : "";
  fill("history-note", axisName ? `Time is in ${axisName}.${paused}` : "No readings to show.");
  const isGrowing = shown.isLive && span[1] + 5 > history.span_s[1];
  const aPixelMs = Math.min(((span[1] - span[0]) / 600) * 1000, 60000);
  const restMs = Math.min(3 * (performance.now() - beganMs), 10000);
  const waitMs = isGrowing ? Math.max(aPixelMs, restMs, 1500) : Math.max(LOG_FRESH_MS, restMs);
  dueMs = shown.isLive ? performance.now() + waitMs : Infinity;
  if (isOutdated) refreshHistory();
}

/** Up to now, and on into the forecast by as much again at most. */
function followingSpan() {
  const [firstS, lastS] = history.span_s;
  const endS = shown.isLive ? Math.max(lastS, shown.nowS) : lastS;
  const startS = Math.max(firstS, endS - view.lastS);
  const forecastsS = Object.values(history.curves).map((c) => c.forecast_elapsed_s.at(-1) ?? endS);
  const aheadS = Math.min(Math.max(endS, ...forecastsS), endS + Math.max(endS - startS, 60));
  return [startS, Math.max(aheadS, startS + LEAST_SPAN_S)];
}

function zoomTo([fromS, toS]) {
  const [firstS, lastS] = history.span_s;
  const widthS = Math.max(toS - fromS, LEAST_SPAN_S);
  if (fromS <= firstS && toS >= lastS) return look({ lastS: Infinity });
  const startS = Math.max(Math.min(fromS, lastS - widthS / 2), firstS);
  look({ span: [startS, startS + widthS] });
}

function move(way) {
  if (!span) return;
  const [fromS, toS] = view.span ?? [span[0], history.span_s[1]];
  const halfS = (toS - fromS) / 2;
  // While following, zooming in keeps the newest readings in view.
  const closer = view.span ? [fromS + halfS / 2, toS - halfS / 2] : [fromS + halfS, toS];
  zoomTo(
    {
      earlier: [fromS - halfS, toS - halfS],
      later: [fromS + halfS, toS + halfS],
      in: closer,
      out: [fromS - halfS, toS + halfS],
    }[way],
  );
}

for (const button of byId("ranges").children) {
  button.addEventListener("click", () => look({ lastS: Number(button.value) }));
}
for (const button of byId("moves").children) {
  button.addEventListener("click", () => move(button.value));
}
// A redraw would take the chart from under a drag.
byId("charts").addEventListener("pointerdown", () => (isDragging = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (isDragging = false));

/** For when the picture has changed sooner than was expected. */
function refreshHistory() {
  dueMs = Math.min(dueMs, performance.now() + 1200);
  isOutdated = true;
}

for (const event of ["resize", "changed"]) addEventListener(event, refreshHistory);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refreshHistory);
