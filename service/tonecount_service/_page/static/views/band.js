// The frequencies on show, which the spectrum and the waterfall share.

import { byId, setText } from "../elements.js";
import { centreText, frequencyUnit } from "../numbers.js";

const MARGIN_BINS = 5;

/** What a stream's tones may be: frequencies, or with `demodulate` rates of modulation. */
export function wholeBand({ datatype, sample_rate: rate }, demodulate) {
  if (demodulate) return [0, (demodulate[1] - demodulate[0]) / 2];
  return [datatype.startsWith("c") ? -rate / 2 : 0, rate / 2];
}

export class Band {
  unit = frequencyUnit(8000);
  /** The tones and tracks of the frame on show. */
  lines = [];
  zoom = null;
  onChange = null;
  #whole = [0, 4000];
  #searched;
  #bin = 1;
  #centre = null;
  #name = "frequency";
  #edges = [byId("band-low"), byId("band-high")];

  constructor() {
    byId("zoom").addEventListener("click", () => this.zoomTo(this.zoom ? null : this.#aroundLines()));
    for (const edge of this.#edges) {
      edge.addEventListener("change", () => {
        const [low, high] = this.#edges.map(({ value }, end) => (value === "" ? this.#whole[end] : value * this.unit.size));
        // One edge is typed before the other, so it may pass it.
        this.zoomTo(low < high ? [low, high] : edge === this.#edges[0] ? [low, Infinity] : [-Infinity, high]);
      });
    }
  }

  get range() {
    return this.zoom ?? this.#whole;
  }

  /** The sample rate, beyond which frequencies repeat. */
  get width() {
    return 2 * this.#whole[1];
  }

  /** The decimals that show a hundredth of a bin, or a little less. */
  get decimals() {
    return Math.min(10, Math.max(0, Math.floor(2.5 - Math.log10(this.#bin / this.unit.size))));
  }

  get label() {
    return `${this.#name} (${this.unit.name})${this.#centre ? ` from ${centreText(this.#centre)}` : ""}`;
  }

  begin({ datatype, sample_rate: rate, frame_length: length, options }) {
    this.#centre = !options.demodulate && options.center_frequency;
    this.#name = options.demodulate ? "rate of modulation" : "frequency";
    const whole = wholeBand({ datatype, sample_rate: rate }, options.demodulate);
    const isSame = String(whole) === String(this.#whole);
    [this.#whole, this.#bin, this.unit] = [whole, rate / length, frequencyUnit(rate)];
    const isNewSearch = String(options.search_band) !== String(this.#searched);
    // The zoom that a search made goes with it. One that the user made stays.
    const followsSearch = isNewSearch && (options.search_band || String(this.zoom) === String(this.#clipped(this.#searched)));
    this.#searched = options.search_band;
    this.zoomTo(isSame && !followsSearch ? this.zoom : this.#searched);
  }

  /** Where a tone shows. Given frequencies may lie beyond half the sample rate. */
  folded(frequency) {
    const alias = frequency - this.width * Math.round(frequency / this.width);
    return this.#whole[0] < 0 ? alias : Math.abs(alias);
  }

  /** Whether any frequency from `low` to `high` is on show. */
  shows(low, high = low) {
    return !this.zoom || (low <= this.zoom[1] && high >= this.zoom[0]);
  }

  zoomTo(range) {
    const inside = this.#clipped(range);
    const isPart = inside && inside[1] - inside[0] > this.#bin / 10 && String(inside) !== String(this.#whole);
    this.zoom = isPart ? inside : null;
    setText(byId("zoom"), this.zoom ? "Show the whole band" : "Zoom to the tones");
    setText(byId("band-unit"), this.unit.name);
    for (const [end, edge] of this.#edges.entries()) edge.value = Number((this.range[end] / this.unit.size).toFixed(this.decimals));
    this.onChange();
  }

  #clipped(range) {
    return range?.map((edge) => Math.max(this.#whole[0], Math.min(this.#whole[1], edge)));
  }

  #aroundLines() {
    if (!this.lines.length) return null;
    const frequencies = this.lines.map(({ frequency }) => this.folded(frequency));
    const [low, high] = [Math.min(...frequencies), Math.max(...frequencies)];
    const margin = Math.max(MARGIN_BINS * this.#bin, (high - low) / 2);
    return [low - margin, high + margin];
  }
}
