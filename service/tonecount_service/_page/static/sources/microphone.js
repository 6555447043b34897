// The microphone, with the browser's speech processing off: it would remove steady tones.

import { byId, setText } from "../elements.js";
import { suitedFrameLength } from "./frame-length.js";

const RAW_AUDIO = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const MAX_WAITING_SECONDS = 1;
const FAILURES = {
  NotAllowedError: "The browser was not allowed to use the microphone. Allow it for this site, and start again.",
  NotFoundError: "The browser finds no microphone.",
};

export class MicrophoneSource {
  #onChange;
  #media = null;
  #context = null;
  #attempt = 0;
  #failure = null;
  #filling = new Float32Array();
  #filled = 0;
  #waiting = [];
  #lost = 0;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("listen").addEventListener("click", async () => {
      if (this.#context) this.leave();
      else await this.#start();
      onChange();
    });
  }

  plan({ frame_length: chosenLength, ...options }) {
    setText(byId("listen"), `${this.#context ? "Stop" : "Start"} the microphone`);
    if (!this.#context) return { hint: this.#failure ?? "Start the microphone to count what it hears.", failed: !!this.#failure };
    const { sampleRate } = this.#context;
    const length = chosenLength ?? suitedFrameLength(sampleRate, options.demodulate);
    if (length !== this.#filling.length) {
      [this.#filling, this.#filled] = [new Float32Array(length), 0];
      this.rest();
    }
    return {
      pace: sampleRate / length,
      framesPerSecond: (2 * sampleRate) / length, // twice the real rate, so that it can catch up
      opening: {
        name: "page: microphone", datatype: "rf32_le", frame_length: length, sample_rate: sampleRate,
        overflow: "drop", ...options,
      },
    };
  }

  nextFrame() {
    if (!this.#waiting.length) return null;
    const frame = { ...this.#waiting.shift(), lost: this.#lost };
    this.#lost = 0;
    return frame;
  }

  /** What is heard during a pause is not wanted, so it does not count as dropped. */
  rest() {
    [this.#waiting, this.#lost] = [[], 0];
  }

  leave() {
    this.#attempt++;
    release(this.#media, this.#context);
    this.#media = this.#context = this.#failure = null;
    this.rest();
  }

  async #start() {
    if (!navigator.mediaDevices) {
      this.#failure = "Browsers offer the microphone only on localhost or over HTTPS.";
      return;
    }
    const attempt = ++this.#attempt;
    let media, context;
    try {
      media = await navigator.mediaDevices.getUserMedia({ audio: RAW_AUDIO });
      context = new AudioContext();
      await context.audioWorklet.addModule(new URL("microphone-tap.js", import.meta.url));
      if (attempt !== this.#attempt) return release(media, context); // the user has moved on
      const tap = new AudioWorkletNode(context, "tap", { numberOfOutputs: 0 });
      tap.port.onmessage = ({ data }) => this.#context === context && this.#hear(data);
      context.createMediaStreamSource(media).connect(tap);
      media.getAudioTracks()[0].addEventListener("ended", () => {
        this.leave();
        this.#failure = "The microphone was disconnected.";
        this.#onChange();
      });
      [this.#media, this.#context, this.#failure, this.#filled] = [media, context, null, 0];
    } catch (error) {
      release(media, context);
      this.#failure = FAILURES[error.name] ?? `The microphone failed: ${error.message}`;
    }
  }

  #hear(block) {
    const { sampleRate } = this.#context;
    const { length } = this.#filling;
    for (const sample of block) {
      this.#filling[this.#filled++] = sample;
      if (this.#filled < length) continue;
      this.#filled = 0;
      this.#waiting.push({ samples: this.#filling.slice() });
      if ((this.#waiting.length - 1) * length > MAX_WAITING_SECONDS * sampleRate) {
        this.#waiting.shift();
        this.#lost++;
      }
    }
  }
}

function release(media, context) {
  for (const track of media?.getTracks() ?? []) track.stop();
  context?.close();
}
