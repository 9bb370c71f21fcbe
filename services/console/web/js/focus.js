// Keeps the keyboard's place when the focused control is moved, rebuilt or taken away.

const CONTROLS = "a[href], button, input, select, textarea, summary";
const ROWS = "tr, .entry, .alert";

/** @typedef {{control: HTMLElement, name: string, row: string, around: HTMLElement[]}} Place */

/** The last place in the page, and in each dialog. @type {WeakMap<Element, Place>} */
const places = new WeakMap();

/** @param {Element} element */
const layerOf = (element) => element.closest("dialog") ?? document.body;

/** @param {Element} control */
const nameOf = (control) =>
  control.tagName + (control.ariaLabel ?? control.getAttribute("name") ?? control.textContent);

/** Rows repeat their buttons, and the focus must not land on another row's "Remove".
 * @param {Element} element */
const rowOf = (element) => {
  const row = element.closest(ROWS);
  return (row?.querySelector("strong") ?? row?.firstChild)?.textContent ?? "";
};

/** @param {HTMLElement} control */
function remember(control) {
  const around = [];
  for (let own = control.parentElement; own && own !== document.body; own = own.parentElement) {
    around.push(own);
  }
  places.set(layerOf(control), { control, name: nameOf(control), row: rowOf(control), around });
}

/** The control itself, or else its double, its row, or whatever is left around it.
 * @param {Place} place */
function candidates({ control, name, row, around }) {
  const left = around.filter((element) => element.isConnected);
  /** @param {string} selector */
  const inRow = (selector) =>
    [...(left[0]?.querySelectorAll(selector) ?? [])].filter((own) => rowOf(own) === row);
  const doubles = inRow(CONTROLS).filter((own) => nameOf(own) === name);
  return [control, ...(doubles.length === 1 ? doubles : []), ...inRow(ROWS), ...left];
}

function restore() {
  if (document.activeElement !== document.body) return;
  const place = places.get([...document.querySelectorAll("dialog[open]")].at(-1) ?? document.body);
  for (const element of place ? candidates(place) : []) {
    if (!(element instanceof HTMLElement && element.isConnected)) continue;
    if (element.tabIndex < 0) element.tabIndex = -1;
    element.focus({ preventScroll: true });
    if (document.activeElement === element) return;
  }
}

export function keepFocus() {
  addEventListener("focusin", ({ target }) => target instanceof HTMLElement && remember(target));
  // A press on empty space gives the focus up on purpose.
  addEventListener("pointerdown", ({ target }) => {
    if (target instanceof Element && !target.closest(CONTROLS)) places.delete(layerOf(target));
  });
  new MutationObserver(restore).observe(document.body, { childList: true, subtree: true });
}
