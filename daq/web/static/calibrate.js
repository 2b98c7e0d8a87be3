// Calibrating a sensor.

import { perform } from "./commands.js";
import { ask, field } from "./dialog.js";
import { el } from "./dom.js";

const METHODS = {
  air: "In air-saturated water, or moist air",
  zero: "In sulfite solution (zero)",
  winkler: "Against a Winkler titration",
};

export const canBeCalibrated = ({ quantity }) => ["do", "offgas_o2"].includes(quantity);

export function askForCalibration(state) {
  const channels = state.channels.filter(canBeCalibrated);
  const chosen = ({ sensor }) => channels.find(({ id }) => id === sensor);
  const isProbe = (given) => chosen(given).quantity === "do";
  const knowsTemperature = (given) =>
    state.channels.some(
      ({ device, quantity }) =>
        device === chosen(given).device && ["temperature", "do_saturation"].includes(quantity),
    );
  const parts = [
    el(
      "p",
      "First put the sensor in the air or water chosen here, and let it settle for a minute.",
    ),
    field("sensor", "Sensor", { options: channels.map(({ id }) => [id, id]) }),
    field("method", "Reference", { options: Object.entries(METHODS), when: isProbe }),
    field("value", "Titrated DO", {
      ...{ metric: "mg/L", required: true },
      when: (given) => isProbe(given) && given.method === "winkler",
    }),
    field("temperature", "Temperature at the probe", {
      ...{ metric: "degC", required: true },
      when: (given) => isProbe(given) && given.method === "air" && !knowsTemperature(given),
    }),
    field("value", "O₂ in the reference air", {
      ...{ metric: "%", placeholder: "20.95 if it is dry" },
      when: (given) => !isProbe(given),
    }),
  ];
  ask("Calibrate", parts, "Calibrate", ({ sensor, method = "reference-air", value, temperature }) =>
    perform({ command: "calibrate", ask: true, sensor, method, value: value || null, temperature }),
  );
}

export function askToUndoCalibration({ channel, text }) {
  const advice =
    "From now on, the calibration before it applies. Readings since then keep this one.";
  ask("Undo a calibration", [el("p", text), el("p", advice)], "Undo it", () =>
    perform({ command: "calibrate", ask: true, sensor: channel, method: "undo" }),
  );
}
