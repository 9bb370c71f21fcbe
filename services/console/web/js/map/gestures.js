// Moving a map by mouse, fingers and keys.

const KEY_STEP_PX = 80;
const TAP_PX = 5;
/** @type {Record<string, [right: number, down: number]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** @param {HTMLElement} element @param {import("./camera.js").Camera} camera @param {() => void} onMove @param {(wearerId: string) => void} onTap */
export function steer(element, camera, onMove, onTap) {
  /** @type {Map<number, PointerEvent>} */
  const pointers = new Map();
  /** @type {string | null | undefined} */
  let pressedId;
  let isDragging = false;
  /** @param {number} factor @param {MouseEvent} at */
  const zoom = (factor, at) => {
    const { left, top } = element.getBoundingClientRect();
    camera.zoom(factor, at.clientX - left, at.clientY - top);
  };
  element.onpointerdown = (event) => {
    // A mark may be drawn anew between press and release, and so gets no click.
    pressedId = /** @type {Element} */ (event.target).closest(".mark")?.getAttribute("data-wearer");
    isDragging = false;
    pointers.set(event.pointerId, event);
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    const before = pointers.get(event.pointerId);
    if (!before || (!isDragging && apartPx(before, event) < TAP_PX)) return;
    isDragging = true;
    pointers.set(event.pointerId, event);
    const other = [...pointers.values()].find((own) => own !== event);
    if (other) zoom((apartPx(event, other) + 1) / (apartPx(before, other) + 1), other);
    else camera.move(before.clientX - event.clientX, before.clientY - event.clientY);
    onMove();
  };
  element.onlostpointercapture = (event) => {
    if (pointers.delete(event.pointerId) && pressedId && !isDragging) onTap(pressedId);
  };
  element.onwheel = (event) => {
    event.preventDefault();
    zoom(2 ** (-event.deltaY / 300), event);
    onMove();
  };
  element.onkeydown = (event) => {
    const arrow = ARROWS[event.key];
    if (!arrow) return;
    event.preventDefault();
    camera.move(arrow[0] * KEY_STEP_PX, arrow[1] * KEY_STEP_PX);
    onMove();
  };
}

/** @param {MouseEvent} one @param {MouseEvent} other */
const apartPx = (one, other) =>
  Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
