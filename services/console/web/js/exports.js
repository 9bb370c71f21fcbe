// The dialogs that take files out of the history and bring them in.

import { download, get, path, send } from "./api.js";
import { ask, field, h, select, toast } from "./dom.js";
import { localInput, title } from "./format.js";
import { fleet } from "./live.js";

const moment = (name, timeUs) =>
  h("input", { name, type: "datetime-local", step: 1, value: timeUs ? localInput(timeUs) : "" });

const iso = (local) => local && new Date(local).toISOString();

/** `range` is two UTC times in microseconds, with which the dialog begins. */
export function exportTables(wearerId, { watchId, range = [] } = {}) {
  const formats = [
    ["csv", "CSV: the tables of analyze"],
    ["parquet", "Parquet: the same, and raw frames"],
  ];
  const content = [
    field("Format", select(formats, { name: "format" })),
    h(
      ".pair",
      field("From", moment("start", range[0])),
      field("To", moment("end", range[1] + 999_999)),
    ),
    h("small", `Leave both empty for ${watchId ? "the whole watch" : "all of their history"}.`),
  ];
  ask(`Export: ${fleet.nameOf(wearerId)}`, content, "Download", ({ format, start, end }) =>
    download(path`history/${wearerId}/export`, {
      format,
      start: iso(start),
      end: iso(end),
      watch_id: watchId,
    }),
  );
}

/** Without a wearer it covers everyone, and the label is typed. */
export function exportLabelled({ wearerId, watchId, names } = {}) {
  const scopes = [
    ["watch", "This watch"],
    ["wearer", "All of this wearer's watches"],
    ["all", "Everyone"],
  ];
  const label = names
    ? select([["", "All labels"], ...names], { name: "label" })
    : h("input", { name: "label", placeholder: "All labels" });
  const content = [
    h(
      "p",
      "Signals, labels and each stretch's tables, in the form that ",
      h("code", "buddyline train --data"),
      " takes.",
    ),
    field("Code or answer", label),
    wearerId && field("From", select(scopes, { name: "scope" })),
  ];
  ask("Export labelled stretches", content, "Download", ({ label, scope }) =>
    download("labelled", {
      label,
      wearer_id: scope === "all" ? null : wearerId,
      watch_id: scope === "watch" ? watchId : null,
    }),
  );
}

export async function importRecording(wearerId = "") {
  const { profiles, placements } = await get("choices");
  const choice = (name, values) =>
    select([["", "As enrolled"], ...values.map((v) => [v, title(v)])], { name });
  const known = [...fleet.tiles.values()].map((tile) => new Option(tile.name, tile.id));
  const progress = h("small", { role: "status" });
  const content = [
    field(
      "Recording",
      h("input", { name: "file", type: "file", required: true }),
      "One file, or a zip of a folder.",
    ),
    field(
      "Wearer id",
      h("input", { name: "wearer_id", list: "wearers", required: true, value: wearerId }),
    ),
    h("datalist", { id: "wearers" }, known),
    h(
      ".pair",
      field("Profile", choice("profile", profiles)),
      field("Worn at", choice("placement", placements)),
    ),
    field("Began at", moment("start"), "Needed only if the file has no date of its own."),
    progress,
  ];
  ask("Import a recording", content, "Import", async ({ file, start, ...query }) => {
    progress.textContent = "Uploading and analysing. An hour of signal takes some seconds.";
    const { timeZone: timezone } = Intl.DateTimeFormat().resolvedOptions();
    const upload = send("POST", "imports", file, {
      ...query,
      name: file.name,
      start: iso(start),
      timezone,
    });
    const { watch_id, is_new, notes } = await upload.finally(() => (progress.textContent = ""));
    toast(
      [is_new ? "Imported." : "The history held this already.", ...notes].join(" "),
      notes.length ? "note" : "done",
    );
    location.hash = path`#/player/${query.wearer_id}/${watch_id}`;
  });
}
