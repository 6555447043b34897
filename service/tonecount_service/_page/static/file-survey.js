// The lines of a whole file, each once, from the server's survey.

import { byId, setText } from "./elements.js";
import { fixed, frequencyUnit, plural, short, tally } from "./numbers.js";
import { postSamples } from "./server.js";
import { haveSpeeds, speedHead, speedText } from "./views/speeds.js";
import { angleText, fillTable } from "./views/tables.js";
import { inPageWords } from "./wording.js";

const MOST_BYTES = 64 * 2 ** 20; // that the server takes in a request
const BLOCK_VALUES = 2 ** 18;
const PINGS = 0.25; // of its time: a line that is heard less has its onsets shown

export class FileSurvey {
  #key = null;
  #stop = null;
  #found = null;
  #rate = 1;
  #notes = [];
  #onLines;

  /** `onLines` gets the lines when they change, and `onLength` the frame length that was asked for. */
  constructor({ onLines, onLength }) {
    this.#onLines = onLines;
    byId("use-length").addEventListener("click", () => onLength(this.#found.frame_length));
    byId("speed-unit").addEventListener("change", () => this.#found && this.#show());
  }

  /** `samples` has a `length` and read(first, count). A survey of the same is not done again. */
  start(content, { name, events, frame_length, track, false_tracks, false_alarm, ...query }, samples) {
    const key = JSON.stringify([content, query]);
    if (key === this.#key) return;
    this.clear();
    [this.#key, this.#stop, this.#rate] = [key, new AbortController(), query.sample_rate];
    byId("live").toggleAttribute("data-surveyed", true);
    setText(byId("lines-note"), "Looking for lines in frames of several lengths.");
    const { signal } = this.#stop;
    this.#survey(query, samples, signal).catch((error) => {
      if (signal.aborted) return;
      if (error instanceof TypeError) this.#key = null; // the server is gone, so try again when it is back
      setText(byId("lines-note"), `No list of lines: ${inPageWords(error.message, frequencyUnit(this.#rate))}.`);
    });
  }

  clear() {
    this.#stop?.abort();
    this.#key = this.#found = null;
    byId("live").toggleAttribute("data-surveyed", false);
    byId("use-length").hidden = true;
    setText(byId("lines-title"), "Lines in the file");
    fillTable(byId("lines"), [], []);
    this.#onLines([]);
  }

  async #survey(query, { length, read }, signal) {
    const { byteLength: size, length: values } = await read(0, 1);
    const [taken, step, parts] = [Math.min(length, Math.floor(MOST_BYTES / size)), Math.ceil(BLOCK_VALUES / values), []];
    for (let first = 0; first < taken && !signal.aborted; first += step) parts.push(await read(first, Math.min(step, taken - first)));
    const found = await postSamples("v1/survey", query, new Blob(parts), signal);
    if (signal.aborted) return;
    const part = `Only the first ${short(taken / this.#rate)} s were surveyed: tonecount count takes any length.`;
    [this.#found, this.#notes] = [found, [...(taken < length ? [part] : []), ...found.notes.map((note) => inPageWords(note))]];
    this.#show();
    this.#onLines(found.lines);
  }

  #show() {
    const { lines, frame_length: best } = this.#found;
    const unit = frequencyUnit(this.#rate);
    const [hasSpeeds, hasBearings] = [haveSpeeds(lines), lines.some((line) => "bearing_deg" in line)];
    const rows = lines.map((line) => {
      const bin = this.#rate / line.frame_length;
      const spell = (value) => fixed(value / unit.size, Math.min(10, Math.max(0, Math.ceil(1 - Math.log10(bin / unit.size)))));
      const isRelated = lines.some((other) => other !== line && other.family === line.family);
      return {
        cells: [
          spell(line.frequency), line.high - line.low > bin ? `${spell(line.low)} to ${spell(line.high)}` : "",
          ...(hasSpeeds ? [speedText(line.velocity_mps)] : []),
          ...(hasBearings ? [angleText(line, "bearing", { spread: false })] : []),
          fixed(line.start, 2), fixed(line.stop, 2), fixed(line.height_db, 0),
          isRelated ? `${line.harmonic} of family ${line.family}` : "", tally(line.frame_length),
          line.duty < PINGS && line.onsets.length > 1 ? line.onsets.map((each) => fixed(each, 2)).join(", ") : "",
        ],
      };
    });
    const heads = [
      `frequency (${unit.name})`, "range", ...(hasSpeeds ? [speedHead()] : []), ...(hasBearings ? ["bearing (°)"] : []),
      "from (s)", "to (s)", "height (dB)", "harmonic", "best frame", "sounds at (s)",
    ];
    fillTable(byId("lines"), heads, rows, lines.length ? null : "No line stands out from the noise.");
    setText(byId("lines-title"), `${plural(lines.length, "line")} in the file`);
    setText(byId("lines-note"), this.#notes.join(" "));
    setText(byId("use-length"), `Count in frames of ${tally(best)}`);
    byId("use-length").hidden = !lines.length;
  }
}
