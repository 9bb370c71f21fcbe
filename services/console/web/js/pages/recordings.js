// Who has history, and their watches.

import { get, path } from "../api.js";
import { button, card, fill, h, pageHead, refill, table } from "../dom.js";
import { exportLabelled, exportTables, importRecording } from "../exports.js";
import { dateAndTime, duration, title } from "../format.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";

export async function recordingsPage(signal, wanted) {
  const ids = await get("history");
  const id = wanted ?? ids[0];
  const head = pageHead(
    "Recordings",
    "Play back any watch, code it, and export it.",
    button([icon("down"), "Export labelled"], () => exportLabelled()),
    button([icon("up"), "Import"], () => importRecording(wanted), ".primary"),
  );
  if (!id)
    return [head, h(".card.empty", "Nothing is recorded yet. Start a watch, or import a file.")];

  const [people, name] = [h("nav.people"), h("span")];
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

  const rows = (await get(path`history/${id}/watches`)).map((watch) => [
    dateAndTime(watch.start_us),
    duration(watch.duration_s),
    [title(watch.profile), watch.imported && h("span.tag", "imported")],
    h(
      ".row.end",
      button("Export", () => exportTables(id, { watchId: watch.id }), ".small"),
      h("a.button.small.primary", { href: path`#/player/${id}/${watch.id}` }, icon("play"), "Play"),
    ),
  ]);
  const watches = card(
    [name, button([icon("down"), "Export by time"], () => exportTables(id), ".small")],
    table(["Began", "Length", "Profile", ""], rows, "No watch is recorded."),
  );
  return [head, h(".master", h(".card.stack", search, people), watches)];
}
