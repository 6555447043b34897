// Counts a whole file into the views, and goes through it again for the rows of a zoomed band.

import { byId, setText } from "./elements.js";
import { FileRun } from "./file-run.js";
import { short, tally } from "./numbers.js";

export class FileCount {
  #run;
  #closeUp = null;
  #opening;
  #file;
  #views;
  #on;

  /** `on` has notice(text), failed(problem), progressed() and done(). */
  constructor(opening, file, views, on) {
    [this.#opening, this.#file, this.#views, this.#on] = [opening, file, views, on];
    views.forget();
    this.#run = new FileRun(opening, file, null, {
      ...on,
      rows: (message) => views.addRows(message),
      gap: (gap) => views.addGap(gap),
      results: (results) => {
        views.record(results);
        this.#showProgress();
        on.progressed();
      },
      done: () => {
        views.finishFile();
        this.#showProgress();
        on.done();
      },
    });
    this.#showProgress();
  }

  get isDone() {
    return this.#run.isDone;
  }

  /** The server keeps no samples, so it gets them again, with the least that it can be asked to count. */
  zoomTo(band) {
    this.#closeUp?.close();
    const { datatype, frame_length, sample_rate, channel_count, demodulate, search_band } = this.#opening;
    const opening = { name: "page: file, zoomed", events: false, datatype, frame_length, sample_rate, channel_count, demodulate, search_band, max_order: 1, detail: "count" };
    this.#closeUp = band && new FileRun(opening, this.#file, band, {
      rows: (message) => this.#views.addRows(message, { zoomed: true }),
      notice() {},
      failed: this.#on.failed,
    });
  }

  close() {
    this.#run.close();
    this.#closeUp?.close();
    setText(byId("file-progress"), "");
  }

  #showProgress() {
    const { frames, dropped, seconds, isDone } = this.#run;
    const rate = seconds ? frames / seconds : 0;
    const speed = (rate * this.#opening.frame_length) / this.#opening.sample_rate;
    this.#views.showTotals({ frames, dropped, frames_per_second: rate });
    setText(byId("file-progress"), isDone
      ? `Counted in ${short(seconds)} s, at ${short(speed)} times its playing speed.`
      : `Counting: ${tally(frames)} of ${tally(this.#file.frames)} frames.`);
  }
}
