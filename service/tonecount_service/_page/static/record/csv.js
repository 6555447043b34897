// The history as CSV files. They hold only numbers and the server's own codes, so nothing is quoted.

import { element } from "../elements.js";

// Long enough for any browser to have begun the download.
const KEEP_FILE_MS = 60_000;
const PLACE = ["frame", "first_sample", "time"];
const TONE = ["frequency", "absolute_frequency", "amplitude", "phase", "snr_db", "frequency_std", "drift_rate", "decay_rate"];
const CHANCES = ["confidence", "tone_confidence"];
const FRAME = ["noise_variance", "warnings", "gap_frames", "gap_code"];

/** The `leading` columns, then every other key that holds one value, and the `trailing` ones. */
function* lines(rowsOf, leading, trailing = []) {
  const columns = new Set(leading);
  for (const row of rowsOf()) for (const key in row) if (!Array.isArray(row[key])) columns.add(key);
  const names = [...[...columns].filter((name) => !trailing.includes(name)), ...trailing];
  yield `${names}\n`;
  for (const row of rowsOf()) yield `${names.map((name) => row[name] ?? "")}\n`;
}

function placeOf(frame, { hop, sample_rate: rate, radar }) {
  const time = radar ? radar.frame_period && frame * radar.frame_period : (frame * hop) / rate;
  return { frame, first_sample: frame * hop, time };
}

/** A row for each tone or target, and one for a frame with none, as the command writes them. */
export function toneLines({ frames }, stream) {
  function* rows() {
    for (const { frame, count, tones, noise, warnings, gap, confidence } of frames) {
      const shared = { ...placeOf(frame, stream), count, noise_variance: noise, warnings, gap_frames: gap?.frames, gap_code: gap?.code };
      for (const { confidence: own, ...tone } of tones.length ? tones : [{}]) {
        yield { ...tone, ...shared, ...(stream.radar ? {} : { confidence, tone_confidence: own }) };
      }
    }
  }
  return lines(rows, [...PLACE, "count", ...(stream.radar ? ["range_m", "velocity_mps", "bearing_deg"] : TONE), ...FRAME], stream.radar ? [] : CHANCES);
}

/** A row for each track in each frame that it lived in. */
export function trackLines({ frames }, stream) {
  function* rows() {
    for (const { frame, tracks } of frames) for (const track of tracks) yield { ...track, ...placeOf(frame, stream) };
  }
  return lines(rows, [...PLACE, "id", ...(stream.radar ? [] : ["frequency"])]);
}

export function save(name, textLines) {
  const href = URL.createObjectURL(new Blob([[...textLines].join("")], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
}
