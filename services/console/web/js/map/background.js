// Map tiles from the operator's address. Without them the map works all the same.

import { h } from "../dom.js";
import { TILE_PX } from "./camera.js";

const DEEPEST_ZOOM = 18;

export class Background {
  element = h(".map-background");
  /** @type {Map<string, HTMLImageElement>} */
  #images = new Map();

  /** @param {string} template An address with {z}, {x} and {y}, or nothing. */
  constructor(template) {
    this.template = template;
  }

  /** @param {import("./camera.js").Camera} camera */
  draw({ centre, worldPx, widthPx, heightPx }) {
    if (!this.template) return;
    const zoom = Math.min(DEEPEST_ZOOM, Math.round(Math.log2(worldPx / TILE_PX)));
    const count = 2 ** zoom;
    const sizePx = worldPx / count;
    const leftPx = centre.x * worldPx - widthPx / 2;
    const topPx = centre.y * worldPx - heightPx / 2;
    const before = this.#images;
    this.#images = new Map();
    for (let y = Math.max(0, Math.floor(topPx / sizePx)); y < count; y++) {
      if (y * sizePx > topPx + heightPx) break;
      for (let x = Math.floor(leftPx / sizePx); x * sizePx < leftPx + widthPx; x++) {
        const key = `${zoom}/${x}/${y}`;
        const image = before.get(key) ?? this.#fetch(zoom, ((x % count) + count) % count, y);
        image.style.left = `${Math.floor(x * sizePx - leftPx)}px`;
        image.style.top = `${Math.floor(y * sizePx - topPx)}px`;
        image.style.width = `${Math.ceil(sizePx)}px`;
        this.#images.set(key, image);
        before.delete(key);
      }
    }
    for (const image of before.values()) image.remove();
  }

  /** @param {number} zoom @param {number} x @param {number} y */
  #fetch(zoom, x, y) {
    const image = new Image();
    image.alt = "";
    image.referrerPolicy = "origin"; // Public tile servers refuse requests that name no site.
    image.onerror = () => image.remove();
    image.src = this.template
      .replace("{z}", `${zoom}`)
      .replace("{x}", `${x}`)
      .replace("{y}", `${y}`);
    this.element.append(image);
    return image;
  }
}
