// The buttons that save the history as CSV, and a note wherever a file would not hold every frame.

import { byId, setText } from "../elements.js";
import { save, toneLines, trackLines } from "../record/csv.js";

const LINES = { tones: toneLines, targets: toneLines, tracks: trackLines, objects: trackLines };

export class SaveButtons {
  #history;
  #period;
  #stream = null;

  constructor(history, period) {
    [this.#history, this.#period] = [history, period];
    for (const [kind, linesOf] of Object.entries(LINES)) {
      byId(`save-${kind}`).addEventListener("click", () => {
        const name = (this.#stream.name ?? "stream").replace(/^page: |\.wav$/gi, "").replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-/, "");
        save(`${name}-${kind}.csv`, linesOf(history, this.#stream));
      });
    }
  }

  /** A file that `isUnfinished` cannot be saved, since nothing in the CSV would show that it is a part. */
  show(stream, { isSampled, isUnfinished }) {
    const { frames, tracks, isCut } = this.#history;
    this.#stream = stream;
    byId("save-tones").disabled = byId("save-targets").disabled = !stream || isUnfinished || !frames.length;
    byId("save-tracks").disabled = byId("save-objects").disabled = !stream || isUnfinished || !tracks.size;
    const notes = [];
    if (stream && isUnfinished) notes.push("can be saved once the whole file is counted");
    if (stream && isSampled) notes.push("only the frames that were drawn");
    if (isCut && frames.length) {
      const [{ frame }] = frames;
      notes.push(this.#period.unit === "s" ? `from ${this.#period.text(frame)} s on` : `from frame ${frame} on`);
    }
    for (const note of document.querySelectorAll(".save-note")) setText(note, notes.join(", "));
  }
}
