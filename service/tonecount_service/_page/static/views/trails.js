// Tracks drawn on a picture in which time runs upwards.

import { between } from "../record/history.js";
import { label, markColour } from "./heat.js";

const COASTING_ALPHA = 0.35;

/** `across(state)` is a place in pixels, or NaN. No line is drawn across more than `leap`, or across a gap. */
export function drawTrails(pen, history, frames, across, leap) {
  const { context, width, height, y } = pen;
  const stride = Math.ceil((frames[1] - frames[0]) / height);
  const labels = [];
  Object.assign(context, { lineWidth: 1.5, lineCap: "round" });
  for (const { id, states } of history.tracks.values()) {
    const [seen, coasting] = [new Path2D(), new Path2D()];
    const shown = between(states, frames);
    let [last, lastFrame, head] = [null, -Infinity, null];
    for (const state of shown) {
      if (state.frame < lastFrame + stride && state !== shown.at(-1)) continue;
      const point = [across(state), y(state.frame)];
      const path = state.seen ? seen : coasting;
      const joins = last && Math.abs(point[0] - last[0]) <= leap && !history.hasGap(lastFrame, state.frame, stride);
      path.moveTo(...(joins ? last : point));
      path.lineTo(...point);
      [last, lastFrame] = [point, state.frame];
      if (point[0] >= 0 && point[0] <= width) head = point;
    }
    if (!head) continue;
    context.strokeStyle = markColour(id);
    context.stroke(seen);
    context.globalAlpha = COASTING_ALPHA;
    context.stroke(coasting);
    context.globalAlpha = 1;
    labels.push({ id, head, length: shown.length });
  }
  // Where there is no room for every id, the longest tracks keep theirs.
  const taken = [];
  for (const { id, head } of labels.sort((a, b) => b.length - a.length)) label(pen, taken, String(id), head, markColour(id));
}
