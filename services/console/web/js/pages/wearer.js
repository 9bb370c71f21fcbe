// One wearer, live: signals, trends, posture, and why the risk is what it is.

import { alertView, command, unshelveButton } from "../alerts.js";
import { get, path } from "../api.js";
import { ask, button, card, fill, h, pageHead, refill, setText, toast } from "../dom.js";
import { dateAndTime, due, duration, title, when, whole, words } from "../format.js";
import { fleet, follow } from "../live.js";
import { whereabouts } from "../map/whereabouts.js";
import { showPhoneCode } from "../phones.js";
import { figure } from "../plots/figure.js";
import { WavesView } from "../plots/waves.js";
import { ageS, badge, situation, stateOf } from "../tile.js";
import { trendsCard } from "../trends.js";
import { endWatch, extendWatch, startWatch } from "../watches.js";

const WINDOW_S = 10;
/** Samples come in bursts. Drawing this far behind them lets the trace move evenly. */
const BEHIND_S = 1.5;
const FRAME_MS = 40;

export async function wearerPage(signal, id) {
  let detail = await get(path`fleet/${id}`);
  let behind = detail;
  let body = {};
  const waves = new WavesView("No waveform is coming in.");
  const [root, head, alerts, staleNote] = [h(".wearer"), h(""), h(".stack"), h("p.stale-note")];
  const [readings, why, posture, acts] = [h(".readings"), h(".stack"), h(".posture"), h(".stack")];
  const subtitle = h("span");
  const recovery = h("p.recovery");
  const where = h("a.where", { href: path`#/map/${id}` });
  const trends = trendsCard(() => detail, signal);

  function update() {
    const { nowUs } = fleet;
    // The state is the fleet's, as on every page. This page's own socket adds what lies behind it.
    const tile = fleet.tiles.get(id);
    root.hidden = !tile;
    if (!tile) return;
    const { rules, missing, baseline, shelves, acts: done } = behind;
    const ofWatch = behind.watch_id === tile.watch_id && { rules, missing, baseline };
    detail = { rules: {}, missing: [], ...ofWatch, shelves, acts: done, ...tile };
    const isOff = detail.presence === "off";
    root.classList.toggle("stale", detail.stale || isOff);
    setText(staleNote, detail.stale ? `${situation(detail, nowUs)}. Nothing below is live.` : "");
    const facts = [detail.team, title(detail.profile), due(detail, nowUs)];
    if (!isOff) facts.splice(2, 0, `on watch since ${when(detail.start_us, nowUs)}`);
    if (detail.buddy_id) facts.push(`buddy ${fleet.nameOf(detail.buddy_id)}`);
    setText(subtitle, facts.filter(Boolean).join(" · "));
    setText(where, whereabouts(tile, nowUs));
    refill(head, [detail.name, stateOf(detail), isOff, detail.watch_id, detail.due_us > 0], () =>
      pageHead(
        [detail.name, badge(stateOf(detail))],
        [subtitle, where],
        actions(() => detail),
      ),
    );
    refill(alerts, [isOff, detail.alerts], () =>
      detail.alerts.map((alert) => alertView(detail, alert)),
    );
    setText(recovery, detail.stale ? "" : (detail.recovery?.join(" ") ?? ""));
    fill(readings, readingsOf(detail, nowUs));
    fill(why, explanation(detail, nowUs));
    fill(posture, postureOf(detail, body));
    refill(acts, [detail.acts, detail.shelves, detail.baseline, isOff], () =>
      actsOf(detail, nowUs),
    );
  }

  follow(
    path`live/${id}`,
    (news) => {
      if (news.watch_id && news.watch_id !== body.watch_id) {
        waves.clear();
        body = {};
      }
      body = { ...body, ...news };
      behind = news.detail ?? behind;
      waves.add(news.signals ?? [], news.beats_s ?? [], 3 * WINDOW_S, news.marks);
    },
    signal,
  );
  fleet.watch(update, signal);
  scroll(waves, signal);
  const main = h(
    ".stack",
    card(["Signals", h("small", `last ${WINDOW_S} s`)], waves.element),
    trends,
  );
  const side = h(
    ".stack.side",
    card("Why this risk", why),
    card("Posture", posture),
    card("Log", acts),
  );
  return fill(root, head, alerts, recovery, staleNote, readings, h(".columns", main, side));
}

/** Move the traces in real time, and stop where the data does. */
function scroll(waves, signal) {
  let [endS, drawnAt] = [-Infinity, 0];
  const frame = (now) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame);
    const newestS = waves.endS;
    if (now - drawnAt < FRAME_MS || !Number.isFinite(newestS)) return;
    const isFarOff = endS > newestS || newestS - endS > WINDOW_S + BEHIND_S;
    const pace = newestS - endS > 2 * BEHIND_S ? 1.2 : 1;
    const nextS = isFarOff
      ? newestS - BEHIND_S
      : Math.min(newestS, endS + (pace * (now - drawnAt)) / 1000);
    if (nextS !== endS) waves.draw(nextS - WINDOW_S, nextS);
    [endS, drawnAt] = [nextS, now];
  };
  requestAnimationFrame(frame);
}

function actions(current) {
  const detail = current();
  const player =
    detail.watch_id &&
    h("a.button", { href: path`#/player/${detail.id}/${detail.watch_id}` }, "Replay");
  const past = h("a.button", { href: path`#/alerts/${detail.id}` }, "Past alerts");
  const phone = button("Phone", () => showPhoneCode(current()));
  if (detail.presence === "off")
    return [player, past, phone, button("Start watch", () => startWatch(current()), ".primary")];
  const withoutData = () => `${situation(current(), fleet.nowUs)}. This needs live data.`;
  const guided = (name, action, instruction, done) =>
    button(name, () => {
      const heading = `${name}: ${detail.name}`;
      if (current().stale) return ask(heading, h("p", withoutData()), "Close");
      ask(heading, h("p", instruction), "Start now", async () => {
        if (current().stale) throw new Error(withoutData());
        await command(detail, action);
        toast(done);
      });
    });
  return [
    guided(
      "Baseline",
      "baseline",
      "Ask them to keep still and at ease for a minute.",
      "The baseline is asked for. The log shows when it has been taken.",
    ),
    guided(
      "T-pose",
      "calibrate",
      "Ask them to stand upright with both arms straight out to the sides.",
      "The T-pose is sent.",
    ),
    player,
    past,
    phone,
    detail.profile === "diver" && button("Plan a dive", () => startWatch(current())),
    button(detail.due_us ? "Extend" : "Due back", () => extendWatch(current())),
    button("End watch", () => endWatch(current())),
  ];
}

function readingsOf(detail, nowUs) {
  const { vitals = {}, baseline } = detail;
  const reading = (name, value, unit, note) =>
    h(".card.reading", h("span", name), h("b", value, h("small", unit)), h("small", note));
  const against = (value, usual, reason) => {
    if (value == null) return words(reason) || "not known";
    if (!usual) return "no baseline yet";
    if (Math.abs(value - usual) < 0.5) return "at baseline";
    return `${value < usual ? "−" : "+"}${whole(Math.abs(value - usual))} from baseline`;
  };
  const { heart_rate_bpm: heart, breath_rate_per_min: breath, stress_probability: stress } = vitals;
  const extras = [
    ["Oxygen", vitals.spo2_percent, "%", 0],
    ["Body", vitals.body_temp_c, "°C", 1],
    ["Skin", vitals.skin_temp_c, "°C", 1],
    ["Depth", vitals.depth_m, "m", 1],
    ["Stress", stress == null ? null : stress * 100, "%", 0, "probability"],
    ["Battery", detail.battery_percent, "%", 0],
  ].filter(([, value]) => value != null);
  const age = detail.data_us ? duration(ageS(detail, nowUs)) : "–";
  return [
    reading(
      "Heart rate",
      whole(heart),
      "bpm",
      against(heart, baseline?.heart_rate_bpm, detail.reason),
    ),
    reading(
      "Breathing",
      whole(breath),
      "/min",
      against(breath, baseline?.breath_rate_per_min, vitals.breath_reason),
    ),
    extras.map(([name, value, unit, digits, note]) =>
      reading(name, value.toFixed(digits), unit, note),
    ),
    reading("Age of data", age, "", detail.link_quality && `link ${detail.link_quality}`),
  ];
}

function explanation(detail, nowUs) {
  if (detail.presence === "off") return h("p.soft", "Off watch: nothing is being judged.");
  const bar = (points) => h("meter", { max: 100, value: points, "aria-hidden": true });
  const rules = Object.entries(detail.score == null ? {} : detail.rules)
    .sort((a, b) => b[1] - a[1])
    .filter(([, p]) => p >= 0.5);
  const quiet =
    detail.level === "normal"
      ? "All that is measured is within its limits."
      : situation(detail, nowUs);
  return [
    h(
      `.risk.${detail.level}`,
      h("b", whole(detail.score)),
      h("small", "of 100"),
      bar(detail.score ?? 0),
    ),
    h(
      "ul.reasons",
      (detail.why.length ? [...new Set(detail.why)] : [quiet]).map((sentence) => h("li", sentence)),
    ),
    rules.length > 0 &&
      h(
        ".rules",
        rules.map(([name, points]) => [
          h("span", title(name)),
          bar(points),
          h("b", `+${whole(points)}`),
        ]),
      ),
    detail.missing.length > 0 &&
      h("small", `Nothing heard from: ${detail.missing.map(words).join(", ")}.`),
  ];
}

function postureOf(detail, { motion = {}, segments }) {
  const isLive = detail.presence === "live" && !detail.stale && !detail.missing.includes("motion");
  const { activity, pose, stroke, tilt_deg, exertion, reason } = isLive ? motion : {};
  const notes = [
    pose && `pose: ${words(pose)}`,
    stroke && stroke !== "not_swimming" && words(stroke),
    tilt_deg != null && `trunk tilted ${whole(tilt_deg)}°`,
    exertion && `effort: ${exertion}`,
    reason && `posture not known: ${words(reason)}`,
  ];
  return [
    figure(activity, isLive ? segments : {}),
    h(
      "",
      h("b", title(activity) || "Not known"),
      notes.map((note) => note && h("small", note)),
    ),
  ];
}

function actsOf(detail, nowUs) {
  const { baseline } = detail;
  const askedUs = detail.acts.findLast(({ action }) => action === "baseline")?.time_us;
  const isAwaited = detail.presence !== "off" && askedUs > (baseline?.taken_us ?? detail.start_us);
  const entry = (text, note, control) => h(".entry", h("", text, h("small", note)), control);
  const entries = [
    ...detail.shelves.map(({ condition, until_us, by, note }) =>
      entry(
        `${title(condition)} is shelved`,
        `until ${when(until_us, nowUs)}, by ${by}: ${note ?? ""}`,
        unshelveButton(detail, condition),
      ),
    ),
    isAwaited && entry("No new baseline yet", "It needs 30 s of rest with a clean heart signal."),
    baseline &&
      entry(
        `Baseline of ${whole(baseline.heart_rate_bpm)} bpm`,
        `${dateAndTime(baseline.taken_us)} · ${baseline.source}`,
      ),
    ...detail.acts
      .toReversed()
      .map(({ action, condition, time_us, by, note }) =>
        entry(
          [title(action), words(condition)].filter(Boolean).join(": "),
          [when(time_us, nowUs), by, note].filter(Boolean).join(" · "),
        ),
      ),
  ].filter(Boolean);
  return entries.length ? entries : h("p.soft", "Nobody has acted on this watch.");
}
