// Can I stop the run? And is the estimate still to be believed?

import { duration } from "./format.js";

const PHASES = {
  waiting: ["Waiting", "Too few readings to say what the tank is doing."],
  deoxygenation: ["Deoxygenation", "DO is being taken out. The run starts when it rises again."],
  lag: ["Lag", "DO is near zero. The run starts when it rises."],
  reaeration: ["Re-aeration", "DO is rising towards its plateau."],
  desorption: ["Desorption", "DO is falling towards its plateau."],
  "air-off": ["Air off", "The run starts when the air is on again."],
  "air-step": ["Air step", "DO is moving to the plateau of the new air flow."],
  drifting: ["Drifting", "DO is moving with the load, not with the air."],
  steady: ["Steady", "No run is under way. A change in the air starts one."],
  "oxygen-limited": ["Oxygen-limited", "DO is so low that it limits the uptake."],
};
const UNDER_WAY = ["reaeration", "desorption", "air-step"];
const COMPLETE = 0.98;
const NEAR_PLATEAU = 0.8; // beyond this, a slow tank's rise is too small to see in a minute
const SLACK_S = 10;

export const phaseName = (phase) => PHASES[phase]?.[0] ?? phase;

export const isReading = (channel) => channel.value !== null && !channel.stale;

/**
 * Why the latest estimate is out of date, or "". Judged by the daemon's clock alone.
 * `intervalS` is the longest that an estimate should take to come.
 */
export function staleness({ estimate, channels, elapsed_s, replay, left_out }, intervalS) {
  if (!estimate) return "";
  const probes = channels.filter((each) => each.quantity === "do" && each.elapsed_s !== null);
  const counted = probes.filter(({ id }) => !left_out.includes(id));
  if (probes.length && !counted.length) return "Every DO probe is left out.";
  if (probes.length && !counted.some(isReading)) return "No DO probe is reading.";
  const ageS = elapsed_s - estimate.elapsed_s;
  const isLate = !replay && ageS > 2 * intervalS + SLACK_S;
  return isLate ? `The last estimate is ${duration(ageS)} old.` : "";
}

/** A tone, a headline and a line of advice. */
export function verdict(estimate, stale, { is_do_flat, calibrated_s = {} } = {}) {
  if (stale) return ["bad", "Cannot tell", stale];
  const phase = estimate?.phase ?? "waiting";
  const about = PHASES[phase]?.[1] ?? "";
  if (phase === "waiting") return ["plain", "Waiting for readings", about];
  const { kla, run, saturation_fraction: fraction } = estimate;
  const isMeasured = kla.status === "measured";
  const isUnderWay = UNDER_WAY.includes(phase);
  const [fromS, toS] = estimate.run_span_s ?? [];
  // The fit of a run that is under way may be some way behind the readings.
  const isInRun = (atS) => atS > fromS && (isUnderWay || atS <= toS);
  const [spoilt] = Object.entries(calibrated_s).find(([, atS]) => isInRun(atS)) ?? [];
  if (spoilt) return ["warn", "This run is spoilt", `${spoilt} was calibrated during it.`];
  if (isUnderWay && is_do_flat && !(fraction >= NEAR_PLATEAU)) {
    return ["warn", "DO is not moving", "It has been level for a minute. Check the air."];
  }
  if (isUnderWay && fraction >= COMPLETE) {
    return isMeasured
      ? ["good", "You can stop the run", "DO has reached 98 % of its plateau."]
      : ["warn", "Keep running", "DO is near its plateau, but KLa is not measured yet."];
  }
  if (isUnderWay) return ["plain", "Keep running", is_do_flat ? "DO is not at 98 % yet." : about];
  if (phase === "steady" && run) {
    if ((fraction ?? 1) < COMPLETE) return ["plain", "Keep running", "DO is not at 98 % yet."];
    return isMeasured
      ? ["good", "You can stop the run", "DO has levelled off."]
      : ["warn", "The run is over", `DO has levelled off, but KLa is ${kla.status}.`];
  }
  if (phase === "steady") return ["plain", "DO is steady", about];
  return [phase === "oxygen-limited" ? "warn" : "plain", "No run under way", about];
}
