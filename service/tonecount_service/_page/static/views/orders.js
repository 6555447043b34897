// What each added tone gains against what it costs, as bars and in words.

import { byId, setText } from "../elements.js";
import { plural, short } from "../numbers.js";
import { percent } from "./doubts.js";
import { axis, colour, makePlot } from "./plot.js";

const LOWEST = 1;
const LEAST_SHOWN = 0.01; // probability of an order

/** A row for each added tone. The table's penalties are running totals, so a cost is a step. */
function steps(orders) {
  return orders
    .map(({ order, increment, penalty }, index) => ({
      order,
      gain: increment,
      cost: index ? penalty - orders[index - 1].penalty : null,
    }))
    .filter(({ order }) => order > 0);
}

function explain(count, rows, chances) {
  const [last, next] = [count, count + 1].map((order) => rows.find((row) => row.order === order));
  const words = [];
  if (last?.cost === null) words.push(`No count below ${count} is considered.`);
  else if (last) words.push(`The last counted tone gains ${short(last.gain)} for a penalty of ${short(last.cost)}.`);
  if (next) {
    words.push(`${count ? "One more" : "The best single tone"} would gain only ${short(next.gain)}, for a penalty of ${short(next.cost)}.`);
  } else {
    words.push("No higher count was tried.");
  }
  if (chances.length > 1) words.push(`Chances: ${chances.map(({ order, probability }) => `${percent(probability)} for ${order}`).join(", ")}.`);
  return words.join(" ");
}

export class OrdersView {
  #plot;
  #rows = [];
  #chances = [];
  #count = null;
  #orders = 4;
  #top = 100;

  constructor() {
    const powers = (_, __, low, high) => {
      const step = Math.ceil(Math.log10(high / low) / 4);
      return Array.from({ length: 5 }, (_, index) => low * 10 ** (index * step)).filter((each) => each <= high);
    };
    this.#plot = makePlot(byId("orders"), {
      scales: {
        x: { time: false, range: () => [-0.5, this.#orders + 0.6] },
        y: { distr: 3, range: () => [LOWEST, this.#top] },
      },
      axes: [
        axis({ label: "tones in the model", size: 22, space: 22, incrs: [1, 2, 5, 10, 20], grid: { show: false } }),
        axis({
          label: "log-likelihood",
          size: 38,
          splits: powers,
          filter: (_, splits) => splits,
          values: (_, splits) => splits.map((each) => (each < 1e4 ? each : `1e${Math.round(Math.log10(each))}`)),
        }),
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      draw: (pen) => this.#drawBars(pen),
    });
  }

  clear() {
    [this.#rows, this.#chances, this.#count, this.#orders, this.#top] = [[], [], null, 4, 100];
    setText(byId("orders-title"), "Why this count");
    setText(byId("reason"), "");
    this.#redraw();
  }

  show({ count, orders }) {
    [this.#rows, this.#count] = [steps(orders), count];
    this.#chances = orders.filter(({ probability }) => probability >= LEAST_SHOWN);
    this.#orders = Math.max(this.#orders, orders.at(-1).order);
    // There is room above the tallest bar for the label, and the axis does not shake.
    const tallest = Math.max(10, ...this.#rows.flatMap(({ gain, cost }) => [gain, cost ?? 0]));
    const needed = tallest ** 1.35;
    if (needed > this.#top || needed < this.#top / 20) this.#top = Math.min(1e300, 1.5 * needed);
    setText(byId("orders-title"), count ? `Why ${plural(count, "tone")}` : "Why no tone");
    setText(byId("reason"), explain(count, this.#rows, this.#chances));
    this.#redraw();
  }

  #redraw() {
    this.#plot.setData([[1, this.#orders], [LOWEST, this.#top]]);
  }

  #drawBars({ context, height, x, y }) {
    const slot = x(2) - x(1);
    const width = Math.min(44, 0.62 * slot);
    const top = (value) => Math.min(height - 2, y(Math.max(value, LOWEST)));
    if (this.#count !== null) {
      context.fillStyle = colour("accent-soft");
      context.fillRect(x(this.#count) - slot / 2, 0, slot, height);
    }
    for (const { order, gain, cost } of this.#rows) {
      context.fillStyle = colour(order <= this.#count ? "accent" : "trace");
      context.fillRect(x(order) - width / 2, top(gain), width, height);
      if (cost === null) continue;
      context.fillStyle = colour("card");
      context.fillRect(x(order) - width / 2, top(cost) - 2.5, width, 5);
      context.fillStyle = colour("penalty");
      context.fillRect(x(order) - 0.65 * width, top(cost) - 1.5, 1.3 * width, 3);
    }
    if (this.#count === null) return;
    context.fillStyle = colour("accent");
    context.fillText("chosen", Math.max(25, Math.min(x(this.#count), x(this.#orders + 0.6) - 25)), 13);
    // In narrow slots the labels would run together, and the words below have them all.
    for (const { order, probability } of this.#chances) {
      context.fillStyle = colour(order === this.#count ? "accent" : "muted");
      if (order === this.#count || slot > context.measureText("99%").width) context.fillText(percent(probability), x(order), 27);
    }
  }
}
