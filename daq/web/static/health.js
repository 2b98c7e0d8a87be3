// Is everything reading, stored and published?

import { send } from "./commands.js";
import { badge, button, el, fill, signed } from "./dom.js";
import {
  converted,
  count,
  dateTime,
  duration,
  inLocalTime,
  number,
  sentence,
  unit,
} from "./format.js";
import { isReading } from "./verdict.js";

const NAMES = {
  do: "DO",
  do_saturation: "DO saturation",
  offgas_o2: "Off-gas O₂",
  offgas_co2: "Off-gas CO₂",
  offgas_humidity: "Off-gas humidity",
  offgas_temperature: "Off-gas temperature",
};

export function showHealth(state) {
  const names = new Set(state.channels.map((channel) => channel.device));
  const devices = [...names].map((name) => describeDevice(name, state));
  const parts = describeParts(state);
  fill("devices", ...devices.map(row));
  const brief = (device) => row({ ...device, lines: [] });
  fill("readiness", ...(state.test?.step === "prepare" ? devices.map(brief) : []));
  fill("system", ...parts.map(row));
  fill("alarms", ...state.alarms.map((alarm) => alarmRow(alarm, state.replay)));
  fill("overall", badge(...overall(state, devices, parts)));
}

function overall(state, devices, parts) {
  const named = (list, tone) => list.filter((each) => each.tone === tone).map(({ name }) => name);
  const list = (names) => (names.length > 2 ? count(names.length, "instrument") : names.join(", "));
  const [failed, doubtful] = [named(devices, "bad"), named(devices, "warn")];
  const broken = parts.find((part) => part.tone === "bad");
  if (failed.length) return ["bad", `Not reading: ${list(failed)}`];
  const probes = state.channels.filter(({ quantity }) => quantity === "do");
  const leftOut = devices.filter(({ word }) => word === "left out").map(({ name }) => name);
  if (probes.length && probes.every(({ id }) => state.left_out.includes(id))) {
    return ["bad", "Every DO probe is left out"];
  }
  if (broken) return ["bad", `${broken.name}: ${broken.word}`];
  if (state.alarms.length) return ["bad", count(state.alarms.length, "alarm")];
  if (state.replay) return ["plain", "Replay"];
  if (leftOut.length) return ["warn", `Left out: ${list(leftOut)}`];
  if (doubtful.length) return ["warn", `Check ${list(doubtful)}`];
  if (!devices.length) return ["plain", "No instruments"];
  if (devices.some((device) => device.word === "starting")) return ["plain", "Starting"];
  return ["good", "Everything is reading"];
}

function describeDevice(name, state) {
  const health = state.devices.find((device) => device.name === name);
  const channels = state.channels.filter((channel) => channel.device === name);
  const read = channels.filter((channel) => channel.elapsed_s !== null);
  const suspicions = Object.entries(state.estimate?.suspect_probes ?? {})
    .filter(([probe]) => probe === name || channels.some((channel) => channel.id === probe))
    .map(([, fault]) => fault);
  const isLeftOut = channels.some(({ id }) => state.left_out.includes(id));
  const reasons = [
    ...read.map((channel) => channel.reason),
    ...(isLeftOut ? [] : suspicions),
    ...channels.map((channel) => calibrationNote(channel, state)),
    isLeftOut && "it counts again once that correction is undone, in the log",
    ...(health?.warnings ?? []),
    health?.failures > 0 && `${health.failures} of ${count(health.polls, "poll")} failed`,
    health?.missed > 0 && `${count(health.missed, "poll")} missed`,
  ];
  const judged = isLeftOut ? ["warn", "left out"] : judge(read, health?.by_eye, suspicions.length);
  const [tone, word] = state.replay && judged[0] === "good" ? ["plain", "replayed"] : judged;
  const lines = channels.map((channel) => channelLine(channel, health?.by_eye));
  return { name, tone, word, lines, reasons: [...new Set(reasons)] };
}

function calibrationNote({ id, quantity }, { calibrations, replay }) {
  if (replay || !["do", "offgas_o2"].includes(quantity)) return "";
  const { method = "clear", time } = calibrations[id] ?? {};
  return method === "clear" ? "not calibrated here" : `calibrated ${dateTime(time)} (${method})`;
}

function judge(channels, isByEye, isSuspect) {
  if (isByEye) return ["plain", "read by eye"];
  if (!channels.length) return ["plain", "starting"];
  if (channels.some((channel) => channel.stale)) return ["bad", "stale"];
  if (!channels.some(isReading)) return ["bad", "not reading"];
  if (!channels.every(isReading)) return ["bad", "partly reading"];
  if (isSuspect) return ["warn", "suspect"];
  if (channels.some((channel) => channel.quality !== "good")) return ["warn", "uncertain"];
  return ["good", "reading"];
}

function channelLine(channel, isByEye) {
  const name = channel.id.slice(channel.device.length + 1);
  const showsAge = channel.age_s !== null && (channel.stale || isByEye);
  const { value, unit: shown } = converted(channel);
  const text = value === null ? "—" : `${number(value, shown)} ${unit(shown)}`;
  return el(
    `div.line.${channel.stale && "stale"}`,
    el("span.quiet", NAMES[name] ?? sentence(name.replaceAll("_", " "))),
    el("span", showsAge && `${duration(channel.age_s)} ago: `, el("span.number", text)),
  );
}

function describeParts({ storage, broker, estimator, polling }) {
  const part = (name, isWell, words, ...reasons) => {
    return { name, tone: isWell ? "good" : "bad", word: words[isWell ? 0 : 1], reasons };
  };
  const disk = part(
    "Disk",
    storage.ok,
    ["storing", "not storing"],
    storage.reason,
    !storage.ok && `${count(storage.buffered, "reading")} waiting in memory`,
    storage.lost > 0 && `${count(storage.lost, "reading")} LOST`,
    storage.free_mb !== null && `${number(storage.free_mb / 1000)} GB free`,
  );
  if (storage.ok && storage.lost) Object.assign(disk, { tone: "bad", word: "readings lost" });
  const backlog = broker?.backlog && "has a backlog to send";
  return [
    disk,
    broker
      ? part("Broker", broker.connected, ["connected", "not connected"], broker.reason, backlog)
      : { name: "Broker", tone: "plain", word: "not in use", reasons: [] },
    !polling && part("Polling", false, ["", "stopped"]),
    !estimator.ok && part("Estimator", false, ["", "failing"], estimator.reason),
  ].filter(Boolean);
}

function row({ name, tone, word, lines = [], reasons }) {
  return el(
    `li.${tone !== "good" ? tone : ""}`,
    el("div.line", el("strong", name), badge(tone, word)),
    ...lines,
    ...reasons.filter(Boolean).map((reason) => el("p.reason", sentence(inLocalTime(reason)))),
  );
}

function alarmRow({ name, reason, since, acknowledged }, isReplay) {
  const title = el("strong", signed("bad", `Alarm ${name}: `));
  const text = el("p", title, reason, since && ` (since ${dateTime(since)})`);
  if (acknowledged)
    return el("li.notice.plain", text, el("p", `Acknowledged ${dateTime(acknowledged)}`));
  const acknowledge = button("Acknowledge", () => send({ command: "acknowledge", alarm: name }));
  return el("li.notice.bad.line", text, !isReplay && acknowledge);
}
