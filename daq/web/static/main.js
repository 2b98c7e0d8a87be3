// Asks the daemon for its state once a second, for ever, and shows it.

import { showControls } from "./controls.js";
import { get, post, why } from "./daemon.js";
import { badge, byId, fill, show, signed } from "./dom.js";
import { showDo, showLive, showPast } from "./estimate.js";
import { duration, sentence, sessionTitle, useUnits } from "./format.js";
import { showGuide } from "./guide.js";
import { showHealth } from "./health.js";
import { lastEstimate, showHistory } from "./history.js";
import { showSessions, suggestReport, titleOf } from "./sessions.js";
import { staleness } from "./verdict.js";

const PERIOD_MS = 1000;
const PATIENCE_S = 3;
const ALARMS_IN_VIEW_PX = 100;

let state = null;
let setup = null;
let heardMs = Date.now(); // unlike performance.now(), it runs on while a tablet sleeps
let isLost = false;
let pastId = null;
let timer = null; // of the next poll, unless one is under way

async function poll(isSecondTry = false) {
  clearTimeout(timer);
  timer = null;
  try {
    // After a break the daemon may be a new one, with another config.
    if (!setup || isLost) await readSetup();
    state = await get("page/state", PATIENCE_S);
    [heardMs, isLost] = [Date.now(), false];
  } catch (error) {
    if (error.status === 401) return askForToken();
    // One timeout may mean only that this browser was busy.
    if (error.name === "TimeoutError" && !isSecondTry) return poll(true);
    isLost = true;
  }
  timer = setTimeout(poll, PERIOD_MS);
  render();
}

async function readSetup() {
  const water = setup?.water;
  setup = await get("page/setup", PATIENCE_S);
  useUnits(setup.units);
  fill("goal", setup.water === "clean" ? "saturation" : "the plateau");
  if (setup.water !== water) suggestReport(setup.water);
}

function render() {
  document.body.classList.toggle("disconnected", isLost);
  show("lost", isLost);
  fill("lost-for", `Last heard ${duration((Date.now() - heardMs) / 1000)} ago.`);
  if (!state) return;
  const isLive = pastId === null || pastId === state.session.id;
  const shownId = isLive ? state.session.id : pastId;
  const alarms = isLost || state.replay ? [] : state.alarms.filter((each) => !each.acknowledged);
  const flags = [isLost && "OFFLINE", state.replay && "REPLAY", alarms.length && "ALARM"];
  document.title = [...flags, state.tank, "oxydaq"].filter(Boolean).join(" · ");
  show("alarm", alarms.length && (scrollY > ALARMS_IN_VIEW_PX || !isLive));
  fill("alarm-names", signed("bad", `Alarm: ${alarms.map(({ name }) => name).join(", ")}`));
  show("main", true);
  show("replay", state.replay);
  show("past", !isLive);
  show("controls", isLive && !state.replay);
  show("instruments", isLive);
  show("do", isLive);
  byId("commands").disabled = isLost;
  fill("tank", state.tank);
  fill("session", `${sessionTitle(state.session)} · ${duration(state.elapsed_s)}`);
  fill("past-name", titleOf(shownId));
  showHealth(state);
  showControls(state, setup);
  showDo(state);
  showGuide(state, setup, isLive ? null : pastId, isLost);
  if (isLost) fill("overall", badge("bad", "No connection"));
  showSessions(state, shownId, isLost);
  showHistory(shownId, isLive, state.elapsed_s, isLost);
  const stale = isLost ? "There is no connection." : staleness(state, setup.estimate_interval_s);
  if (isLive) showLive(state, stale, setup.water);
  else showPast(lastEstimate(), waterOf(lastEstimate()));
}

/** A past session may have had other water. In clean water, OUR is zero. */
const waterOf = (estimate) => (estimate?.our.value ? "process" : setup.water);

function followAddress() {
  if (location.hash === "#instruments") return;
  const match = location.hash.match(/^#session-(\d+)$/);
  pastId = match && Number(match[1]);
  scrollTo(0, 0);
  render();
}

function askForToken() {
  [state, isLost] = [null, false];
  render();
  fill("overall");
  show("main", false);
  show("sign-in", true);
  byId("token").focus();
}

async function signIn(event) {
  event.preventDefault();
  const token = byId("token")
    .value.trim()
    .replace(/[^ -~]/g, "?"); // a header holds only ASCII
  try {
    await post("page/sign-in", {}, { Authorization: `Bearer ${token}` });
    location.reload();
  } catch (error) {
    fill("sign-in-error", `${sentence(why(error))}.`);
  }
}

byId("sign-in").addEventListener("submit", signIn);
addEventListener("changed", () => timer && poll());
addEventListener("hashchange", followAddress);
// A tablet that wakes must not show old numbers as new while it finds the network again.
document.addEventListener("visibilitychange", () => {
  isLost ||= state !== null && Date.now() - heardMs > 2 * PATIENCE_S * 1000;
  render();
});
followAddress();
poll();
