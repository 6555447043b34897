// Where each tone comes from.

import { byId } from "../elements.js";
import { colour, dot, drawnPlot } from "./plot.js";
import { drawFan, isAbreast } from "./polar.js";

// An arrival this far below the strongest has the shortest ray.
const [DEPTH_DB, SHORTEST, LONGEST] = [40, 0.25, 0.85];

export class BearingsView {
  #arrivals = [];
  #others = [];
  #truth = [];
  #isHalf = true;
  #redraw = drawnPlot(byId("bearings"), { draw: (pen) => this.#draw(pen) }).redraw;

  begin({ options }) {
    this.#isHalf = isAbreast(options.positions);
  }

  clear() {
    this.show({ result: { tones: [] }, label: {} });
  }

  show({ result: { tones }, label: { bearings = [] } }) {
    this.#others = tones.flatMap((tone) => tone.ambiguous_bearings_deg ?? []);
    const arrivals = tones.flatMap((tone, index) => (tone.arrivals ?? []).map((each) => ({ ...each, number: index + 1 })));
    if (!arrivals.length && !this.#arrivals.length && !bearings.length && !this.#truth.length) return;
    [this.#arrivals, this.#truth] = [arrivals.filter((each) => each.bearing_deg !== null && each.amplitude > 0), bearings];
    byId("true-bearing").hidden = !bearings.length;
    this.#redraw();
  }

  #draw(pen) {
    const { context } = pen;
    const { at, wedge } = drawFan(pen, this.#isHalf, [[1, ""]]);
    Object.assign(context, { strokeStyle: colour("penalty"), lineWidth: 3 });
    for (const bearing of this.#truth) {
      context.beginPath();
      for (const share of [0.95, 1.02]) context.lineTo(...at(bearing, share));
      context.stroke();
    }
    context.fillStyle = colour("muted");
    for (const bearing of this.#others) context.fillText("×", at(bearing, LONGEST)[0], at(bearing, LONGEST)[1] + 4);
    const strongest = Math.max(...this.#arrivals.map(({ amplitude }) => amplitude));
    Object.assign(context, { strokeStyle: colour("accent"), fillStyle: colour("accent"), lineWidth: 1.5 });
    const tips = [];
    for (const { bearing_deg: bearing, bearing_std_deg: spread, amplitude, number } of this.#arrivals) {
      const share = LONGEST - (LONGEST - SHORTEST) * Math.min(1, (20 * Math.log10(strongest / amplitude)) / DEPTH_DB);
      const doubt = Math.min(90, 2 * (spread ?? 90));
      context.globalAlpha = 0.2;
      wedge(bearing - doubt, bearing + doubt, share);
      context.fill();
      context.globalAlpha = 1;
      wedge(bearing, bearing, share);
      context.stroke();
      const tip = at(bearing, share);
      dot(context, tip, 4);
      // Tones of one source share a bearing, and so a label.
      const near = tips.find((other) => Math.hypot(other.tip[0] - tip[0], other.tip[1] - tip[1]) < 14);
      if (near) near.numbers.push(number);
      else tips.push({ tip, numbers: [number] });
    }
    for (const { tip, numbers } of tips) context.fillText(numbers.join(", "), tip[0], tip[1] - 8);
  }
}
