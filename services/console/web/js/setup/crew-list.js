// A whole crew from a spreadsheet, with a preview of what it would change.

import { newestOnly, send } from "../api.js";
import { field, fill, h, select, table, toast } from "../dom.js";
import { explain } from "../failures.js";
import { count } from "../format.js";

/** @typedef {{id: string, name: string, is_new: boolean, changes: string[], warnings: string[]}} Planned */
/** @typedef {{wearers: Planned[], unchanged: number, notes: string[], code_page: string | null, version: string}} Preview */

/** As Base64 it must fit into the server's 1 MiB. */
const MOST_KB = 750;

/** @param {import("./forms.js").Change} change @param {Record<string, string>} codePages */
export function uploadCrew(change, codePages) {
  const file = h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true });
  const codePage = select(Object.entries(codePages));
  const hint = "This is a guess. If a name below is misspelt, choose another.";
  const letters = Object.assign(field("Letters", codePage, hint), { hidden: true });
  const summary = h("p", { role: "status" });
  const shown = h(".stack.preview");
  /** The request whose outcome is on the screen. @type {object | null} */
  let previewed = null;

  /** @type {(code_page?: string) => Promise<[object, Preview]>} */
  const load = newestOnly(async (/** @type {string=} */ code_page) => {
    const body = { file: await asBase64(file.files[0]), code_page, skip_unknown_columns: true };
    return [body, await send("POST", "wearers.csv/preview", body)];
  });

  /** @param {object | null} request @param {string} text @param {unknown} [content] */
  function show(request, text, content) {
    previewed = request;
    summary.textContent = text;
    fill(shown, content);
    file.form.querySelector("button.primary").disabled = !request;
  }

  async function preview() {
    const chosen = letters.hidden ? undefined : codePage.value;
    if (!shown.isConnected) return;
    show(null, "Reading the file…");
    try {
      const [body, found] = await load(chosen);
      letters.hidden = !found.code_page;
      codePage.value = found.code_page;
      show({ ...body, version: found.version }, summarise(found), details(found));
    } catch (error) {
      show(null, "", h("p.error", { role: "alert" }, explain(error)));
    }
  }

  codePage.onchange = preview;
  // Or choosing the same file again, once it is mended, would not count as a change.
  file.onclick = () => {
    file.value = "";
    show(null, "");
  };
  file.onchange = () => {
    letters.hidden = true;
    if (file.files.length) preview();
  };
  const help = h(
    "p",
    "One line names the columns: Id and any of Name, Team, Profile, Worn at, Age and the limits. ",
    "Known ids are changed, and an empty cell changes nothing.",
  );
  const content = [help, field("File", file), letters, summary, shown];
  change("Wearers from a spreadsheet", content, "Apply", async () => {
    const { added, changed } = await send("POST", "wearers.csv", previewed).catch(async (error) => {
      if (error.status === 409) await preview();
      throw error;
    });
    toast(`Added ${count(added, "wearer")} and changed ${changed}.`);
  });
  show(null, "");
}

/** @param {Preview} preview */
function summarise({ wearers, unchanged }) {
  const added = wearers.filter((wearer) => wearer.is_new).length;
  const others = `changes ${wearers.length - added} and leaves ${unchanged} as they are`;
  return `This adds ${count(added, "wearer")}, ${others}.`;
}

/** @param {Preview} preview */
function details({ wearers, notes }) {
  /** @param {string} text */
  const warning = (text) => h("p.warning", text);
  const rows = wearers.map((wearer) => [
    [wearer.name, wearer.is_new && h("span.tag", "new"), h("small", wearer.id)],
    [wearer.changes.join("; "), wearer.warnings.map(warning)],
  ]);
  return [notes.map(warning), rows.length > 0 && table(["Wearer", "Change"], rows)];
}

/** @param {File} file */
async function asBase64(file) {
  if (file.size > MOST_KB * 1000) {
    throw new Error(`The file is larger than ${MOST_KB} kB. Save the crew's sheet on its own.`);
  }
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Error("The file has changed or gone. Choose it again.");
  });
  return btoa(Array.from(new Uint8Array(bytes), (byte) => String.fromCharCode(byte)).join(""));
}
