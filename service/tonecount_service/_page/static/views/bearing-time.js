// The bearing-time record: each counted arrival by its level, with the tracks drawn on it.

import { byId, element } from "../elements.js";
import { between } from "../record/history.js";
import { drawOverTime, paintHeat, showScale } from "./heat.js";
import { SIDE_AXIS, axis, drawnPlot, onDrag } from "./plot.js";
import { isAbreast } from "./polar.js";
import { drawTrails } from "./trails.js";

// An arrival is as wide as its deviation, within these, and is drawn out to REACH of them.
const [NARROWEST_DEG, WIDEST_DEG, REACH] = [1, 15, 2];
const DB_AT_ONE_DEVIATION = 5 / Math.LN10;
const UNDER_FAINTEST = 0.3; // of the span, so that the faintest arrival is not black
const LEAP_DEG = 20; // a bearing that changes by more has gone to another lobe
const FRAMES_A_LINE = 4; // at most, of those that fall in one line of pixels

export class BearingTimeView {
  onPick = null;
  #canvas = element("canvas", {});
  #widest = 90;
  #zoom = null;
  #period;
  #history;

  constructor(period, history) {
    [this.#period, this.#history] = [period, history];
    const bearings = axis({ size: 22, space: 40, label: "bearing (°)", incrs: [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 90] });
    const { plot, redraw } = drawnPlot(byId("bearing-time"), {
      x: () => this.#range,
      y: () => period.range,
      axes: [bearings, period.axis({ size: SIDE_AXIS })],
      draw: (pen) => this.#draw(pen),
    });
    this.redraw = redraw;
    onDrag(plot, (range) => this.#zoomTo(range), (time) => this.onPick(period.frameAt(time)));
    byId("all-bearings").addEventListener("click", () => this.#zoomTo(null));
    byId("show-tracks").addEventListener("change", redraw);
  }

  begin({ options }) {
    const widest = isAbreast(options.positions) ? 90 : 180;
    if (widest === this.#widest) return;
    this.#widest = widest;
    this.#zoomTo(null);
  }

  get #range() {
    return this.#zoom ?? [-this.#widest, this.#widest];
  }

  #zoomTo(range) {
    this.#zoom = range;
    byId("all-bearings").hidden = !range;
    this.redraw();
  }

  #draw(pen) {
    const { x } = pen;
    const across = ({ bearing_deg: bearing }) => (typeof bearing === "number" ? x(bearing) : NaN);
    drawOverTime(pen, this.#period, this.#canvas, this.#paint.bind(this), (timed, frames) => {
      if (byId("show-tracks").checked) drawTrails(timed, this.#history, frames, across, x(LEAP_DEG) - x(0));
    });
  }

  #paint(width, height, [first, end]) {
    const picture = new Float32Array(width * height).fill(NaN);
    const entries = between(this.#history.frames, [first, end]);
    const lineOf = (frame) => (height * (end - frame)) / (end - first);
    let [faintest, loudest] = [Infinity, -Infinity];
    for (let at = 0; at < entries.length; at += Math.ceil(entries.length / (FRAMES_A_LINE * height))) {
      const { frame, tones } = entries[at];
      // Where only some frames were kept, each stands for those up to the next.
      const top = Math.floor(lineOf(entries[at + 1]?.frame ?? end));
      const line = picture.subarray(top * width, (top + 1) * width);
      for (const { arrivals = [], snr_db: snr } of tones) {
        for (const arrival of arrivals.filter((each) => each.bearing_deg !== null && each.amplitude > 0)) {
          const level = snr + 20 * Math.log10(arrival.amplitude / arrivals[0].amplitude);
          [faintest, loudest] = [Math.min(faintest, level), Math.max(loudest, level)];
          this.#paintArrival(line, arrival, level);
        }
      }
      for (let below = top + 1; below < Math.floor(lineOf(frame)); below++) picture.set(line, below * width);
    }
    const levels = loudest > -Infinity ? [faintest - UNDER_FAINTEST * (loudest - faintest) - DB_AT_ONE_DEVIATION * REACH ** 2, loudest] : null;
    paintHeat(this.#canvas, picture, width, levels ?? [0, 1]);
    showScale(byId("bearing-time-scale"), levels, "dB SNR");
  }

  #paintArrival(line, { bearing_deg: bearing, bearing_std_deg: spread }, level) {
    const [low, high] = this.#range;
    const perDegree = line.length / (high - low);
    const narrowest = (NARROWEST_DEG * (high - low)) / 180;
    const [middle, deviation] = [(bearing - low) * perDegree, Math.max(narrowest, Math.min(WIDEST_DEG, spread)) * perDegree];
    const last = Math.min(line.length - 1, middle + REACH * deviation);
    for (let at = Math.max(0, Math.ceil(middle - REACH * deviation)); at <= last; at++) {
      const here = level - DB_AT_ONE_DEVIATION * ((at - middle) / deviation) ** 2;
      if (!(line[at] > here)) line[at] = here;
    }
  }
}
