// The server's messages in the page's terms: its controls' labels for options, and its views' unit.

import { plain } from "./numbers.js";

const LABELS = {
  max_order: "Largest count", dynamic_range_db: "Dynamic range", search_band: "Search", frame_length: "Frame length",
  noise_variance: "Frequencies and noise level are known", false_alarm: "False alarms",
  false_tracks: "False tracks", channel_delays: "Delays",
};
// These are also plain words, so they are options only where they head a message.
const HEADS = { demodulate: "Demodulate", carrier: "Carrier", positions: "Or places" };
// Advice about what the page has no control for, or shows in another form.
const PHRASES = [
  [" or give amplitude_envelopes", ""],
  ["Use criterion 'auto' with noise_model 'adaptive'", "Set “Criterion” to auto"],
  [" Announce lost samples as a gap, so that no frame spans them.", ""],
  [" (center_frequency)", ""],
  ["leave out noise_variance", "untick noise_variance"],
  [/max_tracks, (\d+), so a line got none: raise it, or/, "their limit, $1, so a line got none:"],
  [/^(\w+) is about the samples, but demodulate counts their power: give one/, "$1: it cannot be used with “Demodulate”, so clear one of them"],
  ["with demodulate,", "with “Demodulate”,"],
  [/to demodulate a band of [^,]+/, "$& Hz"],
  ["its ambiguous_bearings_deg", "the bearings after “or” in the table of tones"],
  ["its array_fit", "“fit” in the table of tones"],
  ["give a search_band or a dynamic_range_db", "set search_band or dynamic_range_db"],
  ["give a narrower search_band", "narrow search_band"],
  [/\bsample_rate\b/g, "sample rate"],
  [/\bcenter_frequency\b/g, "the centre frequency"],
  [/\bwave_speed\b/g, "the waves' speed"],
];
const NUMBER = /(?<![\w.])-?\d+(\.\d+)?(e[+-]\d+)?/g;

/** The server names a refused band's frequencies in hertz. */
function inUnit(text, { name, size }) {
  if (!/^(search_band|demodulate)\b/.test(text)) return text;
  const scaled = text.replace(NUMBER, (hertz) => plain(hertz / size));
  return scaled.replace(/\[([^\],]+), ([^\],]+)\]/g, `$1 to $2 ${name}`).replace(/\d$/, `$& ${name}`);
}

/** For the page's own sources. Another client's options are not set here, so they keep their names. */
export function inPageWords(message, unit) {
  const text = message.replace(/^(\w+)\[(\d+)\](\[\d+\])?/, (_, name, index) => `${name}, item ${Number(index) + 1}`);
  return PHRASES.reduce((words, [theirs, ours]) => words.replace(theirs, ours), unit && text === message ? inUnit(text, unit) : text)
    .replace(/^[a-z]+(?=[:,])/, (name) => (Object.hasOwn(HEADS, name) ? `“${HEADS[name]}”` : name))
    .replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => (Object.hasOwn(LABELS, name) ? `“${LABELS[name]}”` : name));
}

/** Says whose options another client's warning names. */
export const asSendersWords = (message) => (/[a-z]_[a-z]/.test(message) ? `${message} The stream's sender sets its options.` : message);
