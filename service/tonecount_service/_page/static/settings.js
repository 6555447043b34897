// The estimator's settings, which each of the page's own sources keeps apart.

import { byId, element, setText } from "./elements.js";
import { frequencyUnit } from "./numbers.js";
import { wholeBand } from "./views/band.js";

const DEFAULTS = {
  criterion: "auto", frame_length: "", max_order: "", dynamic_range_db: "", false_alarm: "",
  search_low: "", search_high: "", track: "on", false_tracks: "",
  demodulate_low: "", demodulate_high: "", carrier: "", carrier_speed: "",
};
// What suits one recording hides the tones of the next.
const OF_ONE_FILE = {
  frame_length: "Frame length", search_low: "Search", search_high: "Search", demodulate_low: "Demodulate", demodulate_high: "Demodulate",
};
// Typed in the views' unit, and kept in hertz.
const EDGES = ["search_low", "search_high", "demodulate_low", "demodulate_high"];
const SHORTEST_TRACKED_FRAME = 32;

/** Rounded, or 1.001 kHz would be 1000.9999999999999 Hz. */
const scaled = (value, factor) => (value === "" ? "" : Number((value * factor).toPrecision(14)));

export class Settings {
  /** The names of the server's criteria. */
  criteria = [];
  /** That of the bands' edges. */
  unit = { name: "Hz", size: 1 };
  #form = byId("settings");
  #kept = {};
  #source = "scene";

  constructor(onChange) {
    this.#form.addEventListener("change", ({ target }) => {
      const value = EDGES.includes(target.name) ? scaled(target.value, this.unit.size) : target.value;
      this.set({ ...this.#kept[this.#source], [target.name]: value });
      onChange();
    });
  }

  /** The options that are set and apply, as the server spells them. */
  get values() {
    const { criterion, search_low, search_high, track, ...numbers } = { ...Object.fromEntries(new FormData(this.#form)), ...this.#edges };
    const given = Object.entries(numbers).filter(([, value]) => value !== "").map(([name, value]) => [name, Number(value)]);
    const { demodulate_low: low, demodulate_high: high, carrier_speed: speed, ...others } = Object.fromEntries(given);
    return {
      criterion, ...others,
      ...(low !== undefined && high !== undefined && { demodulate: [low, high] }),
      ...(speed && { wave_speed: speed }),
    };
  }

  /** Adds to a stream's first message the settings that depend on its samples. */
  complete({ false_tracks: falseTracks, ...opening }) {
    this.#useUnit(frequencyUnit(opening.sample_rate));
    const { track } = this.#form.elements;
    const edges = [this.#edges.search_low, this.#edges.search_high];
    const whole = wholeBand(opening, opening.demodulate);
    const band = edges.map((edge, end) => (edge === "" ? whole[end] : edge));
    const isTracked = track.value === "on" && opening.frame_length >= SHORTEST_TRACKED_FRAME;
    return {
      ...opening,
      ...(edges.some((edge) => edge !== "") && { search_band: band }),
      ...(isTracked && { track: true, false_tracks: falseTracks }),
    };
  }

  offer(criteria) {
    this.criteria = criteria.map(({ name }) => name);
    const options = criteria.map(({ name, summary }) => element("option", { title: summary }, name));
    this.#form.elements.criterion.replaceChildren(...options);
    this.#show();
  }

  showFor(source) {
    this.#source = source;
    this.#form.hidden = source === "streams"; // their senders have chosen
    this.#show();
  }

  /** Any length, and not only those on offer. */
  useFrameLength(length) {
    const { frame_length: field } = this.#form.elements;
    if (![...field.options].some(({ value }) => value === String(length))) field.append(element("option", {}, length));
    this.set({ ...this.#kept[this.#source], frame_length: length });
  }

  /** Returns the labels of the settings that it had to clear. */
  forgetFile() {
    const kept = this.#kept.file ?? {};
    const cleared = Object.keys(OF_ONE_FILE).filter((name) => (kept[name] ?? "") !== "");
    for (const name of cleared) delete kept[name];
    this.#show();
    return [...new Set(cleared.map((name) => OF_ONE_FILE[name]))];
  }

  set(values) {
    this.#kept[this.#source] = values;
    this.#show();
  }

  get #edges() {
    return Object.fromEntries(EDGES.map((name) => [name, this.#kept[this.#source]?.[name] ?? ""]));
  }

  #useUnit(unit) {
    if (unit.name === this.unit.name) return;
    this.unit = unit;
    for (const label of this.#form.querySelectorAll(".edge-unit")) setText(label, unit.name);
    this.#show();
  }

  #show() {
    const fields = this.#form.elements;
    for (const [name, value] of Object.entries({ ...DEFAULTS, ...this.#kept[this.#source] })) fields[name].value = value;
    for (const [name, hertz] of Object.entries(this.#edges)) fields[name].value = scaled(hertz, 1 / this.unit.size);
    fields.false_alarm.disabled = fields.criterion.value !== "auto";
    fields.carrier_speed.disabled = !fields.carrier.value;
    fields.false_tracks.disabled = fields.track.value !== "on";
  }
}
