// The spectrum of the latest frame, with its noise floor and the counted tones.

import { byId } from "../elements.js";
import { familyColours } from "./families.js";
import { axis, colour, frequencyAxis, makePlot } from "./plot.js";

const MAX_SPAN_DB = 180;
const LABELLED_OFFSET_DB = 12;

const level = ({ amplitude }) => 20 * Math.log10(amplitude);

export class SpectrumView {
  #band;
  #plot;
  #tones = [];
  #offsetLevel = null;
  #levels = null;

  constructor(band) {
    this.#band = band;
    const line = (name, style) => ({ stroke: () => colour(name), points: { show: false }, ...style });
    this.#plot = makePlot(byId("spectrum"), {
      scales: { x: { time: false, range: () => band.range }, y: { range: () => this.#levels ?? [-60, 0] } },
      axes: [frequencyAxis(() => band.unit, { size: 22, space: 60, label: () => band.label }), axis({ label: "amplitude (dB)", size: 44 })],
      series: [{}, line("trace", { width: 1.25 }), line("penalty", { width: 2, dash: [6, 5] })],
      cursor: { x: false, y: false, points: { show: false }, drag: { setScale: false, dist: 6 } },
      hooks: { setSelect: [(plot) => this.#zoomToSelection(plot)] },
      draw: (pen) => {
        this.#labelOffset(pen);
        this.#drawTones(pen);
      },
    });
    this.#plot.over.title = "Drag to zoom";
  }

  clear() {
    [this.#tones, this.#offsetLevel, this.#levels] = [[], null, null];
    this.#plot.setData([[], [], []]);
  }

  show({ frequency, power_db: power, floor_db: floor, result }) {
    this.#tones = result.tones;
    const zero = Math.max(0, frequency.findLastIndex((each) => each <= 0));
    const offset = level({ amplitude: Math.hypot(...[result.offset].flat()) });
    this.#offsetLevel = offset > floor[zero] + LABELLED_OFFSET_DB ? offset : null;
    const top = Math.max(...power, ...result.tones.map(level)) + 8;
    const median = power.toSorted((a, b) => a - b)[power.length >> 1];
    const bottom = Math.max(top - MAX_SPAN_DB, Math.min(median, ...floor) - 15);
    // The axis moves only when it must, so that it does not shake with the noise.
    const [low, high] = this.#levels ?? [Infinity, -Infinity];
    this.#levels = [
      bottom < low - 6 || bottom > low + 25 ? 10 * Math.floor(bottom / 10) : low,
      top > high || top < high - 30 ? 10 * Math.ceil(top / 10) : high,
    ];
    this.#plot.setData([frequency, power, floor]);
  }

  redraw() {
    this.#plot.setData(this.#plot.data);
  }

  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    plot.setSelect({ left: 0, width: 0 }, false);
    this.#band.zoomTo([left, left + width].map((position) => plot.posToVal(position, "x")));
  }

  /** A tall peak without a dot would look like a missed tone. */
  #labelOffset({ context, x, y }) {
    if (this.#offsetLevel === null || x(0) < 0) return;
    context.fillStyle = colour("muted");
    context.fillText("DC", Math.max(16, x(0)), y(this.#offsetLevel) - 8);
  }

  #drawTones({ context, height, x, y }) {
    const colours = familyColours(this.#tones);
    context.lineWidth = 1.5;
    let labelled = -Infinity;
    this.#tones.forEach((tone, index) => {
      const [left, top] = [x(this.#band.folded(tone.frequency)), y(level(tone))];
      context.fillStyle = context.strokeStyle = colour(colours.get(tone.family) ?? "accent");
      context.beginPath();
      context.moveTo(left, height);
      context.lineTo(left, top);
      context.stroke();
      context.beginPath();
      context.arc(left, top, 4.5, 0, 2 * Math.PI);
      context.fill();
      if (Math.abs(left - labelled) < (index < 9 ? 9 : 18)) return;
      context.fillText(index + 1, left, Math.max(11, top - 9));
      labelled = left;
    });
  }
}
