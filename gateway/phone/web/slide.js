// A control that a glove can work and a pocket cannot: one finger must draw the knob to the end.

const END = 0.9;
const KEY_STEP = 0.25;

/** @param {HTMLElement} track Its first child is the knob.
 * @param {() => void} action
 * @param {number} holdMs How long the knob must then be held there. */
export function slide(track, action, holdMs = 0) {
  const knob = /** @type {HTMLElement} */ (track.firstElementChild);
  /** @type {{id: number, x: number} | null} */
  let grip = null;
  let share = 0;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let holding;

  /** @param {number} to */
  function move(to) {
    share = Math.min(Math.max(to, 0), 1);
    track.style.setProperty("--share", String(share));
    track.ariaValueNow = String(Math.round(100 * share));
    track.classList.toggle("held", share >= END);
    if (share < END) {
      clearTimeout(holding);
      holding = undefined;
    } else {
      holding ??= setTimeout(() => {
        release();
        action();
      }, holdMs);
    }
  }

  function release() {
    grip = null;
    move(0);
  }

  Object.assign(track, { role: "slider", tabIndex: 0, ariaValueNow: "0" });
  addEventListener("pointerdown", ({ target, isPrimary, pointerId, clientX }) => {
    release(); // A second touch is cloth, or a palm.
    if (target === knob && isPrimary) grip = { id: pointerId, x: clientX };
  });
  addEventListener("pointermove", ({ pointerId, clientX, clientY }) => {
    if (grip?.id !== pointerId) return;
    const { top, bottom, height, width } = track.getBoundingClientRect();
    if (clientY < top - height / 2 || clientY > bottom + height / 2) release();
    else move((clientX - grip.x) / (width - knob.offsetWidth));
  });
  addEventListener("pointerup", () => grip && (holdMs || share < END) && release());
  addEventListener("pointercancel", release);
  track.addEventListener("blur", release);
  track.addEventListener("keydown", ({ key }) => {
    if (key === "ArrowRight" || key === "ArrowUp") move(share + KEY_STEP);
    else release();
  });
}
