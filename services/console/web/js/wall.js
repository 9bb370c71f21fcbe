// Wall mode: large tiles, a screen that stays awake, and a session that does not end.

import { send } from "./api.js";

const KEY = "buddyline-wall";
let lock = null;
let asking = false;

export const wall = {
  get on() {
    return document.documentElement.classList.contains("wall");
  },

  /** Browsers give the lock only to a visible page that came over HTTPS or from this machine. */
  get maySleep() {
    return this.on && !asking && (lock?.released ?? true);
  },

  async set(on) {
    if (on) document.documentElement.requestFullscreen?.().catch(() => {});
    else if (document.fullscreenElement) document.exitFullscreen();
    await send("PUT", "session/wall", { on });
    localStorage[KEY] = on;
    await show(on);
  },

  /** Go on as before a reload or a power cut. */
  async restore() {
    if (localStorage[KEY] !== "true") return;
    await show(true);
    await send("PUT", "session/wall", { on: true }).catch(() => {});
  },

  forget() {
    localStorage[KEY] = false;
    return show(false);
  },
};

async function show(on) {
  document.documentElement.classList.toggle("wall", on);
  await (on ? stayAwake() : lock?.release());
}

async function stayAwake() {
  if (!wall.maySleep) return;
  asking = true;
  lock = await navigator.wakeLock?.request("screen").catch(() => null);
  asking = false;
}

document.addEventListener("visibilitychange", stayAwake);
setInterval(stayAwake, 30_000);
