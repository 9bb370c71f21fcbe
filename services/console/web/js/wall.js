// Wall mode: large tiles, a screen that stays awake, and a session that does not end.

import { send } from "./api.js";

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
    await show(on);
  },

  /** Go on as before a reload or a power cut. The mode belongs to the session, not the browser. */
  async restore(on) {
    await show(on);
    if (on) await send("PUT", "session/wall", { on }).catch(() => {}); // It renews the cookie.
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
