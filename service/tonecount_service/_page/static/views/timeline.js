// The counted tones' frequencies against time.

import { byId } from "../elements.js";
import { familyColours } from "./families.js";
import { axis, colour, frequencyAxis, makePlot } from "./plot.js";

const SECONDS = 15;
const MAX_FRAMES = 4000;

export class TimelineView {
  #band;
  #plot;
  #frames = [];
  #fileSeconds = null;

  constructor(band) {
    this.#band = band;
    this.#plot = makePlot(byId("timeline"), {
      scales: { x: { time: false, range: () => this.#range() }, y: { range: () => band.range } },
      axes: [axis({ label: "time (s)", size: 22, space: 60 }), frequencyAxis(() => band.unit, { size: 54 })],
      series: [{}, { paths: () => null, points: { show: false } }],
      draw: (pen) => this.#drawTones(pen),
    });
  }

  /** With `fileSeconds`, it shows that much of a file at a time, and keeps it from loop to loop. */
  clear(fileSeconds = null) {
    [this.#frames, this.#fileSeconds] = [[], fileSeconds];
    this.redraw();
  }

  add(time, tones) {
    if (this.#fileSeconds) this.#frames = this.#frames.filter((frame) => frame.time !== time);
    const colours = familyColours(tones);
    const marks = tones.map(({ frequency, family }) => [this.#band.folded(frequency), colours.get(family) ?? "accent"]);
    this.#frames.push({ time, marks });
    if (this.#frames.length > MAX_FRAMES) this.#frames.shift();
  }

  redraw() {
    this.#plot.setData([this.#range(), this.#band.range]);
  }

  get #now() {
    return this.#frames.at(-1)?.time ?? 0;
  }

  #range() {
    const seconds = this.#fileSeconds ?? SECONDS;
    const start = this.#fileSeconds
      ? seconds * Math.floor(this.#now / seconds)
      : Math.max(this.#frames[0]?.time ?? 0, this.#now - seconds);
    return [start, start + seconds];
  }

  #drawTones({ context, height, x, y }) {
    context.fillStyle = colour("trace");
    if (this.#fileSeconds) context.fillRect(x(this.#now) - 0.5, 0, 1, height);
    const styles = {};
    const [start] = this.#range();
    for (const { time, marks } of this.#frames.filter((frame) => frame.time >= start)) {
      for (const [frequency, name] of marks) {
        context.fillStyle = styles[name] ??= colour(name);
        context.fillRect(x(time) - 1.5, y(frequency) - 1.5, 3, 3);
      }
    }
  }
}
