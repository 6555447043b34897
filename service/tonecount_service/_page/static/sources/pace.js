// How fast a watched stream's frames come while they do. A stall is no change of pace.

// Above this, the page takes only the snapshots' results: it could not draw every frame's.
const MAX_FRAMES_PER_SECOND = 200;
// The waterfall is asked for afresh when a stream's pace is out by more than this factor.
const TOLERANCE = 2.5;
// Their median is not moved by a stall, nor by the burst that follows it.
const RATES = 5;

const isNear = (pace, other) => pace < TOLERANCE * other && other < TOLERANCE * pace;

export class Pace {
  /** Frames a second: as the samples' clock has it, unless they arrive at quite another rate. */
  value;
  everyFrame;
  #stated;
  #rates = [];
  #last = null;

  /** The server's own figure dies away in a stall, so it is believed only where it is high. */
  constructor({ frames, frames_per_second: measured, sample_rate: rate, hop, radar }) {
    this.#stated = radar ? 1 / (radar.frame_period ?? 1) : rate === 1 ? 1 : rate / hop;
    this.value = measured > TOLERANCE * this.#stated ? measured : this.#stated;
    this.everyFrame = Math.min(measured, frames) < MAX_FRAMES_PER_SECOND;
  }

  /** With each of the stream's entries in the server's list. */
  update({ id, frames }) {
    const [last, now] = [this.#last, performance.now() / 1000];
    if (last?.id === id && last.frames === frames) return;
    this.#last = { id, frames, now };
    if (last?.id !== id) return;
    this.#rates = [...this.#rates.slice(1 - RATES), (frames - last.frames) / (now - last.now)];
    // One burst is no flood. The margin keeps a stream near the limit from switching back and forth.
    const latest = [this.#rates.at(-1), this.#rates.at(-2)];
    if (latest.every((rate) => rate >= MAX_FRAMES_PER_SECOND)) this.everyFrame = false;
    if (latest.every((rate) => rate < MAX_FRAMES_PER_SECOND / 2)) this.everyFrame = true;
    if (this.#rates.length < RATES / 2) return;
    const usual = this.#rates.toSorted((a, b) => a - b)[this.#rates.length >> 1];
    if (!isNear(usual, this.value)) this.value = isNear(usual, this.#stated) ? this.#stated : usual;
  }
}
