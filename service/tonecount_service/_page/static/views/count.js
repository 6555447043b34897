// The count itself, how often it is right where the truth is known, and the stream's totals.

import { byId, setText } from "../elements.js";
import { plural, short, tally } from "../numbers.js";
import { isUnsure, percent } from "./doubts.js";

const SCORED_FRAMES = 200;
// A screen reader hears the count only after it has held for this long.
const STEADY_MS = 1500;

export class CountView {
  #scene = null;
  #verdicts = [];
  #count = null;
  #announcement;

  clear() {
    [this.#scene, this.#verdicts, this.#count] = [null, [], null];
    clearTimeout(this.#announcement);
    for (const id of ["rate", "frames", "dropped", "smoothed"]) setText(byId(id), "–");
    byId("dropped").classList.remove("alarming");
    byId("count-card").classList.remove("unsure");
    for (const id of ["count", "count-brief", "families", "confidence", "count-note"]) setText(byId(id), "");
  }

  score({ count, label: { truth, scene } }) {
    if (truth === undefined) return;
    if (scene !== this.#scene) [this.#scene, this.#verdicts] = [scene, []];
    this.#verdicts = [...this.#verdicts.slice(1 - SCORED_FRAMES), count === truth];
  }

  showTotals({ frames, dropped, frames_per_second: rate, smoothed_count: smoothed }) {
    setText(byId("smoothed"), smoothed ?? "–");
    byId("smoothed").parentNode.hidden = typeof smoothed !== "number";
    setText(byId("rate"), rate >= 9.5 ? tally(Math.round(rate)) : short(rate));
    setText(byId("frames"), tally(frames));
    setText(byId("dropped"), tally(dropped));
    byId("dropped").classList.toggle("alarming", dropped > 0);
  }

  show({ result, label: { truth }, frame }) {
    const { criterion, family_count: families, target_count: targets } = result;
    const [count, noun] = targets === undefined ? [result.count, "tone"] : [targets, "target"];
    const right = this.#verdicts.filter(Boolean).length;
    const place = frame.toLocaleString("en");
    setText(byId("count"), count);
    setText(byId("count-brief"), plural(count, noun));
    byId("count-card").classList.toggle("unsure", isUnsure(result));
    setText(byId("confidence"), typeof result.confidence === "number"
      ? `${isUnsure(result) ? "unsure: " : ""}confidence ${percent(result.confidence)}`
      : "");
    if (noun === "target") {
      setText(byId("families"), `of ${plural(result.count, "point")}`);
      setText(byId("count-note"), `in cube ${place}`);
    } else {
      setText(byId("families"), count > 1 ? `in ${families} ${families === 1 ? "family" : "families"}` : "");
      setText(byId("count-note"), truth === undefined
        ? `in frame ${place},\nby the criterion ${criterion}`
        : `The scene holds ${truth}.\nRight in ${right} of ${plural(this.#verdicts.length, "frame")}.`);
    }
    if (count === this.#count) return;
    this.#count = count;
    clearTimeout(this.#announcement);
    this.#announcement = setTimeout(() => setText(byId("count-spoken"), plural(count, noun)), STEADY_MS);
  }
}
