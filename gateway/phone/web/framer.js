// Gathers readings into frames of one second. Times are UTC seconds.

/** @typedef {object} Channel
 * @property {string} kind
 * @property {(number | null)[]} samples
 * @property {number} [rate_hz]
 * @property {number} [offset_us]
 * @property {number} [accuracy_m]
 * @property {string} [site]
 * @property {string} [unit] */

/** @typedef {object} Frame
 * @property {number} boot_id
 * @property {number} sequence
 * @property {number} device_time_us
 * @property {number} duration_us
 * @property {Channel[]} channels
 * @property {{name: string}[]} [presses]
 * @property {boolean} [end_of_stream]
 * @property {boolean} [occasional] */

/** A source gives the channels of the second that begins at `startS`, and then forgets it.
 * @typedef {(startS: number) => Channel[]} Source */

/** Readings that come unevenly, to be sent at an even rate. */
export class Wave {
  /** @type {{timeS: number, values: number[]}[]} */
  #readings = [];

  /** @param {Omit<Channel, "samples"> & {rate_hz: number}} channel
   * @param {number} longestStepS Readings further apart than this have a gap between them.
   * @param {number} decimals */
  constructor(channel, longestStepS, decimals) {
    this.channel = channel;
    this.longestStepS = longestStepS;
    this.scale = 10 ** decimals;
  }

  /** @param {number} timeS @param {number[]} values NaN marks a reading that is of no use. */
  add(timeS, values) {
    while ((this.#readings.at(-1)?.timeS ?? -Infinity) >= timeS) this.#readings.pop();
    this.#readings.push({ timeS, values });
  }

  /** @type {Source} */
  cut = (startS) => {
    const readings = this.#readings;
    const axes = readings[0]?.values.length ?? 0;
    /** @type {(number | null)[]} */
    const samples = [];
    let at = 0;
    for (let index = 0; index < this.channel.rate_hz; index++) {
      const timeS = startS + index / this.channel.rate_hz;
      while (readings[at + 1]?.timeS <= timeS) at++;
      const [before, after] = [readings[at], readings[at + 1]];
      const isBetween =
        after && before.timeS <= timeS && after.timeS - before.timeS <= this.longestStepS;
      const share = isBetween ? (timeS - before.timeS) / (after.timeS - before.timeS) : NaN;
      for (let axis = 0; axis < axes; axis++) {
        const value = before.values[axis] * (1 - share) + after?.values[axis] * share;
        samples.push(Number.isNaN(value) ? null : Math.round(value * this.scale) / this.scale);
      }
    }
    readings.splice(0, at);
    return samples.some((value) => value !== null) ? [{ ...this.channel, samples }] : [];
  };
}

/** After a longer sleep than this, the seconds in between are not looked at. */
const LONGEST_CATCH_UP_S = 90;

export class Framer {
  /** @param {Source[]} sources @param {number} nowS */
  constructor(sources, nowS) {
    this.sources = sources;
    /** The start of the next frame. */
    this.nextS = Math.ceil(nowS);
  }

  /** The seconds that have ended by then.
   * @param {number} untilS */
  *cut(untilS) {
    if (Math.abs(untilS - this.nextS) > LONGEST_CATCH_UP_S || untilS < this.nextS - 5) {
      this.nextS = Math.floor(untilS);
    }
    while (this.nextS + 1 <= untilS) {
      const startS = this.nextS++;
      yield { startS, channels: this.sources.flatMap((source) => source(startS)) };
    }
  }
}
