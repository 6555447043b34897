// A waterfall's rows, and their mean level in each pixel of a picture.

import { indexFrom } from "./history.js";

/** A real frame of 1024 samples fits whole, with its bins half a bin apart. */
export const ROW_POINTS = 1025;
const MAX_ROWS = 12_000;
const STEPS_PER_DB = 10;
const OUTSIDE = -(2 ** 15);

/** The row's strongest level in each of `width` columns, so that no line falls between two. */
function columnsOf({ low, step, levels }, [from, to], width) {
  const [start, stride] = [(from - low) / step + 0.5, (to - from) / width / step];
  const columns = new Int16Array(width).fill(OUTSIDE);
  for (let column = 0; column < width; column++) {
    const first = Math.floor(start + column * stride);
    const end = Math.min(levels.length, Math.max(first + 1, Math.floor(start + (column + 1) * stride)));
    for (let point = Math.max(0, first); point < end; point++) columns[column] = Math.max(columns[column], levels[point]);
  }
  return columns;
}

export class Rows {
  #rows = [];

  clear() {
    this.#rows = [];
  }

  /** Takes a `waterfall` message. */
  add({ low, step, row_frames: frames, rows }) {
    for (const { first_frame: frame, power_db: power } of rows) {
      const levels = new Int16Array(power.map((level) => Math.round(level * STEPS_PER_DB)));
      this.#rows.splice(indexFrom(this.#rows, frame));
      this.#rows.push({ frame, frames, low, step, levels });
    }
    this.#rows.splice(0, this.#rows.length - MAX_ROWS);
  }

  shift(frames) {
    for (const row of this.#rows) row.frame += frames;
  }

  forgetBefore(frame) {
    this.#rows.splice(0, indexFrom(this.#rows, frame));
  }

  /** Writes dB into the `picture`, whose top is the latest frame, wherever there are rows. */
  paint(picture, width, band, [first, end]) {
    const height = picture.length / width;
    const [sums, counts] = [new Float32Array(picture.length), new Uint16Array(picture.length)];
    const lineOf = (frame) => Math.round(((end - frame) / (end - first)) * height);
    const key = String([band, width]);
    for (const row of this.#rows.slice(Math.max(0, indexFrom(this.#rows, first) - 1), indexFrom(this.#rows, end))) {
      if (row.key !== key) Object.assign(row, { key, columns: columnsOf(row, band, width) });
      const { columns } = row;
      const top = lineOf(row.frame + row.frames);
      const bottom = Math.min(height, Math.max(top + 1, lineOf(row.frame)));
      for (let at = Math.max(0, top) * width; at < bottom * width; at += width) {
        for (let column = 0; column < width; column++) {
          if (columns[column] === OUTSIDE) continue;
          sums[at + column] += columns[column];
          counts[at + column]++;
        }
      }
    }
    for (let at = 0; at < picture.length; at++) if (counts[at]) picture[at] = sums[at] / counts[at] / STEPS_PER_DB;
  }
}
