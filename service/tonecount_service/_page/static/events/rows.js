// The picture of the timeline: a row for each stream, over an axis of the time of day.

import { element } from "../elements.js";
import { markColour } from "../views/heat.js";
import { clockText, offsetAt } from "./words.js";

const MAX_TIERS = 12; // of tracks in a row; any more share the last
const TICK_PX = 110;
const DAY = 86_400;
const TICK_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, DAY];

function ticksOf([from, to], width) {
  const least = ((to - from) / 1000) * (TICK_PX / Math.max(width, TICK_PX));
  const seconds = TICK_SECONDS.find((each) => each >= least) ?? DAY * Math.ceil(least / DAY);
  const [step, offset] = [1000 * seconds, offsetAt(to)];
  const ticks = [];
  for (let time = Math.ceil((from + offset) / step) * step - offset; time <= to; time += step) {
    const [date, clock] = clockText(time).split(" ");
    ticks.push({ time, date, text: seconds >= DAY ? "" : clock.slice(0, seconds < 60 ? 8 : 5) });
  }
  return ticks;
}

/** `rows` are those of `spansOf`. */
export function drawRows(box, rows, [from, to]) {
  const percent = (time) => (100 * (Math.max(from, Math.min(to, time)) - from)) / (to - from);
  const placed = (node, start, end = start) => {
    Object.assign(node.style, { left: `${percent(start)}%`, width: `${percent(end) - percent(start)}%` });
    return node;
  };
  const cells = [...rows].flatMap(([name, spans]) => {
    const ends = [];
    const shown = spans.filter((span) => span.to >= from && span.from <= to).sort((a, b) => a.from - b.from);
    const bars = shown.map(({ kind, id, text = "", title, from: start, to: end }) => {
      const bar = placed(element("span", { className: kind, title }, text), start, end);
      if (kind !== "track") return bar;
      const free = ends.findIndex((each) => each < start);
      const tier = free < 0 ? Math.min(ends.length, MAX_TIERS - 1) : free;
      ends[tier] = Math.max(end, ends[tier] ?? end);
      bar.style.setProperty("--tier", tier);
      bar.style.setProperty("--mark", markColour(id));
      return bar;
    });
    const row = element("div", { className: "row" }, ...bars);
    row.style.setProperty("--tiers", ends.length);
    return bars.length ? [element("bdi", {}, name), row] : [];
  });
  const axis = element("div", { className: "axis" });
  box.replaceChildren(...cells, axis);
  box.hidden = !cells.length;
  axis.append(...ticksOf([from, to], axis.clientWidth).map(({ time, date, text }, at, ticks) =>
    placed(element("span", {}, `${text}\n${date === ticks[at - 1]?.date ? "" : date}`.trim()), time)));
}
