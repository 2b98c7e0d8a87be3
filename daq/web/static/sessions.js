// The list of sessions, and downloads from the one on show.

import { get, getFile, why } from "./daemon.js";
import { byId, el, fill, notice, show } from "./dom.js";
import { count, dateTime, duration, sessionTitle } from "./format.js";

const PAGE = 8;
const REFRESH_MS = 60000;

let sessions = [];
let listed = { sessions: PAGE, tests: PAGE };
let due = { liveId: null, atMs: 0 };

export const titleOf = (id) => sessionTitle(sessions.find((each) => each.id === id) ?? { id });

/** The first session of the guided test that a session was part of, or null. */
export const testOf = (id) => sessions.find((each) => each.id === id)?.test ?? null;

export function showSessions(state, id, isLost) {
  const isDue = due.liveId !== state.session.id || performance.now() > due.atMs;
  if (isDue && !isLost) load(state.session.id);
  // Ending a session opens an unnamed one at once, and the one that is wanted is the one before.
  const before = sessions.find((each) => each.id === id - 1);
  const hasJustEnded =
    id === state.session.id && !state.session.name && before?.name && !before.imported;
  const offered = hasJustEnded ? [before.id, id] : [id];
  const [select, titles] = [byId("download-session"), offered.map(titleOf)];
  if (select.textContent !== titles.join("")) {
    select.replaceChildren(...offered.map((each, n) => new Option(titles[n], each)));
  }
  const rows = sessions.slice(0, listed.sessions).map((each) => row(each, state.session.id, id));
  fill("sessions", ...rows);
  show("older", sessions.length > listed.sessions);
  const running = state.test?.step === "over" ? null : state.test?.session;
  // The oldest session that is left of each, as retention may have deleted its first.
  const tests = sessions.filter(({ test }, n) => test && test !== sessions[n + 1]?.test);
  const over = tests.filter(({ test }) => test !== running);
  show("tests-card", over.length);
  fill("tests", ...over.slice(0, listed.tests).map((each) => testRow(each, id)));
  show("older-tests", over.length > listed.tests);
}

function testRow({ id, name, started, test }, shownId) {
  const link = el("a.line", el("strong", name), el("span.quiet", started && dateTime(started)));
  link.setAttribute("aria-current", testOf(shownId) === test);
  return el("li", Object.assign(link, { href: `#session-${id}` }));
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

function row(session, liveId, shownId) {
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

const wanted = new Set();
let making = Promise.resolve();

/** One at a time, in the order asked. `note` is the id of the place that tells how it is going. */
export function download(session, kind, note) {
  const name = `session-${session}-${kind}`;
  if (wanted.has(name)) return;
  const tell = () =>
    notice(note, "plain", `Making ${[...wanted].join(", ")}. Keep this page open.`);
  wanted.add(name);
  tell();
  making = making.then(async () => {
    tell();
    try {
      const href = URL.createObjectURL(await getFile(`page/sessions/${session}/${kind}`));
      Object.assign(el("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
      notice(note, "good", `Made ${name}.`);
    } catch (error) {
      notice(note, "bad", `Not made: ${why(error)}`);
    }
    wanted.delete(name);
  });
}

byId("download").addEventListener("submit", (event) => {
  event.preventDefault();
  download(byId("download-session").value, byId("download-kind").value, "download-note");
});
byId("older").addEventListener("click", () => (listed.sessions *= 4));
byId("older-tests").addEventListener("click", () => (listed.tests *= 4));
