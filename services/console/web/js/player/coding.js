// Behaviour codes and the questionnaire, for the selected stretch.

import { get, newId, path, send } from "../api.js";
import { ask, button, card, field, fill, form, h } from "../dom.js";
import { exportLabelled } from "../exports.js";
import { clock, parseClock, title } from "../format.js";
import { icon } from "../icons.js";

const SCALES = ["stress", "workload", "pleasure", "arousal", "dominance"];
const TRAINED_CODES = ["rest", "stress", "load", "pleasant", "unpleasant"];

/** `onLabels` is told of the watch's labels whenever they change. */
export function coding(route, playhead, ids, labels, onLabels, jump) {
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
    codes,
    labelFields(),
  ];
  let [id, tried] = [];
  const editor = form(content, "Add label", async (values) => {
    const label = labelOf(values, typed());
    // A second try after a lost answer has the same id, and so adds no second label.
    if (JSON.stringify(label) !== tried) [id, tried] = [newId(), JSON.stringify(label)];
    await send("POST", `${route}/labels`, { ...label, id });
    tried = null;
    editor.reset();
    showSelection();
    await reload();
  });

  function edit(label) {
    const inputs = [label.start_s, label.end_s].map((timeS) =>
      h("input", { required: true, inputMode: "decimal", value: clock(timeS, true) }),
    );
    const times = () => inputs.map(({ value }) => parseClock(value));
    const [start_s, end_s] = times();
    const shown = { ...label, start_s, end_s };
    const fields = [h(".pair", field("From", inputs[0]), field("To", inputs[1])), labelFields(label)];
    ask("Edit label", fields, "Save", async (values) => {
      const changes = Object.entries(labelOf(values, times())).filter(([name, value]) =>
        name === "answers"
          ? SCALES.some((scale) => value[scale] !== shown.answers[scale])
          : value !== shown[name],
      );
      await send("PATCH", route + path`/labels/${label.id}`, Object.fromEntries(changes));
      await reload();
    });
  }

  function remove(labelId, what) {
    ask("Remove this label?", h("p", what), "Remove", async () => {
      await send("DELETE", route + path`/labels/${labelId}`).catch((error) => {
        if (error.status !== 404) throw error;
      });
      await reload();
    });
  }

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

  function entry(label) {
    const { start_s, end_s, code, answers, note, by, changed_by } = label;
    const answered = Object.entries(answers).map((pair) => pair.join(" "));
    const open = () => {
      playhead.select(start_s, end_s);
      jump(start_s);
    };
    const name = [code, ...answered].filter(Boolean).join(", ");
    const stretch = `${clock(start_s)} to ${clock(end_s)}`;
    const about = [stretch, by, changed_by && `edited by ${changed_by}`, note];
    return h(
      ".entry",
      button([name, h("small", about.filter(Boolean).join(" · "))], open, ".plain"),
      button("Edit", () => edit(label), ".small.quiet", { "aria-label": "Edit label" }),
      button(icon("cross"), () => remove(label.id, `${name}, ${stretch}`), ".small.quiet", {
        "aria-label": "Remove label",
      }),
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

function labelFields({ code = "", answers = {}, note = "" } = {}) {
  const text = (properties) => h("input", { autocomplete: "off", ...properties });
  return [
    field("Behaviour code", text({ name: "code", list: "codes", maxLength: 80, value: code })),
    h(
      "details",
      { open: Object.keys(answers).length > 0 },
      h("summary", "Questionnaire ", h("small", "1 is least, 9 most")),
      SCALES.map((name) => scaleRow(name, answers[name])),
    ),
    field("Note", text({ name: "note", maxLength: 1000, value: note })),
  ];
}

function labelOf({ code, note, ...given }, [start_s, end_s]) {
  if (Number.isNaN(start_s + end_s))
    throw new Error("Write both times as m:ss, or drag on the timeline.");
  const answers = Object.fromEntries(
    Object.entries(given).map(([name, value]) => [name, Number(value)]),
  );
  return { start_s, end_s, code, note, answers };
}

/** Nine radio buttons. Tapping the chosen one again takes the answer back. */
function scaleRow(name, answer) {
  const choices = Array.from({ length: 9 }, (_, index) => {
    const value = String(index + 1);
    const input = h("input", {
      type: "radio",
      name,
      value,
      checked: index + 1 === answer,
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
