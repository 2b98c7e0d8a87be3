// Numbers as people type them, made into quantities as the daemon reads them.

import { shownUnit, unit } from "./format.js";

const PARTS = /^([-+−]?[\d.,' ]*\d\.?(?:e[-+]?\d+)?)\s*([^\d.,].*|1\/.*)?$/i;
const GROUPED = /^[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?$/;

export const labelled = (label, metric) =>
  metric ? `${label}, ${unit(shownUnit(metric))}` : label;

/**
 * A bare number is in the unit that its label shows. Any other unit can be typed after it.
 * Throws an Error whose message suits the field.
 */
export function quantity(text, metric) {
  const [, digits, typedUnit] = text.match(/^(\S+) (1\/.*)$/) ?? text.match(PARTS) ?? [];
  if (!digits) throw new Error("type a number, such as 8.5");
  return `${plain(digits.replace("−", "-"))} ${typedUnit ?? shownUnit(metric)}`.trim();
}

/** With a decimal point and no separators. A lone comma before three digits could be either. */
function plain(digits) {
  if (/^[1-9]\d{0,2},\d{3}$/.test(digits)) {
    const [decimal, whole] = [".", ""].map((mark) => digits.replace(",", mark));
    throw new Error(`${digits} could be ${decimal} or ${whole}; type one of those`);
  }
  if (Number.isFinite(Number(digits))) return digits;
  const separator = digits.match(GROUPED)?.[1];
  const number = (separator ? digits.replaceAll(separator, "") : digits).replace(",", ".");
  if (!Number.isFinite(Number(number))) throw new Error(`${digits} is not a number`);
  return number;
}
