// What the list of alerts and their summary share: a heading, and the choice of period and team.

import { field, h, pageHead, refill, select } from "../dom.js";
import { localInput } from "../format.js";
import { fleet } from "../live.js";
import { distinctTeams } from "../teams.js";

const DEFAULT_DAYS = 7;

/** @typedef {Record<string, string>} Choices */
/** @typedef {[value: string, text: string]} Option */

/** @param {string} current @param {string} subtitle */
export function reviewHead(current, subtitle) {
  const links = [
    ["alerts", "List"],
    ["summary", "Summary"],
  ].map(([page, text]) =>
    h(
      "a.button",
      { href: `#/${page}`, "aria-current": page === current ? "page" : undefined },
      text,
    ),
  );
  return pageHead("Alerts", subtitle, h("nav.segments", { "aria-label": "Views" }, links));
}

/** The choices are kept with the address, so they are still there on the way back from the player. */
export class Filters {
  /** @param {() => void} onChange @param {Choices} preset */
  constructor(onChange, preset = {}) {
    const since = new Date(fleet.nowUs / 1000);
    since.setHours(-24 * DEFAULT_DAYS, 0, 0, 0);
    const start = localInput(since.getTime() * 1000).slice(0, 16);
    /** @type {Choices} */
    this.chosen = { start, ...preset, ...history.state?.filters };
    this.onChange = onChange;
  }

  /** @returns {Choices} */
  get query() {
    const { start, end } = this.chosen;
    const from = new Date(start || 0).toISOString();
    return { ...this.chosen, start: from, end: end ? new Date(end).toISOString() : "" };
  }

  /** @param {string} name @param {string} value */
  set(name, value) {
    this.chosen[name] = value;
    history.replaceState({ filters: this.chosen }, "");
    this.onChange();
  }

  /** @param {AbortSignal} signal */
  periodAndTeam(signal) {
    const team = this.choice("Team", "team", "All teams");
    fleet.watch(() => {
      const names = [...fleet.tiles.values()].map((tile) => tile.team).sort();
      const teams = distinctTeams([this.chosen.team ?? "", ...names]);
      team.offer(teams.sort().map((name) => [name, name]));
    }, signal);
    return [this.#moment("From", "start"), this.#moment("To", "end"), team.element];
  }

  /**
   * A list whose options may change. What is chosen stays among them.
   * @param {string} label @param {string} name @param {string} any @param {Option[]} options
   */
  choice(label, name, any, options = []) {
    const list = select([], { name });
    list.onchange = () => this.set(name, list.value);
    const offer = (/** @type {Option[]} */ offered) => {
      const value = this.chosen[name] ?? "";
      const all = [["", any], ...offered];
      if (!all.some(([own]) => own === value)) all.push([value, value]);
      refill(list, all, () => [...select(all).children]);
      if (list.value !== value) list.value = value;
    };
    offer(options);
    return { element: field(label, list), offer };
  }

  /** @param {string} label @param {string} name */
  #moment(label, name) {
    const limits = { min: "1970-01-02T00:00", max: "2999-01-01T00:00" };
    const input = h("input", { type: "datetime-local", ...limits, value: this.chosen[name] ?? "" });
    input.onchange = () => input.validity.valid && this.set(name, input.value);
    return field(label, input);
  }
}

/** @param {string[]} caveats */
export const caveatLines = (caveats) => caveats.map((caveat) => h("p.warning", caveat));
