// What the plots share: a uPlot that fills its box, in the page's colours.

import { element } from "../elements.js";
import { plain } from "../numbers.js";

const FONT = "12px system-ui, sans-serif";
const LEAST_DRAG_PX = 6;
const [LEAST_PAUSE_MS, PAUSE_PER_WORK] = [100, 5];

/** The spectrum and the waterfall have side axes of one size, so that their frequencies line up. */
export const SIDE_AXIS = 44;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function axis(options) {
  return {
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("grid"), width: 1 },
    ticks: { show: false },
    font: FONT,
    labelFont: FONT,
    labelSize: 18,
    gap: 4,
    values: (_, splits) => splits.map(plain),
    ...options,
  };
}

/** An axis whose label and unit are asked for at each drawing. */
export function frequencyAxis(getUnit, options) {
  return axis({
    label: () => `frequency (${getUnit().name})`,
    values: (_, splits) => splits.map((split) => plain(split / getUnit().size)),
    ...options,
  });
}

/** `draw(pen, plot)` adds the plot's own marks. The pen works in CSS pixels and data units. */
export function makePlot(box, { draw, ...options }) {
  const plot = new uPlot({
    width: box.clientWidth || 300,
    height: box.clientHeight || 200,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    hooks: { draw: [(self) => withPen(self, draw)] },
    ...options,
  }, options.series.map(() => []), box);
  new ResizeObserver(() => {
    if (box.clientWidth) plot.setSize({ width: box.clientWidth, height: box.clientHeight });
  }).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return plot;
}

/** A plot that `draw` fills alone. `x` and `y` give its ranges; without `axes` it is a bare canvas. */
export function drawnPlot(box, { x = () => [0, 1], y = () => [0, 1], axes, draw }) {
  const plot = makePlot(box, {
    scales: { x: { time: false, range: x }, y: { range: y } },
    series: [{}, { paths: () => null, points: { show: false } }],
    ...(axes ? { axes } : { axes: [{ show: false }, { show: false }], padding: [0, 0, 0, 0] }),
    draw,
  });
  return { plot, redraw: () => plot.setData([x(), y()]) };
}

/** With a mouse or a finger: `onRange` gets the x values dragged over, and `onClick` a y value. */
export function onDrag(plot, onRange, onClick) {
  const { over } = plot;
  const shade = over.appendChild(element("div", { className: "dragged", hidden: true }));
  let start = null;
  const span = ({ offsetX }) => [start, Math.max(0, Math.min(over.clientWidth, offsetX))].sort((a, b) => a - b);
  const end = () => ([start, shade.hidden] = [null, true]);
  Object.assign(over, { title: "Drag across to zoom" }).classList.add("draggable");
  over.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = event.offsetX;
    over.setPointerCapture(event.pointerId);
  });
  over.addEventListener("pointermove", (event) => {
    if (start === null) return;
    const [left, right] = span(event);
    Object.assign(shade.style, { left: `${left}px`, width: `${right - left}px` });
    shade.hidden = false;
  });
  over.addEventListener("pointercancel", end);
  over.addEventListener("pointerup", (event) => {
    if (start === null) return;
    const edges = span(event);
    end();
    if (edges[1] - edges[0] >= LEAST_DRAG_PX) onRange(edges.map((edge) => plot.posToVal(edge, "x")));
    else onClick?.(plot.posToVal(event.offsetY, "y"));
  });
}

/** Asks for `draw` soon. The slower it is, the less often it runs, so the page stays responsive. */
export function throttled(draw) {
  let [isDue, notBefore] = [false, 0];
  const run = async () => {
    const began = performance.now();
    isDue = false;
    draw();
    await null; // uPlot draws in a microtask
    notBefore = began + Math.max(LEAST_PAUSE_MS, PAUSE_PER_WORK * (performance.now() - began));
  };
  return () => {
    if (!isDue) setTimeout(() => requestAnimationFrame(run), notBefore - performance.now());
    isDue = true;
  };
}

export function dot(context, [x, y], radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
}

function withPen(plot, draw) {
  const { ctx: context, bbox } = plot;
  const [width, height] = [bbox.width / uPlot.pxRatio, bbox.height / uPlot.pxRatio];
  context.save();
  context.translate(bbox.left, bbox.top);
  context.scale(uPlot.pxRatio, uPlot.pxRatio);
  context.beginPath();
  context.rect(0, 0, width, height);
  context.clip();
  context.setLineDash([]);
  Object.assign(context, { font: `600 ${FONT}`, textAlign: "center", textBaseline: "alphabetic" });
  draw({ context, width, height, x: (value) => plot.valToPos(value, "x"), y: (value) => plot.valToPos(value, "y") });
  context.restore();
}
