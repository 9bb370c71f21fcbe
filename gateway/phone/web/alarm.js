// Sound and vibration.

const PATTERNS = {
  countdown: { pitchesHz: [2000, 2700, 2000, 2700, 2000, 2700], everyMs: 1250 },
  warning: { pitchesHz: [1400, 1000, 700], everyMs: 2500 },
};
const TONE_S = 0.15;
/** The shaking and its echo must leave over half of each second to the motion sensor. */
const SHAKE_MS = 250;
const ECHO_MS = 130;

export class Alarm {
  static canVibrate = "vibrate" in navigator;
  #audio = new AudioContext();
  #playedMs = -Infinity;

  /** @param {(untilMs: number) => void} onShake */
  constructor(onShake) {
    this.onShake = onShake;
    // Browsers keep a page silent until somebody has touched it.
    for (const type of ["click", "pointerup", "keydown"]) {
      addEventListener(type, () => this.#audio.resume(), true);
    }
    // Otherwise an iPhone's silent switch would mute it.
    const { audioSession } = /** @type {any} */ (navigator);
    if (audioSession) audioSession.type = "playback";
  }

  get isBlocked() {
    return this.#audio.state !== "running";
  }

  /** Call it often, for as long as it should sound. @param {keyof typeof PATTERNS} name */
  sound(name) {
    const { pitchesHz, everyMs } = PATTERNS[name];
    if (performance.now() - this.#playedMs < everyMs) return;
    this.#playedMs = performance.now();
    if (navigator.vibrate?.(SHAKE_MS)) this.onShake(Date.now() + SHAKE_MS + ECHO_MS);
    if (this.isBlocked) return;
    pitchesHz.forEach((frequency, n) => {
      const tone = new OscillatorNode(this.#audio, { type: "square", frequency });
      tone.connect(this.#audio.destination);
      tone.start(this.#audio.currentTime + n * TONE_S);
      tone.stop(this.#audio.currentTime + (n + 0.9) * TONE_S);
    });
  }
}
