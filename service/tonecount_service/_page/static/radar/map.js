// A cube's power against range and velocity, with its points and targets.

import { byId, element } from "../elements.js";
import { BACKGROUND, label, markColour, paintHeat, showScale } from "../views/heat.js";
import { axis, dot, drawnPlot } from "../views/plot.js";

const [LEAST_SPAN_DB, MOST_SPAN_DB, SPAN_STEP_DB] = [20, 60, 10];

/** The outer edges of cells with these centres. */
function edges(centres) {
  const half = centres.length > 1 ? (centres[1] - centres[0]) / 2 : 0.5;
  return [centres[0] - half, centres.at(-1) + half];
}

export class MapView {
  #canvas = element("canvas", {});
  #ranges = [0, 1];
  #velocities = [-1, 1];
  #span = 0;
  #points = [];
  #targets = [];
  #redraw = drawnPlot(byId("map"), {
    x: () => this.#ranges,
    y: () => this.#velocities,
    axes: [axis({ label: "range (m)", size: 22 }), axis({ label: "velocity away (m/s)", size: 36 })],
    draw: (pen) => this.#draw(pen),
  }).redraw;

  clear() {
    [this.#span, this.#points, this.#targets] = [0, [], []];
    showScale(byId("map-scale"), null);
    this.#redraw();
  }

  show({ range_m: ranges, velocity_mps: velocities, power_db: power }, points, targets) {
    [this.#ranges, this.#velocities, this.#points, this.#targets] = [edges(ranges), edges(velocities), points, targets];
    const levels = Float32Array.from(power.toReversed().flat());
    const peak = levels.reduce((most, level) => Math.max(most, level), LEAST_SPAN_DB);
    if (Math.abs(peak - this.#span) > SPAN_STEP_DB) this.#span = Math.min(MOST_SPAN_DB, SPAN_STEP_DB * Math.round(peak / SPAN_STEP_DB));
    paintHeat(this.#canvas, levels, ranges.length, [0, this.#span]);
    showScale(byId("map-scale"), [0, this.#span], "dB over the median");
    this.#redraw();
  }

  #draw(pen) {
    const { context, width, height, x, y } = pen;
    const placeOf = (each) => [x(each.range_m), y(each.velocity_mps)];
    context.fillStyle = BACKGROUND;
    context.fillRect(0, 0, width, height);
    if (!this.#span) return;
    context.imageSmoothingEnabled = false;
    context.drawImage(this.#canvas, 0, 0, width, height);
    for (const point of this.#points) {
      context.fillStyle = markColour(this.#targets[point.target].number);
      dot(context, placeOf(point), 2);
    }
    const taken = [];
    for (const target of this.#targets) {
      const [left, top] = placeOf(target);
      context.beginPath();
      context.arc(left, top, 7, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: markColour(target.number), lineWidth: 1.5 }).stroke();
      label(pen, taken, String(target.number), [left, top - 15], markColour(target.number));
    }
  }
}
