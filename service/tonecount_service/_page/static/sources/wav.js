// Reads WAV files piece by piece. The browser's own decoder would resample them.

import { openKiwi, STAMP_BYTES } from "./kiwi.js";

const [PCM, FLOAT, EXTENSIBLE] = [1, 3, 0xfffe];
const MAX_CHUNKS = 1000;
const AUXI_BYTES = 2 ** 14; // enough of that chunk to hold its centre frequency
const SEE_DS64 = 2 ** 32 - 1;
const [JUDGED_PLACES, JUDGED_WORDS] = [64, 2 ** 12];

function int24(view, at, little) {
  const [high, low] = little ? [at + 2, at] : [at, at + 1];
  return view.getInt8(high) * 2 ** 16 + view.getUint16(low, little);
}

// By format and bytes a value. Integers are scaled to ±1, as the server does with raw samples.
const DECODERS = {
  [PCM]: {
    1: (view, at) => view.getUint8(at) / 2 ** 7 - 1,
    2: (view, at, little) => view.getInt16(at, little) / 2 ** 15,
    3: (view, at, little) => int24(view, at, little) / 2 ** 23,
    4: (view, at, little) => view.getInt32(at, little) / 2 ** 31,
  },
  [FLOAT]: {
    4: (view, at, little) => view.getFloat32(at, little),
    8: (view, at, little) => view.getFloat64(at, little),
  },
};

const read = async (file, start, length) => new DataView(await file.slice(start, start + length).arrayBuffer());
const tag = (view, at) => String.fromCharCode(...new Uint8Array(view.buffer, at, 4));

function parseFormat(view, little) {
  if (view.byteLength < 16) throw new Error("its header is cut short");
  let code = view.getUint16(0, little);
  const isPlain24 = little && code === PCM && view.getUint16(14, little) === 24;
  if (code === EXTENSIBLE && view.byteLength >= 28) code = view.getUint32(24, little);
  const channels = view.getUint16(2, little);
  const sampleRate = view.getUint32(4, little);
  const width = view.getUint16(12, little) / channels;
  const decode = DECODERS[code]?.[width];
  if (!decode || Math.ceil(view.getUint16(14, little) / 8) > width) {
    throw new Error("its samples are not integers of up to 32 bits, nor floats. Try tonecount count");
  }
  if (!sampleRate) throw new Error("its sample rate is 0");
  return { channels, sampleRate, width, decode, fitsFloat32: width <= (code === FLOAT ? 4 : 3), pads24: isPlain24 && width === 4 };
}

/** Whether words hold 24 bits in their low bytes, as from arecord -f S24_LE. Other recorders fill the high ones. */
async function fillsLowBytes(file, start, bytes) {
  const words = Math.floor(bytes / 4);
  const size = Math.min(words, JUDGED_WORDS);
  for (let place = 0; place < JUDGED_PLACES; place++) {
    const view = await read(file, start + 4 * Math.floor((place * (words - size)) / (JUDGED_PLACES - 1)), 4 * size);
    for (let n = 0; n < size; n++) {
      const word = view.getInt32(4 * n, true);
      if (word < -(2 ** 23) || word >= 2 ** 24) return false;
    }
  }
  return true;
}

/** The file's format, `auxi` chunk, `isKiwi` and `length`, and `samples(first, count)`, which gives an array a channel. */
export async function openWav(file) {
  if (!file.size) throw new Error("it is empty");
  const head = await read(file, 0, 12);
  if (head.byteLength < 12 || !["RIFF", "RIFX", "RF64"].includes(tag(head, 0)) || tag(head, 8) !== "WAVE") {
    throw new Error("it is not a WAV file. tonecount count reads many more formats");
  }
  const little = tag(head, 0) !== "RIFX";
  let [format, auxi, longSize] = [null, null, null];
  for (let at = 12, chunks = 0; at + 8 <= file.size && chunks < MAX_CHUNKS; chunks++) {
    const chunk = await read(file, at, 8);
    const size = chunk.getUint32(4, little);
    at += 8;
    if (tag(chunk, 0) === "fmt ") format = parseFormat(await read(file, at, Math.min(size, 40)), little);
    if (tag(chunk, 0) === "auxi") auxi = await read(file, at, Math.min(size, AUXI_BYTES));
    if (tag(chunk, 0) === "ds64" && at + 16 <= file.size) {
      longSize = Number((await read(file, at, 16)).getBigUint64(8, true));
    }
    if (tag(chunk, 0) === "kiwi" && size === STAMP_BYTES && format) {
      const { sampleRate, length, bytes } = await openKiwi(file, at - 8, format);
      return reader({ ...format, auxi, sampleRate, isKiwi: true }, little, length, bytes);
    }
    if (tag(chunk, 0) === "data" && format) {
      const stated = size === SEE_DS64 ? longSize : size;
      // A recorder that was stopped leaves a size of 0, or one beyond the end of the file.
      const held = Math.min(stated || Infinity, file.size - at);
      if (format.pads24 && (await fillsLowBytes(file, at, held))) format.decode = DECODERS[PCM][3];
      const stride = format.channels * format.width;
      const bytes = (first, count) => read(file, at + first * stride, count * stride);
      return reader({ ...format, auxi }, little, Math.floor(held / stride), bytes);
    }
    at += size + (size % 2);
  }
  throw new Error("it holds no samples");
}

function reader(format, little, length, bytes) {
  const { channels, width, decode } = format;
  const stride = channels * width;
  if (!length) throw new Error("it holds no samples");
  return {
    ...format,
    length,
    async samples(first, count) {
      const view = await bytes(first, count);
      return Array.from({ length: channels }, (_, channel) => {
        const values = new Float64Array(count);
        for (let n = 0; n < count; n++) values[n] = decode(view, n * stride + channel * width, little);
        return values;
      });
    },
  };
}
