// A KiwiSDR's WAV, in which each block of samples follows a time stamp.
// The library's files/_formats/kiwi.py has the same rules, and their reasons.

export const STAMP_BYTES = 10;

const HEADINGS_BYTES = 8 + STAMP_BYTES + 8;
const SCANNED_BYTES = 2 ** 22;
const [NO_SOLUTION, STALE_STAMPS, WEEK] = [254, 2, 604800e9];
const [FURTHEST_RATE, STAMP_JITTER] = [1e-3, 1e-6];
const [KIWI, DATA] = [0x6b697769, 0x64617461];

/** Each block's stamp, where it `start`s in the file, and its `length` from the sample `first` on. */
async function findBlocks(file, at, stride) {
  const blocks = [];
  let first = 0;
  while (at + HEADINGS_BYTES <= file.size) {
    const [origin, view] = [at, new DataView(await file.slice(at, at + SCANNED_BYTES).arrayBuffer())];
    for (let here = 0; here + HEADINGS_BYTES <= view.byteLength; here = at - origin) {
      const [start, size] = [at + HEADINGS_BYTES, view.getUint32(here + 22, true)];
      if (view.getUint32(here) !== KIWI || view.getUint32(here + 18) !== DATA || size % stride) {
        throw new Error(`a KiwiSDR's chunks stop alternating after ${first} samples`);
      }
      const length = Math.floor(Math.min(size, file.size - start) / stride);
      const nanoseconds = view.getUint32(here + 10, true) * 1e9 + view.getUint32(here + 14, true);
      blocks.push({ start, first, length, nanoseconds, hasSolution: view.getUint8(here + 8) < NO_SOLUTION });
      [first, at] = [first + length, start + size];
    }
  }
  return blocks;
}

function roundest(value, uncertainty) {
  const candidates = Array.from({ length: 17 }, (_, digits) => Number(value.toExponential(digits)));
  return candidates.find((each) => Math.abs(each - value) <= uncertainty * value);
}

/** The rate by the GPS stamps, or else the header's. */
function stampedRate(blocks, stated) {
  let [samples, seconds] = [0, 0];
  for (let number = STALE_STAMPS + 1; number < blocks.length; number++) {
    const [before, now] = [blocks[number - 1], blocks[number]];
    if ([0, now.nanoseconds].includes(before.nanoseconds) || now.hasSolution !== before.hasSolution) continue;
    const elapsed = ((((now.nanoseconds - before.nanoseconds) % WEEK) + WEEK) % WEEK) / 1e9;
    const lost = elapsed * stated - before.length;
    if (lost > before.length / 2) {
      throw new Error(`the receiver dropped blocks after ${now.first} samples. tonecount count allows for such gaps`);
    }
    if (now.hasSolution && Math.abs(lost) < FURTHEST_RATE * before.length) {
      [samples, seconds] = [samples + before.length, seconds + elapsed];
    }
  }
  return seconds ? roundest(samples / seconds, STAMP_JITTER / seconds) : stated;
}

/** The `sampleRate`, the `length`, and `bytes(first, count)` without the headings. The first stamp's chunk is `at`. */
export async function openKiwi(file, at, { channels, width, sampleRate }) {
  if (width !== 2) throw new Error("it has a KiwiSDR's chunks, but not its 16-bit samples");
  const stride = channels * width;
  const blocks = await findBlocks(file, at, stride);

  function blockOf(sample) {
    let [low, high] = [0, blocks.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      [low, high] = blocks[middle].first <= sample ? [middle, high] : [low, middle];
    }
    return low;
  }

  return {
    sampleRate: stampedRate(blocks, sampleRate),
    length: blocks.reduce((total, { length }) => total + length, 0),
    async bytes(first, count) {
      const span = blocks.slice(blockOf(first), blockOf(first + count - 1) + 1);
      const [head, tail] = [span[0], span.at(-1)];
      const stored = new Uint8Array(await file.slice(head.start, tail.start + tail.length * stride).arrayBuffer());
      const joined = new Uint8Array(stored.length);
      for (const block of span) {
        joined.set(stored.subarray(block.start - head.start).subarray(0, block.length * stride), (block.first - head.first) * stride);
      }
      return new DataView(joined.buffer, (first - head.first) * stride, count * stride);
    },
  };
}
