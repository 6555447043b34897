// Events as CSV, in the columns of `tonecount events --csv`.

const COLUMNS = [
  "id", "time", "type", "stream", "frame", "count", "previous", "duration", "frames", "dropped", "code", "reason",
  "track_id", "frequency", "absolute_frequency", "snr_db", "bearing_deg", "elevation_deg", "range_m", "velocity_mps", "x_m", "y_m", "z_m",
  "stream_id", "sender",
];

/** Text stays on one line, and no spreadsheet takes it for a formula. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = (/^[=+\-@\t\r]/.test(value) ? "'" : "") + value.replace(/[\r\n]/g, " ");
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const HEADING = `${COLUMNS}\n`;

export function eventLine(event) {
  const row = { ...event.track, ...event, track_id: event.track?.id };
  return `${COLUMNS.map((name) => cell(row[name]))}\n`;
}
