// The streams that other clients are sending, one of which is watched.

import { address } from "../server.js";
import { byId, element, setText } from "../elements.js";
import { centreText, plural, sampleRateText, short } from "../numbers.js";

// Above this, the page takes only the snapshots' results: it could not draw every frame's.
const MAX_FRAMES_PER_SECOND = 200;
// The waterfall is asked for afresh when a stream's pace is out by more than this factor.
const PACE_TOLERANCE = 2.5;

const isNear = (pace, other) => pace < PACE_TOLERANCE * other && other < PACE_TOLERANCE * pace;

/** Frames a second: as the samples' clock has it, unless they arrive at quite another rate. */
function paceOf({ frames_per_second: measured, sample_rate: rate, hop, radar }) {
  const stated = radar ? 1 / (radar.frame_period ?? 1) : rate / hop;
  if (!measured) return rate === 1 ? 1 : stated;
  return isNear(stated, measured) ? stated : measured;
}

const isFromPage = ({ name }) => name?.startsWith("page: ") ?? false;

export class StreamsSource {
  #rows = new Map();
  #streams = [];
  #chosen = null;
  #everyFrame = false;
  #pace = 1;
  #linkedName = new URLSearchParams(location.search).get("stream");

  constructor(onChange) {
    setText(byId("own-address"), address("").href.replace(/\/$/, ""));
    if (this.#linkedName) this.#chosen = { name: this.#linkedName };
    byId("stream-list").addEventListener("change", ({ target }) => {
      this.#choose(this.#streams.find(({ id }) => id === target.value));
      onChange();
    });
  }

  /** Whether to open on the streams: the address names one, or something is sending. */
  get isWanted() {
    return this.#chosen !== null;
  }

  update(streams) {
    this.#streams = streams;
    if (!this.#current) {
      // A sender that reconnects keeps its name, but gets a new id.
      const name = this.#chosen?.name;
      const next = this.#chosen
        ? streams.findLast((stream) => name && (stream.name === name || stream.id === name))
        : streams.find((stream) => !isFromPage(stream));
      if (next) this.#choose(next);
    }
    if (this.#current) {
      // The margin keeps a stream near the limit from switching back and forth.
      this.#everyFrame = this.#current.frames_per_second < MAX_FRAMES_PER_SECOND / (this.#everyFrame ? 1 : 2);
      const pace = paceOf(this.#current);
      if (this.#current.frames_per_second && !isNear(pace, this.#pace)) this.#pace = pace;
    }
    this.#list();
  }

  plan() {
    const stream = this.#current;
    if (stream) return { watch: stream.id, everyFrame: this.#everyFrame, pace: this.#pace, isRadar: Boolean(stream.radar) };
    if (!this.#chosen) return { hint: this.#streams.length ? "Choose a stream to watch." : "Waiting for a stream to start." };
    const { name } = this.#chosen;
    return { hint: name ? `“${name}” is not running. It will show here when it starts.` : "The stream has ended." };
  }

  get #current() {
    return this.#streams.find(({ id }) => id === this.#chosen?.id);
  }

  #choose(stream) {
    [this.#chosen, this.#pace] = [stream, paceOf(stream)];
    this.#everyFrame = stream.frames_per_second < MAX_FRAMES_PER_SECOND;
  }

  /** Rows are kept from one update to the next, so that the keyboard's focus stays in place. */
  #list() {
    for (const [id, row] of this.#rows) {
      if (this.#streams.some((stream) => stream.id === id)) continue;
      row.remove();
      this.#rows.delete(id);
    }
    for (const stream of this.#streams) {
      if (!this.#rows.has(stream.id)) this.#rows.set(stream.id, byId("stream-list").appendChild(newRow(stream)));
      const row = this.#rows.get(stream.id);
      row.firstChild.checked = stream === this.#current;
      const tracks = stream.track_count === null ? "" : `, ${plural(stream.track_count, stream.radar ? "target" : "track")}`;
      setText(row.lastChild, `${short(stream.frames_per_second)} frames/s, count ${stream.count ?? "–"}${tracks}`);
    }
    setText(byId("stream-badge"), this.#streams.length);
    byId("stream-badge").hidden = byId("stream-list").hidden = !this.#streams.length;
    byId("no-streams").hidden = this.#streams.length > 0;
  }
}

function newRow({ id, name, datatype, frame_length: length, sample_rate: rate, options, radar }) {
  const shape = radar ? { loops: radar.loops, transmitters: radar.transmitters ?? 1, receivers: radar.receivers, samples: radar.samples } : { frame_length: length };
  const settings = Object.entries({ ...shape, ...options })
    .filter(([key]) => !["sample_rate", "center_frequency"].includes(key))
    .map(([key, value]) => `${key}=${value?.length > 4 && Array.isArray(value) ? "[…]" : JSON.stringify(value)}`);
  const tuning = options.center_frequency === undefined ? "" : `, tuned to ${centreText(options.center_frequency)}`;
  return element(
    "label",
    {},
    element("input", { type: "radio", name: "stream", value: id }),
    element("bdi", {}, name ?? `unnamed ${id}`),
    element("span", { className: "hint" }, (rate === 1 ? datatype : `${datatype} at ${sampleRateText(rate)}`) + tuning),
    element("span", { className: "hint" }, settings.join(", ")),
    element("span", { className: "hint" }),
  );
}
