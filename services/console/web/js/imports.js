// Brings a recording into the history, and takes a wrong one out again.

import { get, newId, path, send } from "./api.js";
import { ask, field, h, select, setText, toast } from "./dom.js";
import { explain } from "./failures.js";
import { dateAndTime, duration, title } from "./format.js";
import { fleet } from "./live.js";

/** @typedef {{step: keyof typeof STEPS, share: number | null}} State */
/** @typedef {{watch_id: string, is_new: boolean, notes: string[]}} Imported */
/** @typedef {Record<string, string> & {file: File}} Values */

const POLL_MS = 500;
const STEPS = {
  uploading: "Uploading",
  waiting: "Waiting for another import to end",
  reading: "Reading the file",
  analysing: "Analysing",
};
/** The field that stands for each option of `buddyline import`, which its messages name.
 * @type {Record<string, string>} */
const FIELDS = {
  start: "Began at",
  rate: "Rate",
  column: "Columns",
  unit: "Units",
  timezone: "Time zone",
};

export async function importRecording(wearerId = "") {
  const [{ profiles, placements }, recorded] = await Promise.all([get("choices"), get("history")]);
  const [wearer, reading, progress] = [wearerField(wearerId, recorded), readingFields(), meter()];
  /** @type {(name: string, values: string[]) => HTMLElement} */
  const choice = (name, values) =>
    select([["", "As enrolled"], ...values.map((value) => [value, title(value)])], { name });
  const content = [
    field(
      "Recording",
      h("input", { name: "file", type: "file", required: true }),
      "One file, or a zip of a folder.",
    ),
    wearer.elements,
    h(
      ".pair",
      field("Profile", choice("profile", profiles)),
      field("Worn at", choice("placement", placements)),
    ),
    field(
      FIELDS.start,
      h("input", { name: "start", type: "datetime-local", step: 1 }),
      "Needed only if the file has no date of its own.",
    ),
    reading,
    progress.element,
  ];

  /** @type {(values: Values, cancelled: AbortSignal) => Promise<void>} */
  async function submit({ file, start, column, unit, ...rest }, cancelled) {
    const id = wearer.chosenId();
    const query = {
      ...rest,
      wearer_id: id,
      start: start && new Date(start).toISOString(),
      column: pairsIn(column),
      unit: pairsIn(unit),
    };
    try {
      const imported = await upload(file, query, progress.show, cancelled);
      if (imported && !cancelled.aborted) openInPlayer(id, imported);
      else await takeBack(id, imported);
    } catch (error) {
      const message = explain(error);
      if (cancelled.aborted) toast(`The import may not be cancelled. ${message}`, "failed");
      reading.open ||= /--(rate|column|unit|timezone)\b/.test(message);
      throw new Error(withFieldNames(message));
    } finally {
      progress.element.hidden = true;
    }
  }
  ask("Import a recording", content, "Import", submit);
}

/** @param {string} wearerId
 * @param {{id: string, start_us: number, duration_s: number}} watch
 * @param {() => unknown} onRemoved */
export function removeImport(wearerId, { id, start_us, duration_s }, onRemoved) {
  const what = `${duration(duration_s)} of ${fleet.nameOf(wearerId)} from ${dateAndTime(start_us)}`;
  const content = h("p", `The import of ${what} leaves the history, with its labels.`);
  ask("Remove this import?", content, "Remove", async () => {
    await remove(wearerId, id);
    toast("The import is removed.");
    await onRemoved();
  });
}

/** @type {(wearerId: string, watchId: string) => Promise<unknown>} */
const remove = (wearerId, watchId) => send("DELETE", path`history/${wearerId}/watches/${watchId}`);

/** Takes an id or a name. An unknown one may be a slip, so it must be confirmed as new.
 * @param {string} value
 * @param {string[]} recorded */
function wearerField(value, recorded) {
  const everyone = () => [...new Set([...fleet.tiles.keys(), ...recorded])];
  const input = h("input", { name: "wearer_id", list: "wearers", required: true, value });
  const isNew = h("input", { type: "checkbox" });
  const question = h("label.row", { hidden: true }, isNew, "This is somebody new");
  input.oninput = () => {
    isNew.checked = false;
  };

  function chosenId() {
    const text = input.value.trim();
    if (everyone().includes(text)) return text;
    const found = everyone().filter((id) =>
      [id, fleet.nameOf(id)].some((name) => name.toLowerCase() === text.toLowerCase()),
    );
    if (found.length > 1) throw new Error(`Several are called “${text}”: ${found.join(", ")}.`);
    if (found.length || isNew.checked) return found[0] ?? text;
    question.hidden = false;
    throw new Error(`Nobody is called “${text}”. Check the spelling, or tick “somebody new”.`);
  }

  const options = everyone().map((id) => new Option(fleet.nameOf(id), id));
  const elements = [
    field("Wearer", input, "Their id or name."),
    h("datalist", { id: "wearers" }, options),
    question,
  ];
  return { elements, chosenId };
}

function readingFields() {
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const rate = h("input", { name: "rate", type: "number", min: 0, step: "any" });
  const zone = h("input", { name: "timezone", value: timeZone });
  const fields = [
    h(
      ".pair",
      field(FIELDS.rate, rate, "Rows a second, if it has no times."),
      field(FIELDS.timezone, zone, "If the file's times name none."),
    ),
    field(
      FIELDS.column,
      h("input", { name: "column" }),
      "What each holds, by name or number: 1=time, Lead 2=ecg, 3=ignore.",
    ),
    field(FIELDS.unit, h("input", { name: "unit" }), "For example: time=ms, acc=m/s2."),
  ];
  return h("details", h("summary", "Rate, columns and units"), h(".stack", fields));
}

function meter() {
  const [bar, step] = [h("progress", { "aria-label": "Progress" }), h("span", { role: "status" })];
  const percent = h("span");
  const element = h(".field", { hidden: true }, h("span", step, percent), bar);

  /** @param {State} state */
  function show(state) {
    element.hidden = false;
    setText(step, STEPS[state.step]);
    setText(percent, state.share === null ? "" : `: ${Math.floor(state.share * 100)}%`);
    if (state.share === null) bar.removeAttribute("value");
    else bar.value = state.share;
  }
  return { element, show };
}

/** Gives null if the server has cancelled the import.
 * @param {File} file
 * @param {object} query
 * @param {(state: State) => void} show
 * @param {AbortSignal} cancelled
 * @returns {Promise<Imported | null>} */
async function upload(file, query, show, cancelled) {
  const [id, sending] = [newId(), new AbortController()];
  const route = path`imports/${id}`;
  let isRunning = true;
  /** Both fail until the server has seen the upload begin, so they are asked again. */
  const poll = () =>
    (cancelled.aborted
      ? send("DELETE", route).then(() => sending.abort())
      : get(route).then((state) => isRunning && show(state))
    ).catch(() => {});
  const timer = setInterval(poll, POLL_MS);
  cancelled.addEventListener("abort", () => isRunning && poll());
  show({ step: "uploading", share: 0 });
  try {
    const whole = { ...query, name: file.name, import_id: id };
    return await send("POST", "imports", file, whole, sending.signal);
  } catch (error) {
    const isRefused = /** @type {{status?: number}} */ (error).status === 400;
    if (cancelled.aborted && (sending.signal.aborted || isRefused)) return null;
    throw error;
  } finally {
    isRunning = false;
    clearInterval(timer);
  }
}

/** An import may end in the moment of its cancelling.
 * @type {(wearerId: string, imported: Imported | null) => Promise<void>} */
async function takeBack(wearerId, imported) {
  if (imported?.is_new) await remove(wearerId, imported.watch_id);
  toast("The import is cancelled.");
}

/** @type {(wearerId: string, imported: Imported) => void} */
function openInPlayer(wearerId, { watch_id, is_new, notes }) {
  const outcome = is_new ? "Imported." : "The history held this already.";
  toast(withFieldNames([outcome, ...notes].join(" ")), notes.length ? "note" : "done");
  location.hash = path`#/player/${wearerId}/${watch_id}`;
}

/** @param {string} text */
const pairsIn = (text) => text.split(/[,;]/).map((pair) => pair.trim());

/** @param {string} message */
const withFieldNames = (message) =>
  message
    .replace(/ \(--start [^)]*\)/, " under --start")
    .replace(/(?<=--column \S+) --column/g, ",")
    .replace(/--(\w+)/g, (option, name) => (name in FIELDS ? `“${FIELDS[name]}”` : option));
