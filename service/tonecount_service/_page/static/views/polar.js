// A fan of bearings around an array, seen from above: 0° is up, along +y, and 90° is right, along +x.

import { fixed } from "../numbers.js";
import { colour } from "./plot.js";

const [SIDE_MARGIN, TOP_MARGIN, FOOT_MARGIN] = [36, 20, 20];
const SPOKE_DEG = 30;

const radians = (degrees) => (degrees * Math.PI) / 180;

/** Whether these positions all have one y, so that bearings run from −90° to 90°. */
export const isAbreast = (positions) => new Set((positions ?? []).map((place) => place[1] ?? 0)).size <= 1;

/**
 * Draws the spokes, and `rings` of [share of the radius, text]. It returns at(bearing, share), a
 * place in pixels, and wedge(from, to, share), which makes the path between two bearings.
 */
export function drawFan({ context, width, height }, isHalf, rings) {
  const room = height - TOP_MARGIN - FOOT_MARGIN;
  const radius = Math.max(1, Math.min(width / 2 - SIDE_MARGIN, isHalf ? room : room / 2));
  const centre = [width / 2, TOP_MARGIN + room / 2 + (isHalf ? radius / 2 : 0)];
  const at = (bearing, share) =>
    [centre[0] + share * radius * Math.sin(radians(bearing)), centre[1] - share * radius * Math.cos(radians(bearing))];
  const wedge = (from, to, share) => {
    context.beginPath();
    context.moveTo(...centre);
    context.arc(...centre, share * radius, radians(from - 90), radians(to - 90));
    context.closePath();
  };
  const widest = isHalf ? 90 : 180;
  context.save();
  Object.assign(context, { strokeStyle: colour("border"), fillStyle: colour("muted"), lineWidth: 1, font: "12px system-ui, sans-serif" });
  for (const [share, text] of rings) {
    wedge(-widest, widest, share);
    context.stroke();
    context.fillText(text, centre[0] + share * radius, centre[1] + 15);
  }
  for (let bearing = widest; bearing > -180 && bearing >= -widest; bearing -= SPOKE_DEG) {
    wedge(bearing, bearing, 1);
    context.stroke();
    const [left, top] = at(bearing, 1);
    context.fillText(`${fixed(bearing, 0)}°`, left + 19 * Math.sin(radians(bearing)), top + 3 - 10 * Math.cos(radians(bearing)));
  }
  context.restore();
  return { at, wedge };
}
