// The dialogs that take files out of the history.

import { download, path } from "./api.js";
import { ask, field, h, select } from "./dom.js";
import { localInput } from "./format.js";
import { fleet } from "./live.js";

/** A time that is left as it was offered stays exact, also in the hour that the clocks repeat. */
function moment(name, timeUs) {
  const value = timeUs ? localInput(timeUs) : "";
  const input = h("input", { name, type: "datetime-local", step: 1, value });
  const offered = input.value;
  const timeMs = () => (input.value === offered ? Math.floor(timeUs / 1e6) * 1000 : input.value);
  input.iso = () => input.value && new Date(timeMs()).toISOString();
  return input;
}

/** `range` is two UTC times in microseconds, with which the dialog begins. */
export function exportTables(wearerId, { watchId, range = [] } = {}) {
  const formats = [
    ["csv", "CSV: the tables of analyze"],
    ["parquet", "Parquet: the same, and raw frames"],
  ];
  const [from, to] = [moment("start", range[0]), moment("end", range[1] + 999_999)];
  const content = [
    field("Format", select(formats, { name: "format" })),
    h(".pair", field("From", from), field("To", to)),
    h("small", `Leave both empty for ${watchId ? "the whole watch" : "all of their history"}.`),
  ];
  ask(`Export: ${fleet.nameOf(wearerId)}`, content, "Download", ({ format }, cancelled) =>
    download(
      path`history/${wearerId}/export`,
      { format, start: from.iso(), end: to.iso(), watch_id: watchId },
      cancelled,
    ),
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
      "Signals, labels, answers, notes and each stretch's tables, in the form that ",
      h("code", "buddyline train --data"),
      " takes.",
    ),
    field("Code or answer", label),
    wearerId && field("From", select(scopes, { name: "scope" })),
  ];
  ask("Export labelled stretches", content, "Download", ({ label, scope }, cancelled) =>
    download(
      "labelled",
      {
        label,
        wearer_id: scope === "all" ? null : wearerId,
        watch_id: scope === "watch" ? watchId : null,
      },
      cancelled,
    ),
  );
}
