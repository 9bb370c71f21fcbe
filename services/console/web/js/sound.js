// The alarm's tones. Priorities differ in rhythm and pitch, so they can be told apart unseen.

const PATTERNS = {
  high: { pitchHz: 880, beatsS: [0, 0.2, 0.4, 0.8, 1.0], everyS: 3 },
  medium: { pitchHz: 660, beatsS: [0, 0.3, 0.6], everyS: 8 },
  low: { pitchHz: 520, beatsS: [0, 0.35], everyS: 25 },
};

const audio = new AudioContext();
let last = { priority: null, atS: 0 };

// Browsers keep a page silent until somebody has touched it.
for (const type of ["click", "keydown"]) addEventListener(type, () => audio.resume(), true);

export const isBlocked = () => audio.state !== "running";

export const onSoundChange = (listener, signal) =>
  audio.addEventListener("statechange", listener, { signal });

export function play(priority) {
  const { pitchHz, beatsS } = PATTERNS[priority];
  for (const beatS of beatsS) {
    const atS = audio.currentTime + beatS;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency: pitchHz });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.6, atS, 0.005).setTargetAtTime(0, atS + 0.12, 0.015);
    tone.connect(volume).connect(audio.destination);
    tone.start(atS);
    tone.stop(atS + 0.2);
  }
}

/** Call it often with the priorities that want attention. The worst is repeated at its own pace. */
export function sound(priorities) {
  const priority = Object.keys(PATTERNS).find((name) => priorities.includes(name));
  if (!priority || isBlocked()) {
    last = { priority: null };
  } else if (
    priority !== last.priority ||
    audio.currentTime - last.atS >= PATTERNS[priority].everyS
  ) {
    last = { priority, atS: audio.currentTime };
    play(priority);
  }
}
