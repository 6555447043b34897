// Sends a whole file through a stream of its own, as fast as the server answers.

import { ROW_POINTS } from "./record/rows.js";
import { listen } from "./server.js";

const MAX_ROWS = 2000;
// Values in a block, and blocks under way: enough to keep a server busy, and soon over if abandoned.
const [BLOCK_VALUES, BLOCKS_AHEAD] = [2 ** 17, 4];

export class FileRun {
  frames = 0;
  dropped = 0;
  seconds = 0;
  isDone = false;
  #began = performance.now();
  #stop;
  #isOpen = true;
  #wake = () => {};

  /**
   * `file` has the number of `frames`, and read(first, count) for their samples. `band` is the waterfall's.
   * `on` has rows(message), notice(text) and failed(problem), and may have results(list), gap(message) and done().
   */
  constructor(opening, file, band, on) {
    const waterfall = { frames: Math.ceil(file.frames / MAX_ROWS), points: ROW_POINTS, ...(band && { band }) };
    const fail = (problem) => {
      if (!this.#isOpen) return;
      this.close();
      on.failed(problem);
    };
    const { socket, stop } = listen("v1/stream", {}, fail, (message) => {
      this.seconds = (performance.now() - this.#began) / 1000;
      if (message.type === "ready") {
        this.#send(socket, opening, file).catch((error) => fail({ unreadable: error.message }));
      } else if (message.type === "results") {
        this.frames += message.results.length;
        on.results?.(message.results);
      } else if (message.type === "gap") {
        this.frames += message.frames;
        this.dropped += message.frames;
        on.gap?.(message);
      } else if (message.type === "done" && this.frames === file.frames) {
        this.isDone = true;
        this.close();
        on.done?.();
      }
      if (message.type === "waterfall") on.rows(message);
      if (message.type === "notice") on.notice(message.message);
      this.#wake();
    });
    socket.onopen = () => socket.send(JSON.stringify({ detail: "tones", ...opening, waterfall }));
    this.#stop = stop;
  }

  close() {
    this.#isOpen = false;
    this.#stop();
    this.#wake();
  }

  async #send(socket, { frame_length: length, channel_count: channels = 1 }, { frames, read }) {
    const step = Math.ceil(BLOCK_VALUES / (length * channels));
    for (let first = 0; first < frames; first += step) {
      const block = await read(first, Math.min(step, frames - first));
      while (this.#isOpen && first - this.frames >= BLOCKS_AHEAD * step) {
        await new Promise((resolve) => (this.#wake = resolve));
      }
      if (!this.#isOpen) return;
      socket.send(block);
    }
    if (this.#isOpen) socket.send('{"type":"end"}');
  }
}
