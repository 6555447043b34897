// The frames' warnings. Each stays for a while, since one frame is too short to read it in.

import { byId, element, setText } from "../elements.js";
import { plural } from "../numbers.js";
import { asSendersWords, inPageWords } from "../wording.js";

const SHOWN_MS = 4000;

export class WarningsView {
  /** Whether the page's controls set the stream's options. */
  isOwn = true;
  #shown = new Map();
  #sweep;

  clear() {
    this.#shown.clear();
    clearTimeout(this.#sweep);
    byId("warnings").replaceChildren();
    this.#point();
  }

  add({ warnings }) {
    const now = performance.now();
    for (const { code, message, isVerbatim } of warnings) {
      const item = this.#shown.get(code)?.item ?? byId("warnings").appendChild(element("li", {}));
      setText(item, isVerbatim ? message : this.isOwn ? inPageWords(message) : asSendersWords(message));
      this.#shown.set(code, { item, seen: now });
    }
    for (const [code, { item, seen }] of this.#shown) {
      if (now - seen < SHOWN_MS) continue;
      item.remove();
      this.#shown.delete(code);
    }
    // If no frame follows, as in a file, only this one's warnings stay.
    clearTimeout(this.#sweep);
    if (this.#shown.size > new Set(warnings.map(({ code }) => code)).size) {
      this.#sweep = setTimeout(() => this.add({ warnings }), SHOWN_MS);
    }
    this.#point();
  }

  /** The list may be off the screen, so the count says that there is one. */
  #point() {
    byId("warning-link").hidden = !this.#shown.size;
    setText(byId("warning-link"), plural(this.#shown.size, "warning"));
  }
}
