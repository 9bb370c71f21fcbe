// Behaviour codes and the questionnaire, for the selected stretch.

import { get, path, send } from "../api.js";
import { button, card, field, fill, form, h } from "../dom.js";
import { exportLabelled } from "../exports.js";
import { clock, parseClock, title } from "../format.js";
import { icon } from "../icons.js";

const SCALES = ["stress", "workload", "pleasure", "arousal", "dominance"];
const TRAINED_CODES = ["rest", "stress", "load", "pleasant", "unpleasant"];

/** `onLabels` is told of the watch's labels whenever they change. */
export function coding(route, playhead, ids, labels, onLabels) {
  const [list, codes] = [h(".entries"), h("datalist", { id: "codes" })];
  const ends = ["From", "To"].map((name, end) => {
    const input = h("input", { required: true, placeholder: "m:ss", inputMode: "decimal" });
    input.onchange = () => {
      const [startS, endS] = typed();
      if (startS < endS) playhead.select(startS, endS);
    };
    const label = `${end ? "End" : "Start"} here (${end ? "O" : "I"})`;
    const here = button("Here", () => playhead.mark(end, playhead.timeS), "", {
      title: label,
      "aria-label": label,
    });
    return { input, element: h(".row.bottom.joined", field(name, input), here) };
  });
  const typed = () => ends.map(({ input }) => parseClock(input.value));
  const showSelection = () =>
    ends.forEach(
      ({ input }, end) =>
        (input.value = playhead.selection ? clock(playhead.selection[end], true) : ""),
    );
  playhead.on("selection", showSelection);

  const content = [
    h(
      ".pair",
      ends.map((end) => end.element),
    ),
    field(
      "Behaviour code",
      h("input", { name: "code", list: "codes", maxLength: 80, autocomplete: "off" }),
    ),
    codes,
    h(
      "details",
      h("summary", "Questionnaire ", h("small", "1 is least, 9 most")),
      SCALES.map(scaleRow),
    ),
    field("Note", h("input", { name: "note", maxLength: 1000, autocomplete: "off" })),
  ];
  const editor = form(content, "Add label", async ({ code, note, ...given }) => {
    const [start_s, end_s] = typed();
    if (Number.isNaN(start_s + end_s))
      throw new Error("Write both times as m:ss, or drag on the timeline.");
    const answers = Object.fromEntries(
      Object.entries(given).map(([name, value]) => [name, Number(value)]),
    );
    await send("POST", `${route}/labels`, { start_s, end_s, code, note, answers });
    editor.reset();
    showSelection();
    await reload();
  });

  async function reload() {
    labels = await get(`${route}/labels`);
    show();
  }

  function show() {
    const used = new Set([...labels.map((label) => label.code), ...TRAINED_CODES]);
    fill(
      codes,
      [...used].map((code) => code && new Option(code)),
    );
    fill(list, labels.length ? labels.map(entry) : h("p.soft", "Nothing is coded yet."));
    exporter.disabled = !labels.length;
    onLabels(labels);
  }

  function entry({ id, start_s, end_s, code, answers, note, by }) {
    const answered = Object.entries(answers).map((pair) => pair.join(" "));
    const open = () => {
      playhead.select(start_s, end_s);
      playhead.seek(start_s);
    };
    const remove = () => send("DELETE", route + path`/labels/${id}`).then(reload);
    const about = [`${clock(start_s)} to ${clock(end_s)}`, by, note].filter(Boolean).join(" · ");
    return h(
      ".entry",
      button([[code, ...answered].filter(Boolean).join(", "), h("small", about)], open, ".plain"),
      button(icon("cross"), remove, ".small.quiet", { "aria-label": "Remove label" }),
    );
  }

  const names = () => [...new Set(labels.flatMap((label) => label.names))].sort();
  const exporter = button(
    [icon("down"), "Export labelled"],
    () => exportLabelled({ ...ids, names: names() }),
    ".small",
  );
  show();
  return [card("Code a stretch", editor), card(["Labels", exporter], list)];
}

/** Nine radio buttons. Tapping the chosen one again takes the answer back. */
function scaleRow(name) {
  const choices = Array.from({ length: 9 }, (_, index) => {
    const value = String(index + 1);
    const input = h("input", {
      type: "radio",
      name,
      value,
      "aria-label": `${title(name)} ${value}`,
    });
    let wasChosen = false;
    input.onpointerdown = () => (wasChosen = input.checked);
    input.onclick = () => {
      input.checked = !wasChosen;
      wasChosen = false;
    };
    return h("label", input, h("span", value));
  });
  return h(
    ".scale",
    { role: "radiogroup", "aria-label": title(name) },
    h("span", title(name)),
    choices,
  );
}
