// Speeds in the unit that the reader has chosen. The server's, and the CSV files', are in m/s.

import { byId } from "../elements.js";
import { fixed } from "../numbers.js";

const SIZES = { "m/s": 1, "km/h": 1 / 3.6, knots: 1852 / 3600 };

const unit = () => byId("speed-unit").value;

export const haveSpeeds = (lines) => lines.some((each) => typeof each.velocity_mps === "number");

export const speedHead = () => `speed (${unit()})`;

export function speedText(metresASecond) {
  const value = metresASecond / SIZES[unit()];
  return fixed(value, Math.abs(value) < 10 ? 2 : 1);
}

export function offerSpeedUnit({ options }) {
  byId("speed-unit").hidden = !options.carrier;
}
