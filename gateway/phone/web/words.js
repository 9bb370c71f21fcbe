// What the page says. It never says "watched" without the platform's recent word for it.

import { Alarm } from "./alarm.js";
import { hasPress } from "./outbox.js";
import { nowMs, saved } from "./saved.js";
import { Strap } from "./strap.js";

/** @typedef {import("./watch.js").Watch} Watch */
/** @typedef {"good" | "doubt" | "bad" | "idle"} Tone */
/** @typedef {[Tone, string]} Notice */

/** The platform judges some seconds behind the buzzer, so an answer must come this much sooner. */
const COUNTDOWN_MARGIN_MS = 4000;
const ALERT_ON_ITS_WAY_MS = 5000;
const UNANSWERED = ["man_down", "no_movement"];
const STARTING_MS = 20_000;
/** @type {Record<string, string>} */
const PARTLY = {
  no_sensor: "Nothing watches your heart. Connect a strap, or ask to be declared a lone worker.",
  motion_gap: "Falls are not seen, because no movement arrives.",
  falls_unwatched: "Falls are not seen, because no movement arrives.",
  breathing_gap: "Your breathing is not seen.",
  depth_gap: "Your depth is not seen.",
};

/** @param {number} us */
const clock = (us) => new Date(us / 1000).toLocaleTimeString([], { timeStyle: "short" });

/** The man-down question, while it is being asked. @param {Watch} watch */
export function question({ countdownUntilMs, answeredMs, uplink, isOn }) {
  if (!isOn) return "";
  const isCalled = uplink.standing?.alerts.some(
    (own) => UNANSWERED.includes(own.condition) && own.active && own.raised_us > answeredMs * 1000,
  );
  if (isCalled) return "Help is being called.";
  const leftMs = countdownUntilMs - nowMs();
  if (leftMs < -ALERT_ON_ITS_WAY_MS) return "";
  const leftS = Math.ceil((leftMs - COUNTDOWN_MARGIN_MS) / 1000);
  return leftS > 0 ? `If you lie still, help is called in ${leftS} s.` : "Answer now.";
}

/** @param {Watch} watch @returns {[Tone, string, string]} A tone, a headline and its reason. */
export function banner({ uplink, outbox, sensors }) {
  const { standing } = uplink;
  if (!saved.token) return ["idle", "Not watched", "Scan the QR code that your supervisor shows."];
  if (!saved.watch) {
    if (outbox.frames.some((frame) => frame.end_of_stream)) {
      return ["doubt", "Not watched", "Keep this page open until the end of the watch is sent."];
    }
    if (standing?.name === null)
      return ["idle", "Not watched", "Nobody has this phone. Scan a new code."];
    const who = standing ? `${standing.name} is` : "You are";
    if (uplink.isConnected && standing?.state !== "off") {
      return ["doubt", "Not watched by this phone", `${who} on watch. Press Start watch.`];
    }
    return ["idle", "Not watched", `${who} off watch.`];
  }
  const isNew = nowMs() - saved.watch.startMs < STARTING_MS;
  if (!standing || !uplink.isConnected) {
    return [
      "bad",
      "NOT WATCHED",
      "No connection. All is kept and sent later, but nobody can see you now.",
    ];
  }
  if (uplink.refusal)
    return ["bad", "NOT WATCHED", `The server refuses this phone: ${uplink.refusal}`];
  if (standing.state === "watched" && uplink.isDelivering) {
    if (!sensors.hasMotion) return ["doubt", "Partly watched", "This phone sees no falls."];
    const isLone = standing.reason === "heart_not_monitored";
    return ["good", "You are being watched", isLone ? "Your heart is not monitored." : ""];
  }
  if (standing.state === "partly" && uplink.isDelivering) {
    return [
      "doubt",
      "Partly watched",
      PARTLY[standing.reason ?? ""] ?? "Your heart is not seen. Check the strap.",
    ];
  }
  if (isNew || standing.state === "starting") return ["doubt", "Not watched yet", "Starting …"];
  return ["bad", "NOT WATCHED", "The server is not following you. Tell your supervisor."];
}

/** What the wearer must know or do now, the most urgent first. @param {Watch} watch
 * @param {{isSilent: boolean, mayLock: boolean}} page @returns {Notice[]} */
export function notices(watch, page) {
  const { isOn, outbox, sensors, strap, uplink } = watch;
  const standing = uplink.isConnected ? uplink.standing : null;
  const sinceCountdownMs = nowMs() - watch.countdownUntilMs;
  const alerts = (standing?.alerts ?? []).filter((alert) => alert.condition !== "sos");
  const hasCalled = alerts.some((alert) => UNANSWERED.includes(alert.condition));
  /** @type {[unknown, Tone, string][]} */
  const all = [
    [true, ...sos(watch)],
    [watch.warning, "bad", watch.warning],
    [
      isOn && standing && !hasCalled && sinceCountdownMs < 60_000,
      "doubt",
      "You did not answer, but nobody has been called. Use SOS if you need help.",
    ],
    ...alerts.map((alert) => /** @type {[unknown, Tone, string]} */ (describeAlert(alert))),
    [true, "doubt", standing?.recovery?.join(" ") ?? ""],
    [isOn && page.isSilent, "bad", "Touch the screen, or the countdown will be silent."],
    [
      isOn && !sensors.hasMotion,
      "bad",
      "This phone reports no movement, so it sees no fall. Touch the screen, and allow motion.",
    ],
    [
      isOn && page.mayLock,
      "bad",
      "This phone may lock its screen, which stops the watch. Turn off auto-lock and battery saving.",
    ],
    [
      isOn && sensors.position === "refused",
      "doubt",
      "Location is not allowed, so nobody can see where you are.",
    ],
    [
      saved.token && standing?.name !== null && saved.strap && !strap.isChosen,
      "doubt",
      "Press Connect strap. This browser has forgotten it.",
    ],
    [true, "doubt", strap.refusal],
    [
      !outbox.isStored,
      "doubt",
      "This phone stores nothing, so a reload loses what is not yet sent.",
    ],
    [
      outbox.hasOverflowed,
      "doubt",
      "After four hours without a connection, the oldest data was dropped.",
    ],
  ];
  return all.filter(([holds, , text]) => holds && text).map(([, tone, text]) => [tone, text]);
}

/** @param {import("./uplink.js").Alert} alert */
function describeAlert({ kind, priority, active, summary, advice, acknowledged_by, condition }) {
  const answer = acknowledged_by ? `${acknowledged_by} has seen it.` : "";
  const isNews = kind === "physiological" || ["low_battery", "lead_off"].includes(condition);
  const text = [advice || `Alert: ${summary}`, answer].join(" ").trim();
  return [
    isNews && (active || advice || priority === "high"),
    priority === "high" ? "bad" : "doubt",
    text,
  ];
}

/** @param {Watch} watch @returns {Notice} */
function sos({ outbox, uplink }) {
  if (outbox.frames.some((frame) => hasPress(frame, "sos"))) {
    return ["bad", "SOS is NOT SENT yet. The phone keeps trying. Get help another way too."];
  }
  const alert = uplink.standing?.alerts.find(({ condition }) => condition === "sos");
  if (alert) return ["bad", "SOS has arrived. Nobody has answered yet."];
  if (!saved.sosMs || !saved.watch) return ["idle", ""];
  const answer = uplink.standing?.sos_answer;
  const yours = `Your SOS of ${clock(saved.sosMs * 1000)}`;
  if (answer && answer.time_us > saved.sosMs * 1000)
    return ["good", `${yours} was answered by ${answer.by}.`];
  return ["bad", `${yours} is sent, but no answer is known.`];
}

/** How things stand, and what this phone cannot do. @param {Watch} watch
 * @param {{loadsOffline: boolean}} page @returns {string[]} */
export function facts({ isOn, outbox, sensors, strap, uplink }, page) {
  const { name, watch } = uplink.standing ?? {};
  const kind = strap.hasEcg ? "with ECG" : "no ECG, so it cannot show a stopped heart";
  const heard = strap.isHeard ? `${strap.heart.rateBpm || "–"} bpm, ${kind}` : "connecting …";
  return [
    name && `This phone is ${name}'s.`,
    isOn && watch?.due_us && !watch.ended_us && `You are due back at ${clock(watch.due_us)}.`,
    strap.isChosen && `${saved.strap?.name}: ${isOn ? heard : "it connects when the watch starts"}`,
    isOn && ["waiting", "lost"].includes(sensors.position) && "No position now.",
    outbox.frames.length > 10 && `${outbox.frames.length} seconds wait to be sent.`,
    saved.token &&
      "Keep this page in front. A locked screen, a call or another app stops the watch.",
    !Strap.isPossible && "This browser has no Bluetooth, so it cannot use a heart strap.",
    !Alarm.canVibrate && "This browser cannot vibrate.",
    saved.token && "Keep the volume up.",
    !("getBattery" in navigator) && "This browser cannot report the battery.",
    !page.loadsOffline && "Without a connection this page cannot be reloaded.",
  ]
    .filter((fact) => typeof fact === "string" && fact !== "")
    .map(String);
}
