// The set-up of a guided test. A field's name is its path in the request.

import { perform } from "./commands.js";
import { get } from "./daemon.js";
import { ask, field, folded, group } from "./dialog.js";
import { amount } from "./format.js";
import { FACTS, FIGURES, KINDS } from "./kinds.js";
import { labelled } from "./numbers.js";

const TANK = ["volume", "diffuser_depth", "pressure", "temperature", "air_flow", "power"];
const NEEDED = ["volume", "pressure", "temperature"];
const JOB = { client: "Client", project: "Project", site: "Site", operator: "Tester" };
Object.assign(JOB, { witness: "Witness", number: "Report number", revision: "Revision" });
const PLANT = {
  equipment: "Equipment",
  chemicals: "Chemicals",
  cobalt: "Cobalt dosed or measured",
};
const TEXTS = [...Object.keys({ ...JOB, ...PLANT }), "notes"];
const OTHERS = ["diffusers", "power_basis", "hood_area"];
const SENSOR = { position: "Position", serial_number: "Serial number", calibration: "Calibration" };
const UNCERTAIN = { volume: "volume", air_flow: "air flow", power: "power", do: "DO calibration" };
const TERMS = { figure: "", bound: "at_least", limit: "", air_flow: "", tolerance: "" };
TERMS.fit = "lag-corrected";
const BOUNDS = { at_least: "at least", at_most: "at most" };
const FITS = { "lag-corrected": "corrected for probe lag", standard: "the standard's own" };
const POWER = { "": "not stated", wire: "at the wire", shaft: "at the shaft" };
POWER.delivered = "as delivered to the air";
const SPARE_GUARANTEES = 9;

const table = (keys, valueOf) => Object.fromEntries(keys.map((key) => [key, valueOf(key)]));
const upTo = (count) => [...Array(count).keys()];

/** `test` is null for a new one. */
export function askForSetup(state, config, test) {
  const hasBegun = Boolean(test?.sessions.length);
  const kinds = hasBegun ? [test.setup.kind] : state.kinds;
  const isSensor = ({ quantity }) => ["do", "offgas_o2"].includes(quantity);
  const sensors = [...new Set(state.channels.filter(isSensor).map(({ device }) => device))];
  const reportOf = () => ({ ...config.report, ...test?.setup.report });
  const valuesNow = () => valuesOf(test?.setup, reportOf(), kinds, sensors);
  const session = test?.session ?? undefined;

  async function latest() {
    const found = await get(session ? `page/sessions/${session}/test` : "page/test");
    test = session || found?.step !== "over" ? found : null;
    return valuesNow();
  }

  async function save(given) {
    const terms = upTo(countOf(given)).filter((n) => given[`guarantee.${n}.figure`]);
    const report = reportFrom(given, terms, sensors, reportOf());
    const tank = table(TANK, (key) => given[`tank.${key}`] || undefined);
    const { kind, name, runs } = given;
    const which = { session, edition: test?.edition, is_new: !test };
    try {
      return await perform({
        command: "set-up",
        ask: true,
        ...which,
        kind,
        name,
        runs,
        tank,
        report,
      });
    } catch (error) {
      const located = Object.entries(error.fields ?? {}).map(([path, text]) => [
        fieldOf(path, terms),
        text,
      ]);
      throw Object.assign(error, { fields: Object.fromEntries(located) });
    }
  }

  const values = valuesNow();
  const parts = [
    group(
      "The test",
      field("name", "Name", { required: true, maxLength: 500, readOnly: hasBegun }),
      field("kind", "Kind", { options: kinds.map((kind) => [kind, KINDS[kind].name]) }),
      field("runs", kinds.includes("offgas") ? "Runs, or hood positions" : "Runs", {
        ...{ type: "number", min: 1, max: 50, required: true },
      }),
    ),
    ...upTo(countOf(values)).map((n) => guaranteeFields(n, kinds, values)),
    group("Values that no instrument measures", ...tankFields(state, config.tank)),
    ...recordFields(sensors),
  ];
  ask("Set-up", parts, "Save the set-up", save, {
    key: `set-up ${session ?? "new"}`,
    values,
    latest,
  });
}

const countOf = (values) => Object.keys(values).filter((name) => name.endsWith(".figure")).length;

/** Every field's text, by its name. */
function valuesOf(setup, report, kinds, sensors) {
  const guarantees = (report.guarantee ?? []).flatMap((each) =>
    Object.keys(BOUNDS)
      .filter((bound) => bound in each)
      .map((bound) => ({ ...each, bound, limit: each[bound] })),
  );
  const stated = (name) => report.instrument?.find((each) => each.name === name);
  const part = (prefix, keys, source, usual = {}) =>
    keys.map((key) => [`${prefix}.${key}`, `${source?.[key] ?? usual[key] ?? ""}`]);
  return Object.fromEntries([
    ["name", setup?.name ?? ""],
    ["kind", setup?.kind ?? kinds[0]],
    ["runs", `${setup?.runs ?? report.min_runs ?? 3}`],
    ["report.tds", [report.tds ?? []].flat().join("; ")],
    ...part("tank", TANK, setup?.tank),
    ...part("report", [...TEXTS, ...OTHERS], report),
    ...part("report.uncertainty", Object.keys(UNCERTAIN), report.uncertainty),
    ...sensors.flatMap((name) => part(`sensor.${name}`, Object.keys(SENSOR), stated(name))),
    ...upTo(guarantees.length + SPARE_GUARANTEES).flatMap((n) =>
      part(`guarantee.${n}`, Object.keys(TERMS), guarantees[n], TERMS),
    ),
  ]);
}

/** `terms` are the numbers of the guarantees that are filled in. */
function reportFrom(given, terms, sensors, earlier) {
  const typed = (name) => given[name] || undefined;
  const described = sensors
    .map((name) => ({ name, ...table(Object.keys(SENSOR), (k) => typed(`sensor.${name}.${k}`)) }))
    .filter((each) => Object.keys(SENSOR).some((key) => each[key]));
  const guarantee = (n) => {
    const { bound, limit, fit, ...rest } = table(Object.keys(TERMS), (key) =>
      typed(`guarantee.${n}.${key}`),
    );
    return { figure: rest.figure, [bound]: limit, ...rest, ...(fit !== TERMS.fit && { fit }) };
  };
  return {
    ...table(TEXTS, (key) => given[`report.${key}`]),
    ...table(OTHERS, (key) => typed(`report.${key}`)),
    tds: typed("report.tds")?.split("; ") ?? [],
    guarantee: terms.map(guarantee),
    uncertainty: table(Object.keys(UNCERTAIN), (key) => typed(`report.uncertainty.${key}`)),
    instrument: [
      ...described,
      ...(earlier.instrument ?? []).filter(({ name }) => !sensors.includes(name)),
    ],
  };
}

function fieldOf(path, terms) {
  const [, n, key] = path.match(/^report\.guarantee\.(\d+)\.?(.*)/) ?? [];
  if (n) return `guarantee.${terms[n]}.${key in TERMS ? key : "limit"}`;
  return path.replace(/^report\.tds\..*/, "report.tds");
}

/** An empty one is shown only after one that is filled in. */
function guaranteeFields(n, kinds, values) {
  const name = (key, at = n) => `guarantee.${at}.${key}`;
  const of = name("figure");
  const figures = new Set(
    [...kinds.flatMap((kind) => KINDS[kind].guaranteed), values[of] || []].flat(),
  );
  const options = [...figures].map((key) => [key, labelled(...(FIGURES[key] ?? [key]))]);
  const when = (given) => given[of];
  return group(
    `Guarantee ${n + 1}`,
    field(of, "Figure", {
      options: [["", "None"], ...options],
      when: (given) => !n || given[of] || given[name("figure", n - 1)],
    }),
    field(name("bound"), "Must be", { options: Object.entries(BOUNDS), of, when }),
    field(name("limit"), "Guaranteed value", {
      ...{ required: true, of, when },
      metric: (given) => FIGURES[given[of]]?.[1] ?? "",
    }),
    field(name("air_flow"), "At an air flow of", { metric: "Nm3/h", placeholder: "any", of, when }),
    field(name("tolerance"), "Tolerance on it", { metric: "%", placeholder: "none", of, when }),
    field(name("fit"), "Judged by the fit that is", {
      ...{ options: Object.entries(FITS), of },
      when: (given) => when(given) && given.kind === "clean-water",
    }),
  );
}

function tankFields({ channels }, configured) {
  const isSurvey = ({ kind }) => kind === "offgas";
  const own = TANK.map((key) => {
    const [label, metric] = FACTS[key];
    const [isMeasured, usual] = [
      channels.some(({ quantity }) => quantity === key),
      configured[key],
    ];
    const unset = NEEDED.includes(key) || key === "diffuser_depth" ? "" : "or on each run's sheet";
    return field(`tank.${key}`, label, {
      metric,
      placeholder: usual === null ? unset : `${amount(usual, metric)}, as configured`,
      required: NEEDED.includes(key) && usual === null,
      // In a survey the meter may be the hood's, and not the tank's.
      when: (given) => !isMeasured || (key === "air_flow" && isSurvey(given)),
    });
  });
  return [
    ...own,
    field("report.tds", FACTS.tds[0], {
      ...{ metric: "mg/L", placeholder: "or on each run's sheet" },
      when: ({ kind }) => kind === "clean-water",
    }),
    field("report.hood_area", "Area of the hood", { metric: "m2", when: isSurvey }),
  ];
}

/** What the report prints for a witness. */
function recordFields(sensors) {
  const texts = (labels, prefix, suffix = "") =>
    Object.entries(labels).map(([key, label]) =>
      field(`${prefix}.${key}`, label + suffix, { maxLength: 300 }),
    );
  return [
    group("The job", ...texts(JOB, "report"), field("report.notes", "Notes", { tag: "textarea" })),
    folded(
      "Equipment and chemicals",
      ...texts(PLANT, "report"),
      field("report.diffusers", "Number of diffusers", { type: "number", min: 1, max: 1000000 }),
      field("report.power_basis", "Power is measured", { options: Object.entries(POWER) }),
    ),
    folded(
      "Positions and serial numbers",
      ...sensors.flatMap((name) => texts(SENSOR, `sensor.${name}`, ` of ${name}`)),
    ),
    folded(
      "Uncertainties",
      ...Object.entries(UNCERTAIN).map(([key, label]) =>
        field(`report.uncertainty.${key}`, `Error in the ${label}`, { metric: "%" }),
      ),
    ),
  ];
}
