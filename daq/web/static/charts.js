// Draws the charts, one under another on the same stretch of time.

import { byId, el } from "./dom.js";
import { describeCharts, escaped } from "./traces.js";

const HEIGHT_PX = 150;
const LABEL_PX = 17;
const MARGIN = { l: 48, r: 8, t: 8, b: 26 };
const LABEL_LETTERS = 24;
const OPTIONS = { displayModeBar: false, doubleClick: false, showTips: false };
// On a touch screen a drag must scroll the page. The buttons zoom there.
const canDrag = matchMedia("(pointer: fine)");

let library = null;

/** Plotly is large, so the figures do not wait for it. A failed load is tried again. */
export function loadLibrary() {
  library ??= new Promise((onload, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("the chart library did not load"));
    };
    const script = Object.assign(el("script"), { src: "static/plotly.min.js", onload, onerror });
    document.head.append(script);
  });
  return library;
}

/**
 * Gives the name of the time axis, or "" if there is nothing to draw. `onZoom` is given the span
 * that the user has dragged over, in elapsed seconds. Drawing ends early unless `isWanted()`.
 */
export async function drawCharts(history, span, onZoom, isWanted) {
  const [theme, axis] = [readTheme(), timeAxis(history)];
  const charts = describeCharts(history, span, theme);
  const parent = byId("charts");
  for (const frame of [...parent.children]) {
    if (!charts.some((chart) => frame.id === `chart-${chart.id}`)) {
      Plotly.purge(frame.lastChild);
      frame.remove();
    }
  }
  for (const [place, chart] of charts.entries()) {
    // A slow tablet must be able to take a tap between charts.
    await new Promise((resume) => setTimeout(resume));
    if (!isWanted()) break;
    const frame = byId(`chart-${chart.id}`);
    const next = parent.children[place] ?? null;
    const plot = (frame ?? parent.insertBefore(newFrame(chart), next)).lastChild;
    const traces = chart.traces.map((trace) => ({ ...trace, x: trace.x.map(axis.place) }));
    const marks = markLines(history.marks, chart.hasMarks, span, axis, theme);
    marks.shapes.push(...leftOutBands(history, chart.hasMarks, span, axis, theme));
    Plotly.react(plot, traces, { ...layout(chart, span, axis, theme), ...marks }, OPTIONS);
    plot.removeAllListeners("plotly_relayout");
    plot.on("plotly_relayout", (change) => {
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (ends.some((end) => end !== undefined)) onZoom(plot.layout.xaxis.range.map(axis.elapsedS));
    });
  }
  return charts.length ? axis.name : "";
}

export function clearCharts() {
  for (const frame of byId("charts").children) Plotly.purge(frame.lastChild);
  byId("charts").replaceChildren();
}

function newFrame({ id, title, note, height = HEIGHT_PX }) {
  const plot = el("div");
  plot.style.height = `${height}px`;
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", `Chart of ${title} over time`);
  const frame = el("div", el("h3", `${title} `, el("span", note)), plot);
  return Object.assign(frame, { id: `chart-${id}` });
}

function readTheme() {
  const style = getComputedStyle(document.body);
  const read = (name) => style.getPropertyValue(`--${name}`).trim();
  const colors = ["text", "quiet", "line", "card"].map((name) => [name, read(name)]);
  return {
    ...Object.fromEntries(colors),
    series: read("series").split(" "),
    font: style.fontFamily,
  };
}

/** Local clock time at one offset from UTC throughout, or minutes where there are no dates. */
function timeAxis({ origin_unix_s: originS, span_s }) {
  if (originS === null) {
    const name = "minutes from the start";
    return { name, type: "linear", place: (s) => s / 60, elapsedS: (minutes) => minutes * 60 };
  }
  const offsetMin = -new Date((originS + span_s[1]) * 1000).getTimezoneOffset();
  const zeroMs = (originS + offsetMin * 60) * 1000;
  return {
    name: `UTC${offsetMin ? `${offsetMin > 0 ? "+" : "−"}${Math.abs(offsetMin) / 60} h` : ""}`,
    type: "date",
    place: (s) => new Date(zeroMs + s * 1000).toISOString().slice(0, -1),
    elapsedS: (text) => (millisecondsOf(text) - zeroMs) / 1000,
  };
}

/** Plotly leaves the end off a round time, as in "2026-03-09 08". */
function millisecondsOf(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text
    .split(/[-T :]/)
    .map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) + second * 1000;
}

function layout(chart, span, axis, theme) {
  const grid = { gridcolor: theme.line, zerolinecolor: theme.quiet };
  const hasLegend = chart.hasMarks || chart.traces.filter((t) => t.showlegend !== false).length > 1;
  const tickformatstops = [
    { dtickrange: [null, 59999], value: "%H:%M:%S" },
    { dtickrange: [60000, 10800000], value: "%H:%M" },
    { dtickrange: [10800001, 86399999], value: "%e %b %H:%M" },
    { dtickrange: [86400000, null], value: "%e %b" },
  ];
  return {
    height: chart.height ?? HEIGHT_PX,
    width: byId("charts").clientWidth,
    margin: { ...MARGIN },
    font: { family: theme.font, size: 13, color: theme.quiet },
    paper_bgcolor: theme.card,
    plot_bgcolor: theme.card,
    dragmode: canDrag.matches && "zoom",
    showlegend: hasLegend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    uirevision: "legend", // a probe that the user has hidden stays hidden
    xaxis: {
      ...grid,
      type: axis.type,
      range: span.map(axis.place),
      uirevision: Math.random(), // but the span is always ours
      tickangle: 0,
      nticks: Math.max(Math.floor(byId("charts").clientWidth / 100), 3),
      ...(axis.type === "date" && { tickformatstops, hoverformat: "%e %b %H:%M:%S" }),
    },
    yaxis: { ...grid, fixedrange: true, hoverformat: ".4~g", ...yRange(chart) },
  };
}

/** A steady reading is drawn as steady, and not as its noise magnified. */
function yRange({ range, leastSpan, traces }) {
  if (range) return { range };
  const last = traces[0].y.findLast((value) => value !== null);
  const include = leastSpan && last && [last * (1 - leastSpan / 2), last * (1 + leastSpan / 2)];
  return { autorange: true, ...(include && { autorangeoptions: { include } }) };
}

/** The readings are drawn as they were stored, with a grey band where any are left out. */
function leftOutBands({ log }, isLabelled, [fromS, toS], axis, theme) {
  return log.corrections
    .filter(({ excluded_s, probe }) => excluded_s && (isLabelled || !probe))
    .map(({ excluded_s: [startS, endS], probe }) => ({
      ...{ type: "rect", x0: axis.place(startS ?? fromS), x1: axis.place(endS ?? toS) },
      ...{ y0: 0, y1: 1, yref: "paper", layer: "below", line: { width: 0 } },
      fillcolor: `${theme.quiet}30`,
      label: { text: probe && escaped(`${probe} left out`), textposition: "middle right" },
    }));
}

function markLines(marks, isLabelled, span, axis, theme) {
  const line = { color: theme.quiet, width: 1, dash: "dot" };
  const label = ([elapsedS, text]) => ({
    text: escaped(text.length > LABEL_LETTERS ? `${text.slice(0, LABEL_LETTERS)}…` : text),
    x: axis.place(elapsedS),
    y: 1,
    yref: "paper",
    xanchor: "right",
    yanchor: "top",
    textangle: -90,
    showarrow: false,
    bgcolor: `${theme.card}99`,
  });
  const places = marks.map(([elapsedS]) => axis.place(elapsedS));
  return {
    shapes: places.map((x) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line })),
    annotations: isLabelled ? withRoom(marks, span).map(label) : [],
  };
}

/** The marks whose labels do not overprint. Of two that would, the later is kept. */
function withRoom(marks, [fromS, toS]) {
  const roomS = ((toS - fromS) * LABEL_PX) / (byId("charts").clientWidth - MARGIN.l - MARGIN.r);
  const kept = [];
  for (const mark of marks.toReversed()) {
    if ((kept.at(-1)?.[0] ?? Infinity) - mark[0] >= roomS) kept.push(mark);
  }
  return kept.reverse();
}
