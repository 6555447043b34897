// Events as people read them. `tonecount events` has the same words.

import { fixed, plural } from "../numbers.js";

const signed = (value, decimals) => fixed(value, decimals).replace(/^(?=\d)/, "+");
const digits = (value, count) => String(Number(value.toPrecision(count))).replace("-", "−");
const PLACES = {
  frequency: (value, unit) => `frequency ${digits(value, 6)}${unit}`,
  absolute_frequency: (value) => `at ${digits(value, 12)} Hz`,
  range_m: (value) => `${fixed(value, 2)} m`,
  velocity_mps: (value) => `${signed(value, 2)} m/s`,
  bearing_deg: (value) => `${signed(value, 1)}°`,
  snr_db: (value) => `${fixed(value, 1)} dB`,
};

export function placeText({ track, sample_rate: rate }) {
  // Events that an earlier release stored do not say.
  const unit = rate === undefined ? "" : rate ? " Hz" : " cycles/sample";
  return Object.entries(PLACES).filter(([name]) => typeof track[name] === "number").map(([name, text]) => text(track[name], unit)).join(", ");
}

export function words(event) {
  const { type, track, reason, frames, duration, count, previous, gaps, code } = event;
  if (type === "stream_ended") return `stream ended (${reason}) after ${plural(frames, "frame")}`;
  if (type === "track_started") return `track ${track.id} started: ${placeText(event)}`;
  if (type === "track_ended") return `track ${track.id} ended (${reason}) after ${fixed(duration, 1)} s: ${placeText(event)}`;
  if (type === "count_changed") return `count ${count}${previous === null ? "" : `, from ${previous}`}`;
  if (type === "gap") return `${plural(frames, "frame")} in ${plural(gaps, "gap")} (${code}): ${reason}`;
  return type.replaceAll("_", " ");
}

/** The milliseconds by which the browser's clock is ahead of UTC at this time. */
export const offsetAt = (time) => -60_000 * new Date(time).getTimezoneOffset();

/** By the browser's clock, as 2026-03-01 09:30:12.480. */
export function clockText(time) {
  return new Date(time + offsetAt(time)).toISOString().replace("T", " ").slice(0, -1);
}

export function zoneText() {
  return new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts().find(({ type }) => type === "timeZoneName").value;
}
