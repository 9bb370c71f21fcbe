// The raw signals around the playhead.

import { get } from "../api.js";
import { card, h, setText } from "../dom.js";
import { explain } from "../failures.js";
import { WavesView } from "../plots/waves.js";

const HALF_S = 5;
const AHEAD_S = 50;
const RETRY_MS = 2000;

/** `onWaves` is told which waves each loaded stretch holds. */
export function signals(route, playhead, onWaves) {
  const view = new WavesView("No waveform was recorded here.");
  const problem = h("p.error");
  let [loaded, loading] = [[0, 0], false];

  async function update() {
    const { timeS, playing, signal } = playhead;
    view.draw(timeS - HALF_S, timeS + HALF_S);
    const neededS = timeS + (playing ? 3 * HALF_S : HALF_S);
    if (loading || signal.aborted || (loaded[0] <= timeS - HALF_S && neededS <= loaded[1])) return;
    loading = true;
    const [start_s, end_s] = [Math.floor(timeS) - 2 * HALF_S, Math.floor(timeS) + AHEAD_S];
    try {
      const { waves, beats_s, marks } = await get(`${route}/waves`, { start_s, end_s });
      view.clear();
      view.add(waves, beats_s, Infinity, marks);
      loaded = [start_s, end_s];
      setText(problem, "");
      onWaves(waves);
    } catch (error) {
      setText(problem, explain(error));
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    loading = false;
    update();
  }

  playhead.on("time", update);
  const cursor = h(".surface.still", h(".cursor.middle"));
  const head = ["Signals", h("small", `raw, ${HALF_S} s either side`)];
  return card(head, problem, h(".overlaid", view.element, cursor));
}
