// A simulated scene: real tones of equal amplitude in noise, whose true count is known.

import { byId, element, showValue } from "../elements.js";
import { fixed } from "../numbers.js";
import { noise } from "./noise.js";

const SAMPLE_RATE = 8000;
// It runs in real time, unless its frames are so long or short that these limits hold it.
const [SLOWEST, FASTEST] = [1, 64];
const FRAME_LENGTH = 512;
const CANDIDATES = 8;
const HARMONICS = [2, 3, 4]; // of the first tone, which fall as 1/k; some are aliased
// In cycles a sample: where the first tone lies, the band that all must stay in, and their sway.
const [FIRST, LOWEST, HIGHEST, SWAY] = [0.2, 0.05, 0.45, 0.035];
// Motion goes by frames and bins, so that frames of any length can follow it.
const [SWAY_BINS, SWAY_RADIANS_A_FRAME] = [12, 0.015];
// A line of hydrophones, under half a wavelength apart at the highest frequency.
const ARRAY = { channel_count: 8, channel_layout: "blocks", wave_speed: 1500 };
const POSITIONS = Array.from({ length: ARRAY.channel_count }, (_, index) => (18 * index) / 100);
const [BEARINGS, SWAY_DEG] = [[-40, 10, 35, -15, 55, -60, 22, -28], 8];

const BASE = { tones: 3, spacing: 32, snr: 0, noise: "white", harmonics: false, moving: true, known: false, array: false };
const PRESETS = {
  "Three tones": {},
  "Half a bin apart": {
    tones: 2, spacing: 0.5, snr: 20, moving: false, zoom: [1400, 1800],
    settings: { frame_length: 256 },
  },
  "Faint tones": { tones: 5, snr: -12 },
  "Fainter: tracks": { snr: -20, moving: false },
  "Array": { snr: -12, array: true },
  "Coloured noise": { tones: 2, spacing: 64, snr: -6, noise: "red" },
  "Harmonics": { tones: 2, snr: 10, harmonics: true },
  "Noise alone": { tones: 0 },
  "Paper's scenario": {
    spacing: 1, snr: -4, moving: false, known: true, zoom: [1000, 2400],
    settings: { criterion: "pmep-ir", frame_length: 128, max_order: 5 },
  },
};

/** The paper's φ, in its cos(ωt − φ) with t from 1. */
const paperPhase = (index) => [0, -Math.PI / 8, -Math.PI / 6][index] ?? -Math.PI / (index + 6);

export class SceneSource {
  #fields = byId("scene-panel").elements;
  #scene = null;
  #frames = 0;

  /** `onPreset` gets the estimator's `settings` and the band to `zoom` to, where a preset has them. */
  constructor(onChange, onPreset) {
    const { preset } = this.#fields;
    preset.append(
      ...Object.keys(PRESETS).map((name) => element("option", {}, name)),
      element("option", { hidden: true }, "Your own"),
    );
    this.#load(BASE);
    byId("scene-panel").addEventListener("input", ({ target }) => {
      if (target === preset) {
        this.#load({ ...BASE, ...PRESETS[preset.value] });
        onPreset(PRESETS[preset.value]);
      } else {
        preset.value = "Your own";
      }
      onChange();
    });
  }

  plan({ frame_length: length = FRAME_LENGTH, ...options }) {
    const { tones, spacing, snr, noise: colour, harmonics, moving, known, array } = this.#fields;
    const count = tones.valueAsNumber;
    const candidates = known.checked ? options.max_order ?? CANDIDATES : 0;
    const slots = Math.max(count, candidates, 2);
    const step = Math.min(2 ** spacing.valueAsNumber / length, (HIGHEST - LOWEST) / (slots - 1));
    const first = Math.min(FIRST, HIGHEST - step * (slots - 1));
    const frequencies = Array.from({ length: slots }, (_, index) => first + index * step);
    moving.disabled = array.disabled = known.checked;
    const isArray = array.checked && !known.checked;
    harmonics.disabled = known.checked || isArray;
    this.#scene = {
      length,
      frequencies: frequencies.slice(0, count),
      amplitude: Math.sqrt(2 * 10 ** (snr.valueAsNumber / 10)),
      colour: colour.value,
      harmonics: harmonics.checked && count > 0 && !harmonics.disabled ? HARMONICS : [],
      moving: moving.checked && !known.checked,
      isArray,
    };
    const bins = Number((step * length).toPrecision(2));
    showValue(tones, count);
    showValue(spacing, `${bins} ${bins > 1 ? "bins" : "bin"}`);
    showValue(snr, `${fixed(snr.valueAsNumber, 0)} dB a sample`);
    const told = {
      frequencies: frequencies.slice(0, candidates).map((each) => each * SAMPLE_RATE),
      noise_variance: 1,
      fit_offset: false,
    };
    const pace = Math.max(SLOWEST, Math.min(FASTEST, SAMPLE_RATE / length));
    return {
      pace,
      framesPerSecond: pace,
      opening: {
        name: "page: scene", events: false, datatype: "rf64_le", frame_length: length, sample_rate: SAMPLE_RATE,
        ...options, ...(known.checked && told), ...(isArray && { ...ARRAY, positions: POSITIONS }),
      },
    };
  }

  nextFrame({ advance }) {
    const { length, frequencies, amplitude, colour, harmonics, moving, isArray } = this.#scene;
    if (advance) this.#frames++;
    const turn = SWAY_RADIANS_A_FRAME * this.#frames;
    const shift = moving ? Math.min(SWAY, SWAY_BINS / length) * Math.sin(turn) : 0;
    const bearings = frequencies.map((_, index) => BEARINGS[index] + (moving ? SWAY_DEG * Math.sin(turn / 2 + index) : 0));
    const places = isArray ? POSITIONS : [0];
    const samples = new Float64Array(places.length * length);
    for (const channel of places.keys()) samples.set(noise(colour, length), channel * length);
    frequencies.forEach((frequency, index) => {
      const omega = 2 * Math.PI * (frequency + shift);
      const phase = moving ? 2 * Math.PI * Math.random() : omega - paperPhase(index);
      places.forEach((place, channel) => {
        const lead = (place * Math.sin((bearings[index] * Math.PI) / 180) * SAMPLE_RATE) / ARRAY.wave_speed; // in samples
        for (const k of index === 0 ? [1, ...harmonics] : [1]) {
          for (let n = 0; n < length; n++) samples[channel * length + n] += (amplitude / k) * Math.cos(k * (omega * (n + lead) + phase));
        }
      });
    });
    // A changed scene starts a new tally of right counts.
    const truth = frequencies.length + harmonics.length;
    return { samples, label: { truth, scene: JSON.stringify(this.#scene), ...(isArray && { bearings }) } };
  }

  #load(scene) {
    for (const name of ["tones", "snr", "noise"]) this.#fields[name].value = scene[name];
    for (const name of ["harmonics", "moving", "known", "array"]) this.#fields[name].checked = scene[name];
    this.#fields.spacing.value = Math.log2(scene.spacing);
  }
}
