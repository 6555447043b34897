// The streams that other clients are sending, one of which is watched.

import { address } from "../server.js";
import { byId, element, setText } from "../elements.js";
import { centreText, plural, sampleRateText, short } from "../numbers.js";
import { Pace } from "./pace.js";
import { Sender } from "./sender.js";

const isFromPage = ({ name }) => name?.startsWith("page: ") ?? false;

export class StreamsSource {
  #rows = new Map();
  #streams = [];
  #wanted = new URLSearchParams(location.search).get("stream") || null;
  #sender = null;
  #current = null;
  #choices = 0;
  #pace;

  constructor(onChange) {
    setText(byId("own-address"), address("").href.replace(/\/$/, ""));
    // The address has only a name, which several may share. The tab remembers which it was.
    if (this.#wanted && history.state?.stream) this.#follow(new Sender(history.state.stream, history.state.rivals));
    byId("stream-list").addEventListener("change", ({ target }) => {
      this.#choose(this.#streams.find(({ id }) => id === target.value));
      onChange();
    });
  }

  /** Whether to open on the streams: the address names one, or something is sending. */
  get isWanted() {
    return this.#wanted !== null || this.#sender !== null;
  }

  update(streams) {
    this.#streams = streams;
    if (this.#sender) {
      const { restarts } = this.#sender;
      this.#current = this.#sender.find(streams);
      if (this.#sender.restarts !== restarts) this.#pace = new Pace(this.#current);
    } else {
      const first = this.#wanted
        ? streams.findLast(({ name, id, sender }) => [name, id, sender].includes(this.#wanted))
        : streams.find((stream) => !isFromPage(stream));
      if (first) this.#choose(first);
    }
    if (this.#current) this.#pace.update(this.#current);
    this.#list();
  }

  /** The views keep their past while `choice` stays the same, and set it aside at each restart. */
  plan() {
    this.#remember();
    if (!this.#current) return { hint: this.#hint };
    const { id, radar } = this.#current;
    const { everyFrame, value: pace } = this.#pace;
    return { watch: id, everyFrame, pace, isRadar: Boolean(radar), choice: this.#choices, restarts: this.#sender.restarts };
  }

  leave() {
    history.replaceState(null, "", location.pathname);
  }

  get #hint() {
    const name = this.#sender ? this.#sender.stream.name : this.#wanted;
    if (!this.isWanted) return this.#streams.length ? "Choose a stream to watch." : "Waiting for a stream to start.";
    if (name === null) return "The stream is not running. It will show here if its sender reconnects.";
    if (this.#streams.some((stream) => stream.name === name)) return `The “${name}” that you chose is not running. Wait for it, or choose another.`;
    return `“${name}” is not running. It will show here when it starts.`;
  }

  #choose(stream) {
    this.#follow(Sender.among(this.#streams, stream));
    this.#current = stream;
  }

  #follow(sender) {
    [this.#sender, this.#pace] = [sender, new Pace(sender.stream)];
    this.#choices++;
  }

  /** For a reload. */
  #remember() {
    if (!this.#sender) return;
    const { stream, rivals } = this.#sender;
    if (String([stream.id, rivals]) === String([history.state?.stream?.id, history.state?.rivals])) return;
    history.replaceState({ stream, rivals }, "", `?${new URLSearchParams({ stream: stream.name ?? stream.sender })}`);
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

function newRow({ id, name, sender, datatype, frame_length: length, sample_rate: rate, options, radar }) {
  const shape = radar ? { loops: radar.loops, transmitters: radar.transmitters ?? 1, receivers: radar.receivers, samples: radar.samples } : { frame_length: length };
  const settings = Object.entries({ ...shape, ...options })
    .filter(([key]) => !["sample_rate", "center_frequency"].includes(key))
    .map(([key, value]) => `${key}=${value?.length > 4 && Array.isArray(value) ? "[…]" : JSON.stringify(value)}`);
  const tuning = options.center_frequency === undefined ? "" : `, tuned to ${centreText(options.center_frequency)}`;
  return element(
    "label",
    {},
    element("input", { type: "radio", name: "stream", value: id }),
    element("bdi", {}, name ?? `unnamed ${sender}`),
    element("span", { className: "hint" }, (rate === 1 ? datatype : `${datatype} at ${sampleRateText(rate)}`) + tuning),
    element("span", { className: "hint" }, settings.join(", ")),
    element("span", { className: "hint" }),
  );
}
