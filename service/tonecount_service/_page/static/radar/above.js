// The points and targets seen from above, or the tracked objects with the way that each has come.

import { byId } from "../elements.js";
import { plain } from "../numbers.js";
import { between } from "../record/history.js";
import { label, markColour } from "../views/heat.js";
import { colour, dot, drawnPlot } from "../views/plot.js";
import { drawFan, isAbreast } from "../views/polar.js";

const TRAIL_CUBES = 50;
const MAX_RINGS = 4;

/** A round distance between rings. */
function ringStep(reach) {
  const decade = 10 ** Math.floor(Math.log10(reach / MAX_RINGS));
  return decade * [1, 2, 5, 10].find((each) => each * decade * MAX_RINGS >= reach);
}

export class AboveView {
  #history;
  #frame = 0;
  #points = [];
  #targets = [];
  #reach = 1;
  #isHalf = true;
  #redraw = drawnPlot(byId("above"), { draw: (pen) => this.#draw(pen) }).redraw;

  constructor(history) {
    this.#history = history;
  }

  begin({ radar, radar_limits: limits, options }) {
    this.#reach = Math.min(limits.max_range_m, options.max_range ?? Infinity);
    this.#isHalf = isAbreast(radar.positions);
  }

  clear() {
    this.show(0, [], []);
  }

  show(frame, points, targets) {
    [this.#frame, this.#points, this.#targets] = [frame, points, targets];
    this.#redraw();
  }

  #draw(pen) {
    const { context } = pen;
    const [reach, step] = [this.#reach, ringStep(this.#reach)];
    const rings = Array.from({ length: Math.floor(reach / step) }, (_, index) => (index + 1) * step);
    const { at } = drawFan(pen, this.#isHalf, [...rings.map((range) => [range / reach, `${plain(range)}${range === rings.at(-1) ? " m" : ""}`]), [1, ""]]);
    const placeOf = ({ bearing_deg: bearing, range_m: range, z_m: height }) =>
      at(bearing ?? 0, Math.sqrt(Math.max(0, range ** 2 - (height ?? 0) ** 2)) / reach);
    const past = between(this.#history.frames, [this.#frame - TRAIL_CUBES, this.#frame + 1]).flatMap(({ tracks }) => tracks);
    context.lineWidth = 2;
    for (const target of this.#targets) {
      context.strokeStyle = markColour(target.number);
      context.beginPath();
      if (target.bearing_deg === null) {
        // One channel gives a range alone.
        for (let bearing = -90; bearing <= 90; bearing += 3) context.lineTo(...at(bearing, target.range_m / reach));
      } else if (target.id !== undefined) {
        for (const earlier of past) if (earlier.id === target.id) context.lineTo(...placeOf(earlier));
      }
      context.stroke();
    }
    context.fillStyle = colour("trace");
    for (const point of this.#points) if (point.bearing_deg !== null) dot(context, placeOf(point), 2);
    const taken = [];
    Object.assign(context, { strokeStyle: colour("text"), lineWidth: 1 });
    for (const target of this.#targets) {
      const [left, top] = placeOf(target);
      context.fillStyle = markColour(target.number);
      if (target.bearing_deg !== null) {
        dot(context, [left, top], 5);
        context.stroke();
      }
      label(pen, taken, String(target.number), [left, top - 12], markColour(target.number));
    }
  }
}
