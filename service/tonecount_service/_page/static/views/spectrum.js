// The spectrum of the latest frame, with its noise floor and the counted tones.

import { byId } from "../elements.js";
import { familyColours } from "./families.js";
import { SIDE_AXIS, axis, colour, dot, frequencyAxis, makePlot, onDrag } from "./plot.js";

const MAX_SPAN_DB = 180;
const LABELLED_OFFSET_DB = 12;
// What the server writes for no power at all. It is not a level, so it is not drawn.
const NOTHING_DB = -400;

const level = ({ amplitude }) => 20 * Math.log10(amplitude);
const drawable = (levels) => levels.map((each) => (each === NOTHING_DB ? null : each));

export class SpectrumView {
  #band;
  #plot;
  #tones = [];
  #offsetLevel = null;
  #levels = null;
  #isSilent = false;

  constructor(band) {
    this.#band = band;
    const line = (name, style) => ({ stroke: () => colour(name), points: { show: false }, ...style });
    this.#plot = makePlot(byId("spectrum"), {
      scales: { x: { time: false, range: () => band.range }, y: { range: () => this.#levels ?? [-60, 0] } },
      axes: [frequencyAxis(() => band.unit, { size: 22, space: 60, label: () => band.label }), axis({ label: "amplitude (dB)", size: SIDE_AXIS })],
      series: [{}, line("trace", { width: 1.25 }), line("penalty", { width: 2, dash: [6, 5] })],
      draw: (pen) => {
        if (this.#isSilent) this.#saySilent(pen);
        this.#labelOffset(pen);
        this.#drawTones(pen);
      },
    });
    onDrag(this.#plot, (range) => band.zoomTo(range));
  }

  clear() {
    [this.#tones, this.#offsetLevel, this.#levels, this.#isSilent] = [[], null, null, false];
    this.#plot.setData([[], [], []]);
  }

  show({ frequency, power_db: powerDb, floor_db: floorDb, result }) {
    const [power, floor] = [drawable(powerDb), drawable(floorDb)];
    const heard = power.filter((each) => each !== null).sort((a, b) => a - b);
    if (!heard.length) {
      this.clear();
      this.#isSilent = true;
      this.#plot.setData([frequency, power, power]);
      return;
    }
    [this.#tones, this.#isSilent] = [result.tones, false];
    const zero = Math.max(0, frequency.findLastIndex((each) => each <= 0));
    const offset = level({ amplitude: Math.hypot(...[result.offset].flat()) });
    this.#offsetLevel = offset > Math.max(floorDb[zero] + LABELLED_OFFSET_DB, heard.at(-1) - MAX_SPAN_DB) ? offset : null;
    const [from, to] = this.#band.range;
    const inView = result.tones.filter((tone) => this.#band.folded(tone.frequency) >= from && this.#band.folded(tone.frequency) <= to);
    const top = Math.max(heard.at(-1), ...inView.map(level)) + 8;
    const bottom = Math.max(top - MAX_SPAN_DB, Math.min(heard[heard.length >> 1], ...floor.filter((each) => each !== null)) - 15);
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

  #saySilent({ context, width, height }) {
    context.fillStyle = colour("muted");
    context.fillText("This frame is silent.", width / 2, height / 2);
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
      if (!(top <= height)) return; // it has no level, or next to none
      context.fillStyle = context.strokeStyle = colour(colours.get(tone.family) ?? "accent");
      context.beginPath();
      context.moveTo(left, height);
      context.lineTo(left, top);
      context.stroke();
      dot(context, [left, top], 4.5);
      if (Math.abs(left - labelled) < (index < 9 ? 9 : 18)) return;
      context.fillText(index + 1, left, Math.max(11, top - 9));
      labelled = left;
    });
  }
}
