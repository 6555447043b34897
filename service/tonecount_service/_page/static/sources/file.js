// A WAV file. It is counted whole, and the frame at the chosen position is sent again to be shown.

import { byId, element, setText, showValue } from "../elements.js";
import { plural, sampleRateText, short } from "../numbers.js";
import { suitedFrameLength } from "./frame-length.js";
import { judgeStereo } from "./stereo.js";
import { openWav } from "./wav.js";

const MAX_FRAMES_PER_SECOND = 100;
const FEWEST_SAMPLES = 4; // that the server takes as a frame

export class FileSource {
  #fields = byId("file-panel").elements;
  #wav = null;
  #name = "";
  #failure = null;
  #notes = [];
  #attempts = 0;
  #opened = 0;
  #frameLength = 0;
  #sample = 0;
  #isPlaced = false;

  /** `onReplace` clears what was set for the file before, and returns its names. */
  constructor(onChange, { onDrop, onReplace }) {
    const open = async ([file, ...others], isFolder = false) => {
      this.#notes = this.#wav ? [replacedNote(this.#name, onReplace())] : [];
      if (others.length) this.#notes.push(`The page takes one file at a time, so it left out ${others.length > 1 ? `${others.length} others` : others[0].name}.`);
      await this.#open(file, isFolder);
      onChange();
    };
    const { file, position } = this.#fields;
    byId("file-panel").addEventListener("input", ({ target }) => {
      if (target === position) this.moveTo(position.valueAsNumber);
      if (target.closest("#file-array")) return; // not at every key
      if (target !== file) onChange();
      else if (file.files.length) open(file.files).then(() => (file.value = ""));
    });
    byId("file-array").addEventListener("change", () => onChange());
    const highlight = (on) => document.body.classList.toggle("dragging", on);
    document.addEventListener("dragover", (event) => {
      event.preventDefault();
      highlight(event.dataTransfer.types.includes("Files"));
    });
    document.addEventListener("dragleave", () => highlight(false));
    document.addEventListener("drop", (event) => {
      event.preventDefault();
      highlight(false);
      if (!event.dataTransfer.files.length) return;
      onDrop();
      const item = [...event.dataTransfer.items].find(({ kind }) => kind === "file");
      open(event.dataTransfer.files, item.webkitGetAsEntry()?.isDirectory);
    });
  }

  plan({ frame_length: chosenLength, ...options }) {
    const { channel, position, gauge, positions } = this.#fields;
    const wav = this.#wav;
    gauge.disabled = !!listed(positions.value);
    byId("file-array").hidden = !wav || channel.value !== "joint";
    channel.parentElement.hidden = !(wav?.channels > 1);
    position.parentElement.hidden = !wav;
    byId("file-facts").hidden = !wav;
    if (!wav) setText(byId("file-note"), "");
    if (!wav) return { hint: this.#failure ?? "Drop a WAV file here to count its tones.", failed: !!this.#failure };

    const wanted = chosenLength ?? suitedFrameLength(wav.sampleRate, options.demodulate);
    const length = Math.min(wav.length, wanted);
    const realTime = wav.sampleRate / length;
    const frames = Math.floor(wav.length / length);
    const framesPerSecond = Math.min(realTime, MAX_FRAMES_PER_SECOND, frames * 2);
    this.#frameLength = length;
    this.#sample = Math.min(Math.floor(this.#sample / length), frames - 1) * length;
    position.max = frames - 1;
    const facts = `${this.#name}: ${short(wav.length / wav.sampleRate)} s at ${sampleRateText(wav.sampleRate)}, `
      + `in ${plural(frames, "frame")} of ${length}.`;
    setText(byId("file-facts"), [facts, channel.value === "mean" && wav.iqNote, ...(wav.notes ?? [])].filter(Boolean).join(" "));
    const shortNote = `The file is shorter than a frame of ${wanted}, so its ${length} samples are counted as one frame.`;
    setText(byId("file-note"), [...this.#notes, ...(length < wanted ? [shortNote] : [])].join(" "));
    const tuning = channel.value === "iq" && wav.centerFrequency ? { center_frequency: wav.centerFrequency } : {};
    const datatype = `${channel.value === "iq" ? "c" : "r"}f${wav.fitsFloat32 ? 32 : 64}_le`;
    return {
      framesPerSecond,
      pace: realTime,
      content: [this.#opened, channel.value],
      file: { name: this.#name, frames },
      opening: {
        name: "page: file", events: false, datatype, frame_length: length, sample_rate: wav.sampleRate,
        ...tuning, ...(channel.value === "joint" && this.#array), ...options,
      },
    };
  }

  /** read(first, count) for the frames of the present plan. */
  get reader() {
    const [{ read }, length] = [this.samples, this.#frameLength];
    return (first, count) => read(first * length, count * length);
  }

  /** Their `length`, and read(first, count) for those of the chosen channels. */
  get samples() {
    const [wav, choice] = [this.#wav, this.#fields.channel.value];
    const read = async (first, count) => {
      const samples = combine(await wav.samples(first, count), choice);
      return wav.fitsFloat32 ? new Float32Array(samples) : samples;
    };
    return { length: wav.length, read };
  }

  moveTo(frame) {
    this.#sample = Math.max(0, Math.min(Number(this.#fields.position.max), frame)) * this.#frameLength;
    this.#isPlaced = true;
  }

  /** Moves there, unless the user has chosen a place. */
  suggest(frame) {
    if (!this.#isPlaced) this.#sample = frame * this.#frameLength;
  }

  async nextFrame({ advance }) {
    const [wav, length, { position }] = [this.#wav, this.#frameLength, this.#fields];
    if (advance) this.moveTo(this.#sample + 2 * length <= wav.length ? this.#sample / length + 1 : 0);
    const frame = this.#sample / length;
    position.value = frame;
    showValue(position, `${short(this.#sample / wav.sampleRate)} s`);
    return { samples: await this.reader(frame, 1), label: { frame, isStill: !advance } };
  }

  /** The channels as an array: at the positions, or else in an even line if its spacing is given. */
  get #array() {
    const [{ channels }, { gauge, positions, channel_delays: delays, wave_speed: speed }] = [this.#wav, this.#fields];
    const line = gauge.value ? Array.from({ length: channels }, (_, index) => index * gauge.valueAsNumber) : undefined;
    const places = listed(positions.value) ?? line;
    return {
      channel_count: channels,
      channel_delays: listed(delays.value),
      ...(places && { positions: places, wave_speed: speed.value ? speed.valueAsNumber : undefined }),
    };
  }

  async #open(file, isFolder) {
    const attempt = ++this.#attempts;
    const [wav, failure] = await openJudged(file, isFolder, () => attempt === this.#attempts).then(
      (opened) => [opened, null],
      (error) => [null, `Cannot read ${file.name}: ${error.message}.`],
    );
    if (attempt !== this.#attempts) return;
    [this.#opened, this.#isPlaced] = [attempt, false];
    [this.#wav, this.#failure, this.#name, this.#sample] = [wav, failure, file.name, 0];
    const channels = Array.from({ length: wav?.channels ?? 0 }, (_, index) => [index, `Channel ${index + 1}`]);
    const choices = [["mean", "Average"], ["joint", "All, as an array"], ...channels, ...(channels.length === 2 ? [["iq", "I and Q"]] : [])];
    this.#fields.channel.replaceChildren(...choices.map(([value, text]) => element("option", { value }, text)));
    if (wav?.isIq) this.#fields.channel.value = "iq";
  }
}

function replacedNote(name, cleared) {
  const list = new Intl.ListFormat("en-GB").format(cleared);
  return `It replaces ${name}${list && `, and resets ${list}`}.`;
}

/** From "0, 1.5" or "0:0, 1:0", as in a flag. What is no number stays text, for the server to name. */
function listed(text) {
  const number = (part) => (part && Number.isFinite(Number(part)) ? Number(part) : part);
  const items = text.replaceAll("−", "-").replace(/\s*:\s*/g, ":").match(/[^\s,;]+/g);
  return items?.map((item) => (item.includes(":") ? item.split(":").map(number) : number(item)));
}

async function openJudged(file, isFolder, isWanted) {
  if (isFolder) throw new Error("it is a folder. Drop one WAV file from it");
  const wav = await openWav(file);
  if (wav.length < FEWEST_SAMPLES) throw new Error(`it holds only ${plural(wav.length, "sample")}, and a count needs at least ${FEWEST_SAMPLES}`);
  return wav.channels === 2 ? { ...wav, ...(await judgeStereo(wav, file.name, isWanted)) } : wav;
}

function combine(channels, choice) {
  if (choice in channels) return channels[choice];
  const [{ length }] = channels;
  const isMean = choice === "mean"; // or else they are interleaved
  const samples = new Float64Array(isMean ? length : length * channels.length);
  channels.forEach((values, channel) => {
    if (isMean) for (let n = 0; n < length; n++) samples[n] += values[n] / channels.length;
    else for (let n = 0; n < length; n++) samples[n * channels.length + channel] = values[n];
  });
  return samples;
}
