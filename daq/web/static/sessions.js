// The list of sessions, and downloads from the one on show.

import { get, getFile, why } from "./daemon.js";
import { byId, el, fill, notice, show } from "./dom.js";
import { count, dateTime, duration, sessionTitle } from "./format.js";

const PAGE = 8;
const REFRESH_MS = 60000;

let sessions = [];
let listed = PAGE;
let due = { liveId: null, atMs: 0 };
let shownId = null;

export const titleOf = (id) => sessionTitle(sessions.find((each) => each.id === id) ?? { id });

export function showSessions(state, id) {
  shownId = id;
  if (due.liveId !== state.session.id || performance.now() > due.atMs) load(state.session.id);
  fill("download-session", titleOf(id));
  fill("sessions", ...sessions.slice(0, listed).map((each) => row(each, state.session.id)));
  show("older", sessions.length > listed);
}

export function suggestReport(water) {
  byId("download-kind").value = water === "clean" ? "clean-water.html" : "process.html";
}

async function load(liveId) {
  due = { liveId, atMs: performance.now() + REFRESH_MS };
  sessions = await get("page/sessions").then(
    (all) => all.reverse(),
    () => sessions,
  );
  // A new session takes a moment to reach the disk.
  if (!sessions.some((each) => each.id === liveId)) due.atMs = performance.now() + 2000;
}

function row(session, liveId) {
  const isLive = session.id === liveId;
  const past = [duration(session.duration_s), count(session.readings, "reading")];
  const facts = [
    session.started && dateTime(session.started),
    ...(isLive ? ["open now"] : past),
    session.imported && "imported",
    session.ended === "interrupted" && "interrupted",
  ];
  const details = el("span.quiet", facts.filter(Boolean).join(" · "));
  const link = el("a.line", el("strong", sessionTitle(session)), details);
  link.href = isLive ? "#" : `#session-${session.id}`;
  link.setAttribute("aria-current", session.id === shownId);
  return el("li", link);
}

async function download(event) {
  event.preventDefault();
  const form = event.target;
  if (form.getAttribute("aria-busy") === "true") return;
  const kind = byId("download-kind").value;
  const name = `session-${shownId}-${kind}`;
  form.setAttribute("aria-busy", true);
  notice("download-note", "plain", `Making ${name}. Keep this page open.`);
  try {
    const href = URL.createObjectURL(await getFile(`page/sessions/${shownId}/${kind}`));
    Object.assign(el("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
    notice("download-note", "good", `Made ${name}.`);
  } catch (error) {
    notice("download-note", "bad", `Not made: ${why(error)}`);
  }
  form.setAttribute("aria-busy", false);
}

byId("download").addEventListener("submit", download);
byId("older").addEventListener("click", () => (listed *= 4));
