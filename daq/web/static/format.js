// Numbers, units and times, as people read them.

const UNITS = { degC: "°C", "Nm3/h": "Nm³/h", "1/h": "/h", 1: "", "mg/L/h": "mg/(L·h)" };
const TWO_DECIMALS = ["mg/L", "%"];

export const unit = (name) => UNITS[name] ?? name;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The estimator writes in ASCII. */
export const remark = (text) => sentence(text.replaceAll("C*inf", "C*∞"));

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

export const sessionTitle = ({ id, name }) => `Session ${id}${name ? `: ${name}` : ""}`;
