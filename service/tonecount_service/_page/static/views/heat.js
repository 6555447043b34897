// Levels in dB as a picture. It is dark in both themes, so that coloured marks stand out on it.

import { fixed } from "../numbers.js";

const STOPS = [[10, 15, 30], [28, 52, 96], [62, 112, 160], [150, 190, 215], [255, 255, 255]];
const SHADES = 256;
const MARKS = ["#ffb020", "#4ade80", "#ff6b9d", "#facc15", "#c084fc", "#ff7849", "#2dd4bf", "#bef264"];

const PALETTE = new Uint32Array(Uint8ClampedArray.from({ length: 4 * SHADES }, (_, at) => {
  const [place, part] = [((at >> 2) / SHADES) * (STOPS.length - 1), at % 4];
  const [from, to] = STOPS.slice(Math.floor(place));
  return part === 3 ? 255 : from[part] + (place % 1) * (to[part] - from[part]);
}).buffer);

export const BACKGROUND = `rgb(${STOPS[0]})`;

/**
 * A picture in which time runs upwards. `paint(width, height, frames)` fills `canvas`, and
 * `mark(pen, frames)` draws on it with a pen whose y takes a frame.
 */
export function drawOverTime(pen, period, canvas, paint, mark) {
  const { context, width, height, y } = pen;
  context.fillStyle = BACKGROUND;
  context.fillRect(0, 0, width, height);
  if (width < 1 || height < 1) return;
  paint(Math.round(width), Math.round(height), period.frames);
  context.drawImage(canvas, 0, 0, width, height);
  const timed = { ...pen, y: (frame) => y(period.timeOf(frame + 0.5)) };
  mark(timed, period.frames);
  context.fillStyle = "#fff9";
  if (period.fileFrames) context.fillRect(0, timed.y(period.now) - 0.5, width, 1);
}

/** The colour of a track or a target, on a picture and in its table. */
export const markColour = (id) => MARKS[id % MARKS.length];

/** Draws `levels`, in lines of `width` from the top, onto `canvas`. NaN stays clear. */
export function paintHeat(canvas, levels, width, [low, high]) {
  const image = new ImageData(width, levels.length / width);
  const pixels = new Uint32Array(image.data.buffer);
  const scale = SHADES / (high - low);
  for (let at = 0; at < levels.length; at++) {
    if (!Number.isNaN(levels[at])) pixels[at] = PALETTE[Math.max(0, Math.min(SHADES - 1, (levels[at] - low) * scale)) | 0];
  }
  Object.assign(canvas, { width, height: image.height }).getContext("2d").putImageData(image, 0, 0);
}

/** Fills in a key: the lowest level, the shades, and the highest. */
export function showScale(key, range, unit) {
  key.hidden = !range;
  if (!range) return;
  const [low, shades, high] = key.children;
  [low.textContent, high.textContent] = [fixed(range[0], 0), `${fixed(range[1], 0)} ${unit}`];
  shades.style.background = `linear-gradient(to right, ${STOPS.map((stop) => `rgb(${stop})`)})`;
}

/** Writes on a picture, unless that would cover one of the labels in `taken`. */
export function label({ context, width, height }, taken, text, [x, y], style) {
  const half = context.measureText(text).width / 2 + 3;
  const places = [[half + 4, 0], [-half - 4, 0], [half + 4, 16], [-half - 4, 16]].map(([right, down]) =>
    [Math.max(half, Math.min(width - half, x + right)), Math.max(8, Math.min(height - 8, y + down)), half]);
  const free = places.find(([left, top]) => taken.every((other) => Math.abs(left - other[0]) >= half + other[2] || Math.abs(top - other[1]) >= 15));
  if (!free) return;
  taken.push(free);
  context.fillStyle = style;
  context.fillRect(free[0] - half, free[1] - 7, 2 * half, 14);
  context.fillStyle = BACKGROUND;
  context.fillText(text, free[0], free[1] + 4.5);
}
