// The estimator's settings, which each of the page's own sources keeps apart.

import { byId, element } from "./elements.js";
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
const SHORTEST_TRACKED_FRAME = 32;

export class Settings {
  /** The names of the server's criteria. */
  criteria = [];
  #form = byId("settings");
  #kept = {};
  #source = "scene";

  constructor(onChange) {
    this.#form.addEventListener("change", ({ target }) => {
      this.set({ ...this.#kept[this.#source], [target.name]: target.value });
      onChange();
    });
  }

  /** The options that are set and apply, as the server spells them. */
  get values() {
    const { criterion, search_low, search_high, track, ...numbers } = Object.fromEntries(new FormData(this.#form));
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
    const { search_low: low, search_high: high, track } = this.#form.elements;
    const whole = wholeBand(opening, opening.demodulate);
    const band = [low.value || whole[0], high.value || whole[1]].map(Number);
    const isTracked = track.value === "on" && opening.frame_length >= SHORTEST_TRACKED_FRAME;
    return {
      ...opening,
      ...((low.value || high.value) && { search_band: band }),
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

  #show() {
    const fields = this.#form.elements;
    for (const [name, value] of Object.entries({ ...DEFAULTS, ...this.#kept[this.#source] })) fields[name].value = value;
    fields.false_alarm.disabled = fields.criterion.value !== "auto";
    fields.carrier_speed.disabled = !fields.carrier.value;
    fields.false_tracks.disabled = fields.track.value !== "on";
  }
}
