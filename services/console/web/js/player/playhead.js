// The player's clock and its selection. Every part of the player listens to this one object.

const FRAME_MS = 33;

export class Playhead extends EventTarget {
  timeS = 0;
  speed = 1;
  playing = false;
  /** [start, end] in seconds of the watch, or null. */
  selection = null;

  constructor(durationS, signal) {
    super();
    Object.assign(this, { durationS, signal });
  }

  /** `time` fires when the time, the speed or `playing` changes; `selection` when that does. */
  on(type, listener) {
    this.addEventListener(type, listener);
    listener();
  }

  seek(timeS) {
    this.timeS = this.#within(timeS);
    this.playing &&= this.timeS < this.durationS;
    this.dispatchEvent(new Event("time"));
  }

  setSpeed(speed) {
    this.speed = speed;
    this.seek(this.timeS);
  }

  toggle() {
    this.playing = !this.playing;
    this.seek(this.playing && this.timeS >= this.durationS ? 0 : this.timeS);
    const run = (this.run = Symbol());
    let last = performance.now();
    const frame = (now) => {
      if (!this.playing || this.run !== run || this.signal.aborted) return;
      requestAnimationFrame(frame);
      if (now - last < FRAME_MS) return;
      this.seek(this.timeS + (Math.min(now - last, 1000) / 1000) * this.speed);
      last = now;
    };
    requestAnimationFrame(frame);
  }

  select(fromS, toS) {
    const ends = [fromS, toS].map((timeS) => Math.round(this.#within(timeS) * 10) / 10);
    ends.sort((a, b) => a - b);
    this.selection = ends[0] < ends[1] ? ends : null;
    this.dispatchEvent(new Event("selection"));
  }

  /** Set the selection's start (0) or end (1), keeping the other end where that makes sense. */
  mark(end, timeS) {
    const [startS, endS] = this.selection ?? [0, this.durationS];
    if (end) this.select(startS < timeS ? startS : 0, timeS);
    else this.select(timeS, endS > timeS ? endS : this.durationS);
  }

  #within(timeS) {
    return Math.min(this.durationS, Math.max(0, timeS));
  }
}
