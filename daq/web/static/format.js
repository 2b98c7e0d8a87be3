// Numbers, units and times, as people read them.

const UNITS = { degC: "°C", "Nm3/h": "Nm³/h", "1/h": "/h", 1: "", "mg/L/h": "mg/(L·h)" };
Object.assign(UNITS, { degF: "°F", m3: "m³", m2: "m²", ft2: "ft²", "lb/hp/h": "lb/(hp·h)" });
const TWO_DECIMALS = ["mg/L", "%"];

let conversions = {}; // by metric unit: [the unit to show, gain, offset]

export const useUnits = (table) => (conversions = table);

export const shownUnit = (metric) => conversions[metric]?.[0] ?? metric;

export function inShownUnit(value, metric) {
  const [, gain, offset] = conversions[metric] ?? [metric, 1, 0];
  return value === null ? null : value * gain + offset;
}

/** A figure from the daemon, which is always metric, in the units that people want. */
export function converted(figure) {
  const numbers = ["value", "low", "high"].map((k) => [
    k,
    inShownUnit(figure[k] ?? null, figure.unit),
  ]);
  return { ...figure, ...Object.fromEntries(numbers), unit: shownUnit(figure.unit) };
}

/** To four significant digits at most, with its unit. */
export const amount = (value, metric) =>
  `${Number(inShownUnit(value, metric).toPrecision(4))} ${unit(shownUnit(metric))}`.trim();

export const unit = (name) => UNITS[name] ?? name;

/** A quantity as it was saved, such as "300 Nm3/h". */
export const withUnit = (text) => text.replace(/\S+$/, unit);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The estimator writes in ASCII. */
export const remark = (text) => sentence(inLocalTime(text).replaceAll("C*inf", "C*∞"));

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** Three significant digits, reckoned on `like` so that an interval lines up with its value. */
export function number(value, unitName, like = value) {
  const digits = 2 - Math.floor(Math.log10(Math.abs(like) || 1));
  const decimals = TWO_DECIMALS.includes(unitName) ? 2 : Math.min(Math.max(digits, 1), 5);
  return value
    .toFixed(decimals)
    .replace(/^-(?=[0.]+$)/, "")
    .replace("-", "−");
}

export function duration(seconds) {
  const s = Math.max(Math.round(seconds), 0);
  if (s < 60) return `${s} s`;
  if (s < 600) return `${Math.floor(s / 60)} min ${s % 60} s`;
  const minutes = Math.round(s / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 1440) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(minutes / 1440)} d ${Math.floor((minutes % 1440) / 60)} h`;
}

/** In the browser's time zone. `moment` is ISO text or milliseconds. */
export function dateTime(moment, timeStyle = "short") {
  return new Date(moment).toLocaleString([], { dateStyle: "medium", timeStyle, hourCycle: "h23" });
}

/** The daemon writes times in UTC, and the page shows all in the browser's zone. */
export const inLocalTime = (text) =>
  text.replace(/(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?: UTC|\.\d+Z)/g, (_, day, time) =>
    dateTime(`${day}T${time}Z`, "medium"),
  );

export const sessionTitle = ({ id, name }) => `Session ${id}${name ? `: ${name}` : ""}`;
