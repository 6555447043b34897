// A WAV file, played to the server in a loop at its own rate.

import { byId, element, setText, showValue } from "../elements.js";
import { plural, sampleRateText, short } from "../numbers.js";
import { suitedFrameLength } from "./frame-length.js";
import { looksLikeIq, stereoMarks } from "./stereo.js";
import { openWav } from "./wav.js";

const MAX_FRAMES_PER_SECOND = 100;
const SHOWN_FRAMES = 1000;
const IQ_NOTE = " Its two channels look like I and Q: if they are, choose that as the channel.";

export class FileSource {
  #fields = byId("file-panel").elements;
  #wav = null;
  #name = "";
  #failure = null;
  #attempts = 0;
  #opened = 0;
  #frameLength = 0;
  #sample = 0;

  constructor(onChange, onDrop) {
    const open = async (file) => {
      await this.#open(file);
      onChange();
    };
    const { file, position } = this.#fields;
    byId("file-panel").addEventListener("input", ({ target }) => {
      if (target === position) this.#sample = position.valueAsNumber * this.#frameLength;
      if (target !== file) onChange();
      else if (file.files.length) open(file.files[0]).then(() => (file.value = ""));
    });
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
      open(event.dataTransfer.files[0]);
    });
  }

  plan({ frame_length: chosenLength, ...options }) {
    const { channel, position } = this.#fields;
    const wav = this.#wav;
    channel.parentElement.hidden = !(wav?.channels > 1);
    position.parentElement.hidden = !wav;
    byId("file-facts").hidden = !wav;
    if (!wav) return { hint: this.#failure ?? "Drop a WAV file here to count its tones.", failed: !!this.#failure };

    const length = Math.min(wav.length, chosenLength ?? suitedFrameLength(wav.sampleRate));
    const realTime = wav.sampleRate / length;
    const frames = Math.floor(wav.length / length);
    const framesPerSecond = Math.min(realTime, MAX_FRAMES_PER_SECOND, frames * 2);
    this.#frameLength = length;
    this.#sample = Math.min(Math.floor(this.#sample / length), frames - 1) * length;
    position.max = frames - 1;
    const slowed = framesPerSecond < realTime ? ", slower than real time" : "";
    setText(byId("file-facts"), `${this.#name}: ${short(wav.length / wav.sampleRate)} s at `
      + `${sampleRateText(wav.sampleRate)}, played in a loop as ${plural(frames, "frame")} of ${length}${slowed}. `
      + "Pause to step through it." + (wav.seemsIq && channel.value === "mean" ? IQ_NOTE : ""));
    const tuning = channel.value === "iq" && wav.centerFrequency ? { center_frequency: wav.centerFrequency } : {};
    const datatype = `${channel.value === "iq" ? "c" : "r"}f${wav.fitsFloat32 ? 32 : 64}_le`;
    return {
      framesPerSecond,
      seconds: Math.min(frames, SHOWN_FRAMES) / realTime,
      content: [this.#opened, channel.value],
      opening: { name: "page: file", datatype, frame_length: length, sample_rate: wav.sampleRate, ...tuning, ...options },
    };
  }

  async nextFrame({ advance }) {
    const [wav, length, { channel, position }] = [this.#wav, this.#frameLength, this.#fields];
    if (advance) this.#sample = this.#sample + 2 * length <= wav.length ? this.#sample + length : 0;
    const time = this.#sample / wav.sampleRate;
    position.value = this.#sample / length;
    showValue(position, `${short(time)} s`);
    const samples = combine(await wav.samples(this.#sample, length), channel.value);
    return { samples: wav.fitsFloat32 ? Float32Array.from(samples) : samples, label: { time } };
  }

  async #open(file) {
    const attempt = ++this.#attempts;
    const [wav, failure] = await openJudged(file).then(
      (opened) => [opened, null],
      (error) => [null, `Cannot read ${file.name}: ${error.message}.`],
    );
    if (attempt !== this.#attempts) return;
    this.#opened = attempt;
    [this.#wav, this.#failure, this.#name, this.#sample] = [wav, failure, file.name, 0];
    const channels = Array.from({ length: wav?.channels ?? 0 }, (_, index) => [index, `Channel ${index + 1}`]);
    const choices = [["mean", "Average"], ...channels, ...(channels.length === 2 ? [["iq", "I and Q"]] : [])];
    this.#fields.channel.replaceChildren(...choices.map(([value, text]) => element("option", { value }, text)));
    if (wav?.isIq) this.#fields.channel.value = "iq";
  }
}

async function openJudged(file) {
  const wav = await openWav(file);
  const marks = stereoMarks(wav, file.name);
  return { ...wav, ...marks, seemsIq: !marks.isIq && (await looksLikeIq(wav)) };
}

function combine(channels, choice) {
  const [{ length }] = channels;
  if (choice === "iq") return Float64Array.from({ length: 2 * length }, (_, n) => channels[n % 2][n >> 1]);
  if (choice !== "mean") return channels[choice];
  return Float64Array.from({ length }, (_, n) => channels.reduce((sum, each) => sum + each[n], 0) / channels.length);
}
