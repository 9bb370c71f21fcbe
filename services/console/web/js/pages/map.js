// The crew on a map, and how far each is from one of them.

import { get, may } from "../api.js";
import { button, card, h, pageHead, refill, setText } from "../dom.js";
import { icon, svg } from "../icons.js";
import { fleet } from "../live.js";
import { Background } from "../map/background.js";
import { Camera } from "../map/camera.js";
import { drawCrew, trailOf } from "../map/drawing.js";
import { bearing, distance, project, way } from "../map/geometry.js";
import { steer } from "../map/gestures.js";
import { isLocated, oldness, whereabouts } from "../map/whereabouts.js";
import { badge, stateOf } from "../tile.js";

/** @typedef {import("../map/whereabouts.js").Tile} Tile */
/** @typedef {import("../map/whereabouts.js").Located} Located */

/** Until somebody is picked, distances are from whoever is worst off. @param {AbortSignal} signal */
export async function mapPage(signal, pickedId = "") {
  const { tiles, credit, link } = await get("map");
  const camera = new Camera();
  const background = new Background(tiles);
  const drawing = svg("svg", { role: "img", "aria-label": "The crew, with north up" });
  const label = { tabIndex: 0, role: "group", "aria-label": "Map. Arrow keys move it." };
  const surface = h(".map-surface", label, background.element, drawing);
  const nobody = h("p.empty", may("supervisor") ? NO_POSITIONS : HIDDEN_POSITIONS);
  const origin = h("p.soft");
  const elsewhere = h("a", { target: "_blank", rel: "noreferrer" }, "Open in another map");
  const list = h(".entries");
  /** @type {Map<string, Row>} */
  let rows = new Map();

  /** @param {string} id */
  function pick(id) {
    pickedId = id;
    const tile = fleet.tiles.get(id);
    if (tile && isLocated(tile)) camera.reveal(project(tile));
    update();
  }

  function update() {
    /** @type {Tile[]} */
    const crew = [...fleet.tiles.values()].filter(isListed);
    crew.sort((a, b) => a.rank - b.rank || a.name.localeCompare(b.name));
    const located = crew.filter(isLocated);
    const chosen = located.find(({ id }) => id === pickedId) ?? located.at(0);
    nobody.hidden = Boolean(chosen) || !fleet.loaded;
    surface.hidden = !chosen;
    tools.hidden = !chosen;
    elsewhere.hidden = !chosen;
    setText(origin, chosen ? `Distance and true bearing from ${chosen.name}, nearest first.` : "");
    if (chosen) {
      draw(located, chosen);
      const address = link.replaceAll("{latitude}", chosen.latitude_deg);
      elsewhere.setAttribute("href", address.replaceAll("{longitude}", chosen.longitude_deg));
    }
    /** @param {Tile} tile */
    const awayM = (tile) => (chosen && isLocated(tile) ? way(chosen, tile).distanceM : 1e9);
    crew.sort((a, b) => Number(b === chosen) - Number(a === chosen) || awayM(a) - awayM(b));
    rows = new Map(crew.map(({ id }) => [id, rows.get(id) ?? new Row(() => pick(id))]));
    for (const tile of crew) rows.get(tile.id)?.update(tile, chosen);
    refill(list, [...rows.keys()], () => [...rows.values()].map((row) => row.element));
  }

  /** @param {Located[]} located @param {Located} chosen */
  function draw(located, chosen) {
    camera.widthPx = surface.clientWidth;
    camera.heightPx = surface.clientHeight;
    if (!camera.widthPx) return; // The page is not laid out yet.
    const ids = located.map(({ id }) => id).sort();
    camera.follow([...located.map(project), ...trailOf(chosen)], ids.join());
    background.draw(camera);
    drawing.replaceChildren(...drawCrew(camera, located, chosen.id, fleet.nowUs));
  }

  /** @param {Node | string} content @param {string} name @param {() => void} change */
  function tool(content, name, change) {
    const act = () => {
      change();
      update();
    };
    return button(content, act, "", { "aria-label": name });
  }

  const tools = h(
    ".row.map-tools",
    tool(icon("plus"), "Zoom in", () => camera.zoom(2)),
    tool(icon("minus"), "Zoom out", () => camera.zoom(0.5)),
    tool("Show all", "Show all", () => camera.showAll()),
  );
  steer(surface, camera, update, pick);
  const resizing = new ResizeObserver(update);
  resizing.observe(surface);
  signal.addEventListener("abort", () => resizing.disconnect());
  fleet.watch(update, signal);
  const map = h(".card.map", surface, nobody, tools, tiles && credit && h("small.credit", credit));
  return [pageHead("Map", ""), h(".crew-map", map, card(["Crew", elsewhere], origin, list))];
}

const NO_POSITIONS = "Nobody on watch has sent a position. A phone or a tracker can send one.";
const HIDDEN_POSITIONS = "Your role sees where somebody is only while they need help.";

/** A viewer must not take a hidden position for a missing one. @param {Tile} tile */
const isListed = (tile) =>
  tile.presence !== "off" && (may("supervisor") || isLocated(tile) || Boolean(tile.place));

class Row {
  #name = h("b");
  #state = h("span");
  #away = h("b.unbroken");
  #where = h("small");

  /** @param {() => void} onPick */
  constructor(onPick) {
    const heading = h("span.row", this.#name, this.#state);
    this.element = button([h("span", heading, this.#where), this.#away], onPick, ".entry");
  }

  /** @param {Tile} tile @param {Located} [chosen] */
  update(tile, chosen) {
    const { nowUs } = fleet;
    let away = "";
    if (chosen && isLocated(tile) && tile !== chosen) {
      const { distanceM, bearingDeg } = way(chosen, tile);
      away = distance(distanceM) + (distanceM < 1 ? "" : ` · ${bearing(bearingDeg)}`);
    }
    const isOld = isLocated(tile) && oldness(tile, nowUs) !== "";
    setText(this.#name, tile.name);
    setText(this.#away, away);
    setText(this.#where, whereabouts(tile, nowUs) || "No position");
    refill(this.#state, stateOf(tile), () => badge(stateOf(tile)));
    this.element.classList.toggle("old", isOld);
    this.element.ariaPressed = String(tile === chosen);
  }
}
