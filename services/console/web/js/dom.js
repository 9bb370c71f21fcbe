// Builds elements. Strings only ever become text nodes, so what users wrote stays text.

import { explain } from "./failures.js";

/** h("a.button", {href, onclick}, "Open"): properties are set, names with a dash are attributes. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const properties = content[0]?.constructor === Object ? content.shift() : {};
  fill(element, content);
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (name.includes("-") || name === "list") element.setAttribute(name, value);
    else element[name] = value;
  }
  return element;
}

/** Replace an element's children. Lists are flattened, and empty values are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child));
  return element;
}

export function setText(element, text) {
  if (!element.firstChild || !text) element.textContent = text;
  else if (element.firstChild.data !== text) element.firstChild.data = text;
}

const drawn = new WeakMap();

/** Rebuild only when `state` has changed, so that a button is not replaced under a finger. */
export function refill(element, state, build) {
  const signature = JSON.stringify(state ?? null);
  if (drawn.get(element) === signature) return;
  drawn.set(element, signature);
  fill(element, build());
}

export const field = (label, control, hint) =>
  h("label.field", h("span", label), control, hint && h("small", hint));

/** `options` are values, or pairs of a value and its text. */
export function select(options, properties = {}) {
  const items = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h(
    "select",
    properties,
    items.map(([value, text]) => h("option", { value }, text)),
  );
}

export const card = (title, ...content) =>
  h(
    "section.card",
    h(
      "header",
      [title].flat().map((t, i) => (i ? t : h("h2", t))),
    ),
    content,
  );

export const pageHead = (title, subtitle, ...tools) =>
  h(".page-head", h("", h("h1", title), subtitle && h("p", subtitle)), h(".row", tools));

export function table(titles, rows, whenEmpty) {
  if (!rows.length) return h("p.empty", whenEmpty);
  const head = h(
    "thead",
    h(
      "tr",
      titles.map((title) => h("th", title || h("span.unseen", "Actions"))),
    ),
  );
  const body = h(
    "tbody",
    rows.map((cells) =>
      h(
        "tr",
        cells.map((cell) => h("td", cell)),
      ),
    ),
  );
  return h(".scroll", { tabIndex: 0 }, h("table", head, body));
}

const toasts = h(".toasts", { role: "status" });

export function toast(text, kind = "done") {
  const note = h(`.toast.${kind}`, text);
  document.body.append(toasts);
  toasts.append(note);
  setTimeout(() => note.remove(), kind === "done" ? 3500 : 9000);
}

/** A button that is disabled while its action runs, and shows why the action failed. */
export function button(content, action, classes = "", properties = {}) {
  const element = h(`button${classes}`, { type: "button", ...properties }, content);
  element.onclick = async () => {
    if (element.ariaDisabled) return;
    const running = action();
    if (!(running instanceof Promise)) return;
    element.ariaDisabled = true; // `disabled` would drop the focus.
    await running.catch((error) => toast(explain(error), "failed"));
    element.ariaDisabled = null;
  };
  return element;
}

/** A form whose `submit` gets its values by name. An error is shown in it, and nothing is lost. */
export function form(content, verb, submit, ...otherButtons) {
  const error = h("p.error", { role: "alert" });
  const send = h("button.primary", verb);
  const element = h("form.stack", content, error, h(".row.end", otherButtons, send));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (send.ariaDisabled) return;
    send.ariaDisabled = true;
    error.textContent = "";
    try {
      await submit(Object.fromEntries(new FormData(element)));
    } catch (failure) {
      error.textContent = explain(failure);
    }
    send.ariaDisabled = null;
  };
  return element;
}

/** A form in a dialog, which closes when `submit` succeeds. Without `submit` it only informs. */
export function ask(title, content, verb, submit) {
  const cancel = submit && button("Cancel", () => dialog.close());
  const closed = new AbortController();
  const finish = async (values) => {
    await submit?.(values, closed.signal);
    dialog.close();
  };
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h("h2", title),
    form(content, verb, finish, cancel),
  );
  dialog.onclose = () => {
    closed.abort();
    dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
}
