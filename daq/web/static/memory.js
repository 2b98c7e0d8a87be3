// What this browser remembers: who uses it, and forms that were not saved.

import { byId } from "./dom.js";

/** Storage may be switched off or full, and the page works without it. */
export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    if (value === null) localStorage.removeItem(key);
    else localStorage.setItem(key, JSON.stringify(value));
  } catch {}
}

export const who = () => byId("who").value.trim();

export function setWho(name) {
  byId("who").value = name;
  remember("who", name);
}

byId("who").value = recall("who") ?? "";
byId("who").addEventListener("input", () => remember("who", who()));
