// Everyone at a glance, worst first.

import { may } from "../api.js";
import { button, h, refill, setText } from "../dom.js";
import { count } from "../format.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";
import { siteReadings } from "../site.js";
import { distinctTeams, teamKey } from "../teams.js";
import { stateName, stateOf, TileView } from "../tile.js";
import { wall } from "../wall.js";

const STATES = ["critical", "high", "unknown", "elevated", "normal", "off"];
const ROOMY = 3;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** No filter hides these wearers, nor leaves them out of the counts. */
const isUrgent = (tile) =>
  tile.level === "critical" || tile.alerts.some((a) => a.sounding || a.priority === "high");

export function fleetPage(signal) {
  const views = new Map();
  const [grid, empty, note] = [h(".tiles"), h(".card.empty"), h("p.soft.filter-note")];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const team = h("select", { "aria-label": "Team", onchange: update });
  search.oninput = update;
  const nearness = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        views.get(target.dataset.wearer)?.setNear(isIntersecting, fleet.nowUs);
      }
    },
    { rootMargin: "250px" },
  );
  signal.addEventListener("abort", () => nearness.disconnect());
  let only = null;
  const counters = STATES.map((state) => {
    const figure = h("b");
    const toggle = () => {
      only = only === state ? null : state;
      update();
    };
    const content = [icon(state), figure, stateName(state)];
    return { state, figure, element: button(content, toggle, `.counter.${state}`) };
  });
  let wasWall = wall.on;

  function update() {
    // A wall hides the filters, so none may go with the page into wall mode.
    if (wall.on && !wasWall) [search.value, team.value, only] = ["", "", null];
    wasWall = wall.on;
    const all = [...fleet.tiles.values()];
    const teams = distinctTeams([team.value, ...all.map((tile) => tile.team).sort()]).sort();
    const chosen = team.value;
    refill(team, teams, () =>
      ["", ...teams].map((t) => new Option(t || "All teams", t, false, t === chosen)),
    );
    const text = search.value.trim().toLowerCase();
    const matches = (tile) =>
      (!chosen || teamKey(tile.team) === teamKey(chosen)) &&
      (!text || `${tile.name} ${tile.id} ${tile.team}`.toLowerCase().includes(text));
    const found = all.filter((tile) => matches(tile) || isUrgent(tile));
    for (const { state, figure, element } of counters) {
      const number = found.filter((tile) => stateOf(tile) === state).length;
      setText(figure, String(number));
      element.classList.toggle("zero", !number);
      element.ariaPressed = only === state;
    }
    const shown = new Set(found.filter((t) => matches(t) && (!only || stateOf(t) === only)));
    const calling = found.filter((tile) => !shown.has(tile) && isUrgent(tile));
    setText(
      note,
      calling.length ? `Also shown: ${count(calling.length, "wearer")} in need of attention.` : "",
    );
    arrange([...shown, ...calling].sort((a, b) => a.rank - b.rank || byName(a.name, b.name)));
    grid.classList.toggle(
      "roomy",
      all.filter((tile) => tile.alerts[0]?.priority === "high").length <= ROOMY,
    );
    empty.hidden = !fleet.loaded || grid.childElementCount > 0;
    refill(empty, all.length > 0, () => (all.length ? "Nobody matches." : welcome()));
  }

  /** Move as few tiles as possible: a tile that is moved loses the focus and is laid out anew. */
  function arrange(tiles) {
    const wanted = new Map(tiles.map((tile) => [tile.id, tile]));
    for (const [id, view] of views) {
      if (wanted.get(id)?.rank !== view.tile.rank) view.element.remove();
      if (!fleet.tiles.has(id)) {
        nearness.unobserve(view.element);
        views.delete(id);
      }
    }
    const { nowUs } = fleet;
    let next = grid.firstChild;
    for (const tile of tiles) {
      if (!views.has(tile.id)) {
        views.set(tile.id, new TileView(tile.id));
        nearness.observe(views.get(tile.id).element);
      }
      const view = views.get(tile.id);
      view.update(tile, nowUs);
      if (view.element === next) next = next.nextSibling;
      else grid.insertBefore(view.element, next);
    }
  }

  fleet.watch(update, signal);
  const site = siteReadings(signal);
  const head = h(
    ".fleet-head",
    h(
      ".row",
      counters.map((c) => c.element),
    ),
    h(".row.finder", search, team, site.tool),
  );
  return [h("h1.unseen", "Fleet"), head, site.line, note, h("h2.unseen", "Wearers"), grid, empty];
}

const welcome = () => [
  h("h2", "Nobody is enrolled yet"),
  h("p", "To try it without devices, run ", h("code", "buddyline simulate --wearers 12"), "."),
  may("administrator") && h("a.button.primary", { href: "#/setup" }, "Add wearers"),
];
