// The frequencies on show, which the spectrum and the timeline share.

import { byId, setText } from "../elements.js";
import { centreText, frequencyUnit } from "../numbers.js";

const MARGIN_BINS = 5;

export class Band {
  unit = frequencyUnit(8000);
  tones = [];
  #whole = [0, 4000];
  #zoom = null;
  #bin = 1;
  #centre = null;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("zoom").addEventListener("click", () => this.zoomTo(this.#zoom ? null : this.#aroundTones()));
  }

  get range() {
    return this.#zoom ?? this.#whole;
  }

  get label() {
    return `frequency (${this.unit.name})${this.#centre ? ` from ${centreText(this.#centre)}` : ""}`;
  }

  begin({ datatype, sample_rate: rate, frame_length: length, options }) {
    this.#centre = options.center_frequency;
    const whole = [datatype.startsWith("c") ? -rate / 2 : 0, rate / 2];
    const isSame = String(whole) === String(this.#whole);
    [this.#whole, this.#bin, this.unit] = [whole, rate / length, frequencyUnit(rate)];
    this.zoomTo(isSame ? this.#zoom : null);
  }

  /** Where a tone shows. Given frequencies may lie beyond half the sample rate. */
  folded(frequency) {
    const rate = 2 * this.#whole[1];
    const alias = frequency - rate * Math.round(frequency / rate);
    return this.#whole[0] < 0 ? alias : Math.abs(alias);
  }

  zoomTo(range) {
    this.#zoom = range && range[1] - range[0] > this.#bin / 10 ? range : null;
    setText(byId("zoom"), this.#zoom ? "Show the whole band" : "Zoom to the tones");
    this.#onChange();
  }

  #aroundTones() {
    if (!this.tones.length) return null;
    const frequencies = this.tones.map(({ frequency }) => this.folded(frequency));
    const [low, high] = [Math.min(...frequencies), Math.max(...frequencies)];
    const margin = Math.max(MARGIN_BINS * this.#bin, (high - low) / 2);
    return [Math.max(this.#whole[0], low - margin), Math.min(this.#whole[1], high + margin)];
  }
}
