// A running watch's trends against its baseline, read from the history every few seconds.

import { get, newestOnly, path } from "./api.js";
import { button, card, fill, h, refill, setText } from "./dom.js";
import { explain } from "./failures.js";
import { TimelineView } from "./plots/timeline.js";

const TRENDS_EVERY_MS = 15_000;
const SPANS = [
  ["10 min", 600],
  ["1 h", 3600],
  ["Whole watch", null],
];

/** `current` gives the wearer's newest detail. */
export function trendsCard(current, signal) {
  const [view, spans, problem] = [new TimelineView(), h(".segments"), h("p.empty")];
  const fetchNewest = newestOnly(get);
  let lastS = SPANS[0][1];

  async function load() {
    refill(spans, lastS, () =>
      SPANS.map(([name, seconds]) => {
        const choose = () => {
          lastS = seconds;
          load();
        };
        return button(name, choose, "", { ariaPressed: seconds === lastS });
      }),
    );
    const { id, watch_id, start_us, baseline: usual } = current();
    try {
      const route = path`history/${id}/watches/${watch_id || "none"}/timeline`;
      const timeline = await fetchNewest(route, { last_s: lastS, bins: 600 });
      const baselines = usual && {
        "cardiac.heart_rate_bpm": [usual.heart_rate_bpm, usual.heart_rate_sd_bpm],
        "respiration.breath_rate_per_min": usual.breath_rate_per_min && [
          usual.breath_rate_per_min,
          usual.breath_rate_sd_per_min ?? 0,
        ],
      };
      view.show(timeline, { baselines: baselines ?? {}, startUs: start_us });
      setText(problem, "");
    } catch (error) {
      fill(view.element);
      setText(
        problem,
        error.status === 404 ? "Nothing of this watch is recorded yet." : explain(error),
      );
    }
  }

  load();
  const timer = setInterval(() => document.hidden || load(), TRENDS_EVERY_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  return card(["Trends", spans], problem, view.element);
}
