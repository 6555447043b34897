// The frames on show, which the waterfall and the number of tracks share.

import { byId } from "../elements.js";
import { fixed, plain } from "../numbers.js";
import { axis } from "./plot.js";

// A live picture starts with room for this long, and then shrinks until it holds the chosen span.
const FIRST_SECONDS = 20;
const [LIVE_SPAN, FILE_SPAN] = ["120", "Infinity"];

export class Period {
  /** The frame whose spectrum is on show. */
  now = 0;
  /** The frames of a file, or null for a live stream. */
  fileFrames = null;
  #history;
  #pace = 1;
  #step = 1;
  #isTimed = true;

  constructor(history, onChange) {
    this.#history = history;
    byId("span").addEventListener("change", onChange);
  }

  begin({ hop, sample_rate: rate, radar }, { pace, file }) {
    if (Boolean(file) !== Boolean(this.fileFrames)) byId("span").value = file ? FILE_SPAN : LIVE_SPAN;
    [this.#pace, this.fileFrames, this.#isTimed] = [pace, file?.frames ?? null, rate !== 1 && !radar];
    this.#step = this.#isTimed ? hop / rate : 1;
  }

  /** The first frame on show, and the one after the last. */
  get frames() {
    const span = Math.max(1, Number(byId("span").value) * this.#pace);
    if (this.fileFrames) {
      const shown = Math.min(span, this.fileFrames);
      const first = Math.min(shown * Math.floor(this.now / shown), this.fileFrames - shown);
      return [first, first + shown];
    }
    const end = this.now + 1;
    const known = end - (this.#history.frames[0]?.frame ?? end);
    return [end - Math.min(span, Math.max(known, FIRST_SECONDS * this.#pace, 1)), end];
  }

  get range() {
    return this.frames.map((frame) => this.timeOf(frame));
  }

  get unit() {
    return this.#isTimed ? "s" : "frame";
  }

  /** By the samples' own clock. Without a sample rate, time is counted in frames. */
  timeOf(frame) {
    return frame * this.#step;
  }

  frameAt(time) {
    return Math.floor(time / this.#step);
  }

  text(frame) {
    const [first, end] = this.range;
    const decimals = Math.min(9, Math.max(0, Math.ceil(2 - Math.log10(end - first))));
    return fixed(this.timeOf(frame), this.#isTimed ? decimals : 0);
  }

  axis(options) {
    return axis({
      label: () => (this.#isTimed ? "time (s)" : "frame"),
      values: (_, splits) => splits.map((split) => (split < 0 && !this.#history.hasRestarted ? "" : plain(split))),
      ...options,
    });
  }
}
