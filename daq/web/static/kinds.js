// The kinds of guided test, and the figures of their reports that the page names.

export const FIGURES = {
  sotr: ["SOTR", "kg/h"],
  sote: ["SOTE", "%"],
  sae: ["SAE", "kg/kWh"],
  kla20: ["KLa20", "1/h"],
  sotr_1000_tds: ["SOTR at 1000 mg/L TDS", "kg/h"],
  sote_1000_tds: ["SOTE at 1000 mg/L TDS", "%"],
  sae_1000_tds: ["SAE at 1000 mg/L TDS", "kg/kWh"],
  c_inf_20: ["C*∞20", "mg/L"],
  sotr_pw: ["SOTRpw", "kg/h"],
  c_r: ["Plateau DO", "mg/L"],
  our: ["OUR", "mg/L/h"],
  alpha: ["α", ""],
  ote: ["OTE", "%"],
  otr: ["OTR", "kg/h"],
  alpha_sote: ["αSOTE", "%"],
  alpha_f: ["αF", ""],
  offgas_o2: ["Off-gas O₂", "%"],
  air_flow: ["Air flow", "Nm3/h"],
  weight: ["Weight", "%"],
};

/** What is typed in the set-up or on the run sheet. */
export const FACTS = {
  volume: ["Volume of water", "m3"],
  diffuser_depth: ["Depth of the diffusers", "m"],
  air_flow: ["Air flow", "Nm3/h"],
  power: ["Power", "kW"],
  pressure: ["Barometric pressure", "kPa"],
  temperature: ["Water temperature", "degC"],
  tds: ["Dissolved solids", "mg/L"],
  diffuser_loss: ["Diffusers' pressure loss", "kPa"],
};

/** `rows` is the report's table to show. Agreement is judged on the first of `columns`.
 * `totals` are figures that only the whole test has. */
export const KINDS = {
  "clean-water": {
    name: "Clean water",
    rows: "runs",
    columns: ["sotr", "sote", "sae", "kla20", "c_inf_20", "air_flow"],
    guaranteed: ["sotr", "sote", "sae", "kla20", "sotr_1000_tds", "sote_1000_tds", "sae_1000_tds"],
  },
  process: {
    name: "Air off and on",
    rows: "runs",
    columns: ["kla20", "our", "c_r", "alpha"],
    guaranteed: ["sotr_pw", "kla20", "alpha"],
  },
  offgas: {
    name: "Off-gas survey",
    rows: "positions",
    columns: ["alpha_sote", "ote", "offgas_o2", "weight"],
    totals: ["alpha_f", "our", "otr"],
    guaranteed: ["alpha_sote", "ote", "otr", "alpha_f"],
  },
};
