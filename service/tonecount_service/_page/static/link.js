// The sockets behind the views: two watches on a stream, and the stream too if this page sends it.
// One watch has the results and the whole band's waterfall. The other follows the zoom.

import { ROW_POINTS } from "./record/rows.js";
import { listen } from "./server.js";

const SNAPSHOTS_PER_SECOND = 15;
const ROWS_PER_SECOND = 16;
const MAX_UNANSWERED = 16;
const SILENCE_MS = 3000;
const REMEMBERED_FRAMES = 2048;

export class Link {
  /** The id of the stream that this page sends, if it sends one. */
  ownId = null;
  #stops = new Set();
  #stopView = null;
  #stream = null;
  #sender = null;
  #sent = 0;
  #answered = 0;
  #labels = new Map();
  #heardAt = performance.now();
  #shown = null;
  #keepAlive;
  #plan;
  #compare;
  #on;

  /**
   * `plan` has either the `opening` message of a stream to send, or a stream to `watch`.
   * `on` has ready(stream), results(list), gap(message), rows(message, {zoomed}), snapshot(message),
   * notice(text) and closed(problem, wasOpen). Snapshots begin with the first zoomTo().
   */
  constructor(plan, compare, on) {
    [this.#plan, this.#compare, this.#on] = [plan, compare, on];
    if (plan.watch) {
      this.#watch(plan.watch);
      return;
    }
    this.#sender = this.#open("v1/stream", {}, (message) => {
      if (message.type === "ready") this.#senderIsReady(message);
      if (message.type === "results") this.#answered += message.results.length;
      if (message.type === "gap") this.#answered += message.frames;
    }).socket;
    this.#sender.onopen = () => this.#sender.send(JSON.stringify({ ...plan.opening, detail: "tones" }));
  }

  /** Whether a frame can be sent now. A slow server holds the source back. */
  get hasRoom() {
    return this.#stream !== null && this.#sender !== null && this.#sent - this.#answered < MAX_UNANSWERED;
  }

  /** Whether the views are stale: the sender has stalled, or the server is busy. */
  get isSilent() {
    return performance.now() - this.#heardAt > SILENCE_MS + 1000 / this.#plan.pace;
  }

  /** Sends one frame, after announcing those `lost` before it. Its `label` returns with it. */
  send({ samples, lost = 0, label }) {
    if (lost) {
      const missing = lost * this.#plan.opening.frame_length;
      this.#sender.send(JSON.stringify({ type: "gap", samples: missing, reason: "the page fell behind" }));
      this.#sent += lost;
    }
    this.#labels.set(this.#sent++, label);
    if (this.#labels.size > REMEMBERED_FRAMES) this.#labels.delete(this.#labels.keys().next().value);
    this.#sender.send(samples);
  }

  /** Asks for spectra, and rows, that spend all their points on this band. With null, on the whole. */
  zoomTo(band) {
    if (!this.#stream) return;
    this.#stopView?.();
    const query = { stream: this.#stream, results: false, spectrum: true, rate: SNAPSHOTS_PER_SECOND };
    if (this.#compare.length && !this.#plan.isRadar) query.compare = this.#compare;
    if (band) Object.assign(query, { band: band.join(":") }, this.#rowsQuery);
    this.#stopView = this.#open("v1/watch", query, (message) => {
      if (message.type === "waterfall") this.#on.rows(message, { zoomed: true });
      if (!["spectrum", "map"].includes(message.type)) return;
      // Each new watch gets the newest frame, however old that is.
      if (message.frame !== this.#shown) [this.#heardAt, this.#shown] = [performance.now(), message.frame];
      this.#on.snapshot(this.#labelled(message));
    }).stop;
  }

  close() {
    this.#stream = null;
    clearInterval(this.#keepAlive);
    if (this.ownId && this.#sender.readyState === WebSocket.OPEN) this.#sender.send('{"type":"end"}');
    for (const stop of this.#stops) stop();
  }

  get #rowsQuery() {
    const { file, isRadar, pace } = this.#plan;
    return file || isRadar ? {} : { waterfall: Math.ceil(pace / ROWS_PER_SECOND), points: ROW_POINTS };
  }

  #labelled(item) {
    return { ...item, label: this.#labels.get(item.frame) ?? {} };
  }

  #senderIsReady({ id, idle_timeout: idle }) {
    this.ownId = id;
    if (idle) this.#keepAlive = setInterval(() => this.#sender.send(new Uint8Array()), (idle * 1000) / 3);
    this.#watch(id);
  }

  #watch(stream) {
    this.#open("v1/watch", { stream, results: this.#plan.everyFrame ?? true, ...this.#rowsQuery }, (message) => {
      if (message.type === "ready") {
        this.#stream = message.id;
        this.#on.ready(message);
      }
      if (message.type === "gap") this.#on.gap(message);
      if (message.type === "waterfall") this.#on.rows(message);
      if (message.type !== "results") return;
      this.#heardAt = performance.now();
      this.#on.results(message.results.map((result) => this.#labelled(result)));
    });
  }

  #open(path, query, onMessage) {
    const finish = (problem, wasOpen) => {
      this.close();
      this.#on.closed(problem, wasOpen);
    };
    const listening = listen(path, query, finish, (message) => {
      if (message.type === "notice") this.#on.notice(message.message);
      else if (message.type !== "done" || !this.#plan.watch) onMessage(message);
      else if (this.#stops.size > 1) stop(); // the other watch may yet bring the last frame
    });
    const stop = () => {
      listening.stop();
      this.#stops.delete(stop);
    };
    this.#stops.add(stop);
    return { socket: listening.socket, stop };
  }
}
