// The history as CSV files. They hold only numbers and the server's own codes, so nothing is quoted.

import { element } from "../elements.js";

// Long enough for any browser to have begun the download.
const KEEP_FILE_MS = 60_000;
const PLACE = ["frame", "first_sample", "time"];
const TONE = ["frequency", "absolute_frequency", "amplitude", "phase", "snr_db", "frequency_std", "drift_rate", "decay_rate"];
const TONE_END = ["family_count", "confidence", "tone_confidence"];
const LATEST = ["utc", "run"]; // only where some row has them
const FRAME = ["noise_variance", "warnings", "gap_frames", "gap_code"];

/** The `leading` columns, then every other key that holds one value, and the `trailing` ones. */
function* lines(rowsOf, leading, trailing = []) {
  const columns = new Set(leading);
  for (const row of rowsOf()) for (const key in row) if (!Array.isArray(row[key])) columns.add(key);
  const last = [...trailing, ...LATEST.filter((name) => columns.has(name))];
  const names = [...[...columns].filter((name) => !last.includes(name)), ...last];
  yield `${names}\n`;
  for (const row of rowsOf()) yield `${names.map((name) => row[name] ?? "")}\n`;
}

/** By the sender's own numbers. A restart has none. */
function placeOf({ frame: shown, shift, run, utc, gap }, { hop, sample_rate: rate, radar }, { hasRestarted }) {
  const [frame, more] = [shown - shift, { ...(utc && { utc }), ...(hasRestarted && { run }) }];
  if (gap?.code === "restart") return { gap_frames: null, ...more };
  const time = radar ? radar.frame_period && frame * radar.frame_period : (frame * hop) / rate;
  return { frame, first_sample: frame * hop, time, ...more };
}

/** A row for each tone or target, and one for a frame with none, as the command writes them. */
export function toneLines(history, stream) {
  function* rows() {
    for (const entry of history.frames) {
      const { count, families, tones, noise, warnings, gap, confidence } = entry;
      const shared = { count, noise_variance: noise, warnings, gap_frames: gap?.frames, gap_code: gap?.code, ...placeOf(entry, stream, history) };
      for (const { confidence: own, ...tone } of tones.length ? tones : [{}]) {
        yield { ...tone, ...shared, ...(stream.radar ? {} : { family_count: families, confidence, tone_confidence: own }) };
      }
    }
  }
  return lines(rows, [...PLACE, "count", ...(stream.radar ? ["range_m", "velocity_mps", "bearing_deg"] : TONE), ...FRAME], stream.radar ? [] : TONE_END);
}

/** A row for each track in each frame that it lived in. */
export function trackLines(history, stream) {
  function* rows() {
    for (const entry of history.frames) for (const track of entry.tracks) yield { ...track, ...placeOf(entry, stream, history) };
  }
  return lines(rows, [...PLACE, "id", ...(stream.radar ? [] : ["frequency"])]);
}

export function save(name, textLines) {
  const href = URL.createObjectURL(new Blob([[...textLines].join("")], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
}
