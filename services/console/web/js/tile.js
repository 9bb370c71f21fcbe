// One wearer's tile. Far from the screen it is only a box with a name, so that 500 stay smooth.

import { alertView, isEmergency } from "./alerts.js";
import { may, path } from "./api.js";
import { button, fill, h, refill, setText } from "./dom.js";
import { count, due, duration, title, whole, words } from "./format.js";
import { icon } from "./icons.js";
import { fleet } from "./live.js";
import { whereabouts } from "./map/whereabouts.js";
import { endWatch, extendWatch, startWatch } from "./watches.js";

const SHOWN_ALERTS = 2;
const SILENCES = { waiting: "Waiting for data", submerged: "Under water", silent: "No data" };
const REASONS = {
  heart_not_monitored: "Heart not monitored",
  falls_unwatched: "Falls and heart are not watched",
  motion_gap: "No data from the motion sensor",
  breathing_gap: "No data from the breathing sensor",
  depth_gap: "No data from the depth gauge",
  no_beats: "No heartbeat seen",
  chaotic_rhythm: "Chaotic heart rhythm",
  service_silent: "The heart is not being analysed",
  data_late: "The data is late",
};

/** An SOS counts as critical also off watch, where there is no level. */
export function stateOf(tile) {
  if (tile.presence !== "off") return tile.level;
  return tile.alerts.some(isEmergency) ? "critical" : "off";
}

export const stateName = (state) => (state === "off" ? "Off watch" : title(state));

export const badge = (state) => h(`span.badge.${state}`, icon(state), stateName(state));

export const ageS = (tile, nowUs) => (nowUs - (tile.data_us || tile.start_us)) / 1e6;

/** What the wearer is doing, or else why that is not known. */
export function situation(tile, nowUs) {
  if (tile.presence === "off") return "Not being watched";
  if (tile.stale)
    return `${SILENCES[tile.presence] ?? "No update"} for ${duration(ageS(tile, nowUs))}`;
  if (tile.reason) return REASONS[tile.reason] ?? `No heart signal: ${words(tile.reason)}`;
  const { activity, depth_m } = tile.vitals ?? {};
  const parts = [title(activity), depth_m > 0.5 && `${depth_m.toFixed(1)} m deep`];
  const doing = parts.filter(Boolean).join(", ") || "On watch";
  const isUnexplained = tile.level !== "normal" && !tile.alerts.length && tile.why.length;
  return isUnexplained ? `${doing}. ${tile.why[0]}` : doing;
}

export class TileView {
  tile = null;
  #drawn = null;
  #parts = null;
  #isNear = false;

  constructor(id) {
    this.element = h("article.tile", { "data-wearer": id });
  }

  /** Say whether the tile is on or near the screen. */
  setNear(isNear, nowUs) {
    this.#isNear = isNear;
    this.update(this.tile, nowUs);
  }

  #build(id) {
    this.#parts = {};
    const part = (name, selector = "span") => (this.#parts[name] = h(selector));
    const vital = (name, label, unit) =>
      h("span.vital", { title: label }, icon(name), part(name, "b"), h("small", unit));
    const fact = (name, label) => h("span", { title: label }, icon(name), part(name));
    const name = part("name", may("supervisor") ? "a" : "span");
    name.href = path`#/wearer/${id}`;
    const vitals = [vital("heart", "Heart rate", "bpm"), vital("breath", "Breathing rate", "/min")];
    fill(
      this.element,
      h(
        ".tile-main",
        h(".tile-line", h("h3", name), part("team", "small")),
        h(".tile-line", part("state"), part("score", "small")),
        may("supervisor") && h(".vitals", vitals),
        part("situation", "p.situation"),
        part("buddy", "p.buddy"),
        part("recovery", "p.recovery"),
        Object.assign(part("where", "a.where"), { href: path`#/map/${id}` }),
        h(
          ".facts",
          fact("link", "Link"),
          fact("battery", "Battery"),
          fact("clock", "Age of the data"),
          part("watch", "span.watch"),
        ),
      ),
      part("alerts", ".tile-alerts"),
    );
  }

  update(tile, nowUs) {
    this.tile = tile;
    if (!this.#isNear && !tile.alerts.length) return this.#empty();
    if (!this.#parts) this.#build(tile.id);
    const parts = this.#parts;
    if (tile !== this.#drawn) this.#redraw((this.#drawn = tile));
    setText(parts.situation, situation(tile, nowUs));
    setText(parts.buddy, tile.buddy_id ? `Buddy: ${fleet.nameOf(tile.buddy_id)}` : "");
    setText(parts.where, whereabouts(tile, nowUs));
    setText(parts.clock, tile.data_us ? duration(ageS(tile, nowUs)) : "–");
    const score = tile.score != null && `risk ${whole(tile.score)}`;
    setText(parts.score, [due(tile, nowUs), score].filter(Boolean).join(" · "));
  }

  #empty() {
    if (this.#parts || !this.element.firstChild) {
      this.#parts = this.#drawn = null;
      this.element.className = "tile far";
      fill(this.element, this.tile.name);
    }
  }

  #redraw(tile) {
    const parts = this.#parts;
    const [state, [worst]] = [stateOf(tile), tile.alerts];
    const alerted = worst
      ? ` alerted alerted-${worst.priority}${worst.sounding ? " calling" : ""}`
      : "";
    const className = `tile ${state}${tile.stale ? " stale" : ""}${alerted}`;
    if (this.element.className !== className) this.element.className = className;
    setText(parts.name, tile.name);
    setText(parts.heart, whole(tile.vitals?.heart_rate_bpm));
    setText(parts.breath, whole(tile.vitals?.breath_rate_per_min));
    setText(parts.recovery, tile.stale ? "" : (tile.recovery?.join(" ") ?? ""));
    setText(parts.team, tile.team);
    setText(parts.link, tile.presence === "silent" ? "lost" : tile.link_quality || "–");
    setText(parts.battery, tile.battery_percent == null ? "–" : `${whole(tile.battery_percent)}%`);
    refill(parts.state, state, () => badge(state));
    const isOff = tile.presence === "off";
    refill(parts.watch, isOff, () => may("supervisor") && this.#watchButton(isOff));
    const extend = ({ condition }) =>
      condition === "overdue" &&
      !isOff &&
      may("supervisor") &&
      button("Extend", () => extendWatch(this.tile));
    const hidden = tile.alerts.slice(SHOWN_ALERTS);
    refill(parts.alerts, [tile.name, isOff, tile.alerts], () => [
      tile.alerts.slice(0, SHOWN_ALERTS).map((alert) => alertView(tile, alert, extend(alert))),
      hidden.length > 0 &&
        h(
          "small.more",
          `${count(hidden.length, "more alert")}: ${hidden.map((a) => words(a.condition)).join(", ")}`,
          hidden.map(extend),
        ),
    ]);
  }

  #watchButton(isOff) {
    if (isOff) return button("Start watch", () => startWatch(this.tile), ".small");
    return button("End", () => endWatch(this.tile), ".small.quiet", { "aria-label": "End watch" });
  }
}
