// The run sheet: what is read by eye during each run.

import { perform } from "./commands.js";
import { get } from "./daemon.js";
import { ask, field, folded, group, reasonField } from "./dialog.js";
import { button, el, fill, show } from "./dom.js";
import { withUnit } from "./format.js";
import { FACTS } from "./kinds.js";

const SHEET = ["air_flow", "power", "pressure", "temperature", "tds", "diffuser_loss"];

export const hasSheet = (test) => test.setup.kind !== "offgas" && test.attempts.length > 0;

/** A row for each run that is not left out. */
export function showSheet(state, test) {
  show("sheet-part", hasSheet(test) && test.attempts.some(({ left_out }) => !left_out));
  const rows = test.attempts.map(({ number, sheet, left_out }, index) => {
    const values = SHEET.filter((key) => sheet[key]).map((key) =>
      el("span", `${FACTS[key][0]} `, el("strong", withUnit(sheet[key]))),
    );
    const edit = button("Edit", () => askForSheet(state, test, index), {
      key: `${test.session} ${test.revision} ${test.edition}`,
    });
    const typed = el("p.values", ...(values.length ? values : [el("span.quiet", "Nothing typed")]));
    return !left_out && el("li.row", el("div", el("strong", `Run ${number}`), typed), edit);
  });
  fill("sheet", ...rows);
}

export function askForSheet({ channels, devices }, test, index) {
  const { session } = test;
  const { number, is_closed, from_s } = test.attempts[index];
  const valuesNow = () =>
    Object.fromEntries(
      SHEET.map((key) => [`values.${key}`, test.attempts[index].sheet[key] ?? ""]),
    );
  const part = (key) => {
    const last = test.attempts.slice(0, index).findLast(({ sheet }) => sheet[key])?.sheet[key];
    const placeholder = last ? `last time, ${withUnit(last)}` : "";
    return field(`values.${key}`, FACTS[key][0], { metric: FACTS[key][1], placeholder });
  };
  const polled = channels.filter((c) => !devices.some((d) => d.name === c.device && d.by_eye));
  const measured = SHEET.filter((key) => polled.some(({ quantity }) => quantity === key));
  const reason = Object.assign(reasonField(), { when: () => test.attempts[index].is_closed });
  const parts = [
    is_closed && el("p", "This run is accepted, so the report lists any change to it."),
    group("Read by eye", ...SHEET.filter((key) => !measured.includes(key)).map(part)),
    measured.length && folded("In place of an instrument's readings", ...measured.map(part)),
    reason,
  ];
  async function latest() {
    test = await get(`page/sessions/${session}/test`);
    return valuesNow();
  }
  function save(given) {
    const values = Object.fromEntries(
      SHEET.map((key) => [key, given[`values.${key}`] || undefined]),
    );
    const which = { session, attempt: index, edition: test.edition };
    return perform({ command: "fill-sheet", ask: true, ...which, values, reason: given.reason });
  }
  const saved = { key: `sheet ${session} ${index} ${from_s}`, values: valuesNow(), latest };
  ask(`Run sheet: run ${number}`, parts, "Save the run sheet", save, saved);
}
