// The player's timeline: tap to go there, drag to select, and zoom.

import { get, newestOnly } from "../api.js";
import { button, card, h, toast } from "../dom.js";
import { explain } from "../failures.js";
import { icon } from "../icons.js";
import { scale } from "../plots/canvas.js";
import { TimelineView } from "../plots/timeline.js";

const SHORTEST_S = 20;
const DRAG_PX = 5;

export function overview(route, playhead, whole) {
  const view = new TimelineView();
  const [cursor, selected] = [h(".cursor"), h(".selected")];
  const surface = h(".surface", selected, cursor);
  const load = newestOnly((query) => get(`${route}/timeline`, query));
  let [timeline, labels, wanted] = [whole, [], [whole.start_s, whole.end_s]];
  const percent = (timeS) => scale(timeline.start_s, timeline.end_s, 0, 100)(timeS);

  function place() {
    const { timeS, selection } = playhead;
    cursor.style.left = `${percent(timeS)}%`;
    selected.hidden = !selection;
    if (selection) {
      const [left, right] = selection.map(percent);
      Object.assign(selected.style, { left: `${left}%`, width: `${right - left}%` });
    }
    view.read(timeS);
  }

  function draw() {
    view.show(timeline, { labels });
    place();
  }

  async function zoom(middleS, lengthS) {
    lengthS = Math.min(whole.end_s, Math.max(SHORTEST_S, lengthS));
    const startS = Math.min(Math.max(0, middleS - lengthS / 2), whole.end_s - lengthS);
    wanted = [startS, startS + lengthS];
    try {
      timeline = await load({ start_s: wanted[0], end_s: wanted[1] });
      draw();
    } catch (error) {
      toast(explain(error), "failed");
    }
  }

  const lengthS = () => wanted[1] - wanted[0];
  const zoomIn = () => {
    const [startS, endS] = playhead.selection ?? [];
    if (1.5 * (endS - startS) < lengthS()) zoom((startS + endS) / 2, 1.2 * (endS - startS));
    else zoom(playhead.timeS, lengthS() / 3);
  };

  surface.onpointerdown = (down) => {
    const { left, right } = surface.getBoundingClientRect();
    const timeAt = (event) => scale(left, right, timeline.start_s, timeline.end_s)(event.clientX);
    let dragged = false;
    surface.setPointerCapture(down.pointerId);
    surface.onpointermove = (event) => {
      dragged ||= Math.abs(event.clientX - down.clientX) > DRAG_PX;
      if (dragged) playhead.select(timeAt(down), timeAt(event));
    };
    surface.onpointerup = (event) => playhead.seek(Math.min(timeAt(down), timeAt(event)));
    surface.onlostpointercapture = () => (surface.onpointermove = surface.onpointerup = null);
  };
  playhead.on("selection", place);
  playhead.on("time", () => {
    const { timeS } = playhead;
    if (timeS < wanted[0] || timeS > wanted[1] + 1e-3) zoom(timeS + 0.4 * lengthS(), lengthS());
    place();
  });

  const tools = h(
    ".segments",
    button(icon("minus"), () => void zoom(playhead.timeS, lengthS() * 3), "", {
      "aria-label": "Zoom out",
    }),
    button(icon("plus"), zoomIn, "", { "aria-label": "Zoom in" }),
    button("All", () => void zoom(0, Infinity)),
  );
  const hint = h("small", "Tap to go there. Drag to select.");
  draw();
  return {
    element: card(["Timeline", hint, tools], h(".overlaid", view.element, surface)),
    showLabels(newLabels) {
      labels = newLabels;
      draw();
    },
  };
}
