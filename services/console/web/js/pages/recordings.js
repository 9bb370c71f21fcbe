// Who has history, and their watches.

import { get, path } from "../api.js";
import { button, card, fill, h, pageHead, refill, table } from "../dom.js";
import { exportLabelled, exportTables } from "../exports.js";
import { dateAndTime, duration, title } from "../format.js";
import { icon } from "../icons.js";
import { importRecording, removeImport } from "../imports.js";
import { fleet } from "../live.js";
import { eventColour } from "../plots/timeline.js";

export async function recordingsPage(signal, wanted) {
  let ids = await get("history");
  const id = wanted ?? ids[0];
  const head = pageHead(
    "Recordings",
    "Play back any watch, code it, and export it.",
    h("a.button", { href: "#/dives" }, "Dive log"),
    button([icon("down"), "Export labelled"], () => exportLabelled()),
    button([icon("up"), "Import"], () => importRecording(wanted), ".primary"),
  );
  if (!id)
    return [head, h(".card.empty", "Nothing is recorded yet. Start a watch, or import a file.")];

  const [people, name] = [h("nav.people", { "aria-label": "Wearers" }), h("span")];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  search.oninput = () => {
    const text = search.value.trim().toLowerCase();
    const found = ids
      .map((own) => [fleet.nameOf(own), own])
      .filter((names) => names.join(" ").toLowerCase().includes(text));
    refill(people, found, () =>
      found.map(([shown, own]) =>
        h(
          "a",
          { href: path`#/recordings/${own}`, "aria-current": own === id ? "page" : undefined },
          shown,
        ),
      ),
    );
    fill(name, fleet.nameOf(id));
  };
  fleet.watch(search.oninput, signal);

  const list = h("");
  const row = (watch) => [
    dateAndTime(watch.start_us),
    watch.alerts.length ? watch.alerts.map(alertMark) : h("span.soft", "None raised"),
    duration(watch.duration_s),
    [title(watch.profile), watch.imported && h("span.tag", "imported")],
    h(
      ".row.end",
      watch.imported && button("Remove", () => removeImport(id, watch, reload), ".small"),
      button("Export", () => exportTables(id, { watchId: watch.id }), ".small"),
      h("a.button.small.primary", { href: path`#/player/${id}/${watch.id}` }, icon("play"), "Play"),
    ),
  ];
  async function showWatches() {
    const found = await get(path`history/${id}/watches`).catch((error) => {
      if (error.status === 404) return [];
      throw error;
    });
    const titles = ["Began", "Alerts", "Length", "Profile", ""];
    fill(list, table(titles, found.map(row), "Nothing is recorded for this wearer."));
    exporter.hidden = !found.length;
  }
  async function reload() {
    ids = await get("history");
    search.oninput();
    await showWatches();
  }

  const exporter = button([icon("down"), "Export by time"], () => exportTables(id), ".small");
  await showWatches();
  return [head, h(".master", h(".card.stack", search, people), card([name, exporter], list))];
}

const alertMark = ({ condition, priority, count }) =>
  h(
    ".unbroken",
    h(`span.mark.${eventColour({ priority })}`, "▲"),
    title(condition),
    count > 1 && ` ×${count}`,
    h("span.soft", ` · ${priority}`),
  );
