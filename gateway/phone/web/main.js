// The page: its controls, the dark screen, the wake lock, and when it sounds.

import { Alarm } from "./alarm.js";
import { load, nowMs, save, saved } from "./saved.js";
import { Sensors } from "./sensors.js";
import { slide } from "./slide.js";
import { Strap } from "./strap.js";
import { request } from "./uplink.js";
import { Watch } from "./watch.js";
import { banner, facts, notices, question } from "./words.js";

const TICK_MS = 250;
const SOS_HOLD_MS = 1000;
const DARK_AFTER_MS = 20_000;
/** While something is wrong, the phone sounds for so long in each minute. */
const WARN_FOR_MS = 8000;

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

const watch = new Watch();
const alarm = new Alarm((untilMs) => {
  watch.sensors.shakesUntilMs = untilMs;
});
const page = { isSilent: false, mayLock: false, loadsOffline: true };
let touchedMs = performance.now();
let isOurs = true;
let isDark = false;
let wrong = { what: "", sinceMs: 0 };
let enrolment = "";
/** @type {Promise<WakeLockSentinel | null> | null} */
let wakeLock = null;

/** @param {HTMLElement} element @param {string} text */
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {HTMLElement} list @param {[string, string][]} items Each with its class. */
function fill(list, items) {
  const signature = JSON.stringify(items);
  if (list.dataset.shows === signature) return;
  list.dataset.shows = signature;
  list.replaceChildren(
    ...items.map(([className, textContent]) =>
      Object.assign(document.createElement("li"), { className, textContent }),
    ),
  );
}

/** @param {string} tone @param {string} headline @param {string} detail */
function announce(tone, headline, detail) {
  if (part("headline").textContent !== headline) scrollTo(0, 0);
  part("banner").className = tone;
  write(part("headline"), headline);
  write(part("detail"), detail);
}

function draw() {
  const { isOn, strap } = watch;
  const asked = question(watch);
  const [tone, headline, detail] = banner(watch);
  isDark = isOn && (isDark || performance.now() - touchedMs > DARK_AFTER_MS);
  document.body.className = asked ? "asking" : isDark ? "dark" : "";
  announce(tone, asked ? "Are you OK?" : headline, asked || detail);
  page.isSilent = alarm.isBlocked;
  const told = notices(watch, page);
  fill(part("notices"), enrolment ? [["doubt", enrolment], ...told] : told);
  fill(
    part("facts"),
    facts(watch, page).map((fact) => ["", fact]),
  );
  write(part("strap"), !isOn && strap.isChosen ? "Forget strap" : "Connect strap");
  const isUsable = Boolean(saved.token) && watch.uplink.standing?.name !== null;
  const shown = {
    understood: watch.warning,
    enrol: !isUsable,
    start: isUsable && !isOn,
    ok: asked,
    sos: isUsable,
    unlock: isDark && !asked,
    tools: isUsable,
    darken: isOn,
    strap: Strap.isPossible,
    end: isOn,
  };
  for (const [id, isShown] of Object.entries(shown)) part(id).hidden = !isShown;
  const isUnwatched = isOn && (tone === "bad" || document.hidden);
  sound(Boolean(asked), `${watch.warning}${isUnwatched ? "unwatched" : ""}`);
}

/** @param {boolean} isAsking @param {string} what Empty if nothing is wrong. */
function sound(isAsking, what) {
  if (what !== wrong.what) wrong = { what, sinceMs: Date.now() };
  const isWarning = what && (Date.now() - wrong.sinceMs) % 60_000 < WARN_FOR_MS;
  if (isAsking) alarm.sound("countdown");
  else if (isWarning || nowMs() < watch.attentionUntilMs) alarm.sound("warning");
}

/** The browser lets go of the lock whenever the page is hidden. */
function keepAwake() {
  if (!watch.isOn) wakeLock?.then((lock) => lock?.release());
  if (!watch.isOn || wakeLock || document.hidden) return;
  const asked = navigator.wakeLock?.request("screen") ?? Promise.reject();
  wakeLock = asked.catch(() => null);
  wakeLock.then((lock) => {
    page.mayLock = !lock;
    const forget = () => {
      wakeLock = null;
    };
    if (lock) lock.onrelease = forget;
    else setTimeout(forget, 2000);
  });
}

function tick() {
  if (!isOurs) return;
  watch.tend();
  keepAwake();
  draw();
}

/** @param {string} link Its code is in the fragment, which no server's log or link preview sees. */
async function enrol(link) {
  const code = link.split("#")[1]?.trim();
  if (!code) return;
  history.replaceState(null, "", location.pathname);
  if (watch.isOn) {
    enrolment = "End this watch first, and then scan the code again.";
    return;
  }
  try {
    const { answer } = await request("enrol", 15_000, { code });
    enrolment = answer.error ?? "";
    saved.token = answer.token || saved.token;
    save();
  } catch {
    enrolment = "The server does not answer. Check the connection, and scan the code again.";
  }
}

/** @param {() => unknown} action */
const thenTick = (action) => () => {
  enrolment = "";
  action();
  tick();
};

function connectControls() {
  const { strap } = watch;
  const clicks = {
    start: () => watch.start(),
    strap: () => (!watch.isOn && strap.isChosen ? strap.forget() : strap.choose()),
    darken: () => {
      isDark = true;
    },
    understood: () => {
      watch.warning = "";
    },
  };
  for (const [id, action] of Object.entries(clicks)) part(id).onclick = thenTick(action);
  const unlock = () => {
    isDark = false;
    touchedMs = performance.now();
  };
  slide(part("unlock"), thenTick(unlock));
  slide(
    part("ok"),
    thenTick(() => watch.sayOk()),
  );
  slide(
    part("end"),
    thenTick(() => watch.end()),
  );
  slide(
    part("sos"),
    thenTick(() => watch.sos()),
    SOS_HOLD_MS,
  );
  part("enrol").onsubmit = (event) => {
    event.preventDefault();
    enrolment = "That is not the link of a QR code.";
    enrol(/** @type {HTMLInputElement} */ (part("link")).value);
  };
  for (const type of ["pointerdown", "keydown", "click"]) {
    addEventListener(
      type,
      () => {
        touchedMs = performance.now();
      },
      true,
    );
  }
  addEventListener("click", () => watch.isOn && Sensors.askForMotion());
  addEventListener(
    "pointerup",
    () => watch.isOn && !watch.sensors.hasMotion && Sensors.askForMotion(),
  );
  addEventListener("contextmenu", (event) => watch.isOn && event.preventDefault());
  addEventListener("hashchange", () => enrol(location.hash));
  addEventListener("pagehide", () => isOurs && watch.flush());
  document.addEventListener("visibilitychange", tick);
}

async function run() {
  load();
  await watch.open();
  connectControls();
  navigator.serviceWorker?.register("worker.js").catch(() => {
    page.loadsOffline = false;
  });
  await enrol(location.hash);
  setInterval(tick, TICK_MS);
  tick();
  await new Promise(() => {}); // The lock is held for as long as this runs.
}

if (!isSecureContext) {
  announce(
    "bad",
    "Not watched",
    "This address lacks HTTPS, so the phone gives no sensors. Tell your supervisor.",
  );
} else if (!navigator.locks || !AbortSignal.timeout) {
  announce("bad", "Not watched", "This browser is too old. Update it, or use another phone.");
} else if (location.search === "?elsewhere") {
  announce("idle", "Not in this tab", "Buddyline is open in another tab. Close this one.");
} else {
  // Each scan opens a new tab. It takes over, as two would send every second twice.
  navigator.locks.request("buddyline-phone", { steal: true }, run).catch((error) => {
    if (error.name !== "AbortError") throw error;
    isOurs = false;
    location.replace("?elsewhere");
  });
}
