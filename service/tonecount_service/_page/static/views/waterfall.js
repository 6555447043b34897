// Power against frequency and time, with the tracks and the counted tones drawn on it.

import { byId, element } from "../elements.js";
import { between } from "../record/history.js";
import { Rows } from "../record/rows.js";
import { drawOverTime, paintHeat, showScale } from "./heat.js";
import { SIDE_AXIS, drawnPlot, frequencyAxis, onDrag } from "./plot.js";
import { drawTrails } from "./trails.js";

const [LEAST_SPAN_DB, MOST_SPAN_DB] = [18, 70];
const STEADY_DB = 3;
const LEVEL_SAMPLES = 5000;
const [LINE_COLOUR, LINE_ROOM] = ["#ffffffb0", 5]; // pixels
const TONE_COLOUR = "#ff4d4d";

export class WaterfallView {
  onPick = null;
  /** Those of a file's survey. */
  lines = [];
  #whole = new Rows();
  #zoomed = new Rows();
  #canvas = element("canvas", {});
  #levels = null;
  #isTracked = true;
  #band;
  #period;
  #history;

  constructor(band, period, history) {
    [this.#band, this.#period, this.#history] = [band, period, history];
    const { plot, redraw } = drawnPlot(byId("waterfall"), {
      x: () => band.range,
      y: () => period.range,
      axes: [frequencyAxis(() => band.unit, { size: 22, space: 60, label: () => band.label }), period.axis({ size: SIDE_AXIS })],
      draw: (pen) => this.#draw(pen),
    });
    this.redraw = redraw;
    onDrag(plot, (range) => band.zoomTo(range), (time) => this.onPick(period.frameAt(time)));
    for (const id of ["show-tracks", "show-tones", "show-lines"]) byId(id).addEventListener("change", redraw);
  }

  /** Without tracks, the tones are what there is to draw. */
  begin({ track = false }) {
    if (track !== this.#isTracked) byId("show-tones").checked = !track;
    this.#isTracked = track;
  }

  clear() {
    this.#whole.clear();
    this.#zoomed.clear();
    this.#levels = null;
  }

  add(message, isZoomed) {
    (isZoomed ? this.#zoomed : this.#whole).add(message);
  }

  shift(frames) {
    this.#whole.shift(frames);
    this.#zoomed.shift(frames);
  }

  forgetBefore(frame) {
    this.#whole.forgetBefore(frame);
    this.#zoomed.forgetBefore(frame);
  }

  #draw(pen) {
    drawOverTime(pen, this.#period, this.#canvas, this.#paint.bind(this), (timed, frames) => {
      if (byId("show-tones").checked) this.#drawTones(timed, frames);
      if (byId("show-tracks").checked) this.#drawTracks(timed, frames);
      if (byId("show-lines").checked) this.#drawLines(timed.context, pen);
    });
  }

  #paint(width, height, frames) {
    const picture = new Float32Array(width * height).fill(NaN);
    this.#whole.paint(picture, width, this.#band.range, frames);
    if (this.#band.zoom) this.#zoomed.paint(picture, width, this.#band.range, frames);
    this.#fitLevels(picture, width);
    paintHeat(this.#canvas, picture, width, this.#levels ?? [0, 1]);
    showScale(byId("waterfall-scale"), this.#levels, "dB");
  }

  /** From a little under the noise up to the strongest lines. They move only when they must. */
  #fitLevels(picture, width) {
    // A stride that the width shares no factor with visits every column.
    let stride = Math.ceil(picture.length / LEVEL_SAMPLES);
    const divisor = (a, b) => (b ? divisor(b, a % b) : a);
    while (divisor(stride, width) > 1) stride++;
    const sample = [];
    for (let at = 0; at < picture.length; at += stride) if (!Number.isNaN(picture[at])) sample.push(picture[at]);
    if (!sample.length) return;
    const sorted = Float32Array.from(sample).sort();
    const [quiet, loud] = [0.25, 0.998].map((share) => sorted[Math.floor(share * sorted.length)]);
    const low = Math.max(quiet, loud - MOST_SPAN_DB);
    const wanted = [low, Math.max(loud, low + LEAST_SPAN_DB)].map(Math.round);
    if (!this.#levels || wanted.some((level, end) => Math.abs(level - this.#levels[end]) > STEADY_DB)) this.#levels = wanted;
  }

  #drawTones({ context, height, x, y }, frames) {
    const entries = between(this.#history.frames, frames);
    const stride = Math.ceil(entries.length / (4 * height));
    context.fillStyle = TONE_COLOUR;
    for (let at = 0; at < entries.length; at += stride) {
      const top = y(entries[at].frame) - 1;
      for (const { frequency } of entries[at].tones) context.fillRect(x(this.#band.folded(frequency)) - 1, top, 2, 2);
    }
  }

  /** A dashed box around each, from when it is first heard to when it last is. */
  #drawLines(context, { x, y }) {
    context.save();
    Object.assign(context, { strokeStyle: LINE_COLOUR, lineWidth: 1 }).setLineDash([2, 4]);
    for (const { low, high, start, stop } of this.lines) {
      context.strokeRect(x(low) - LINE_ROOM, y(stop), x(high) - x(low) + 2 * LINE_ROOM, y(start) - y(stop));
    }
    context.restore();
  }

  /** A line that leaves at one edge of an IQ band comes back at the other. */
  #drawTracks(pen, frames) {
    const across = ({ frequency }) => pen.x(this.#band.folded(frequency));
    drawTrails(pen, this.#history, frames, across, pen.x(this.#band.width / 2) - pen.x(0));
  }
}
