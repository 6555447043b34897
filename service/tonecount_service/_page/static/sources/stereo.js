// Whether two channels are I and Q. The library's files/_stereo.py has the same rule, and its reasons.

export const AUXI_BYTES = 2 ** 14;

const AUDIO_NAME = /Hz_AF(?![a-z])/i;
const IQ_NAME = /(?<![a-z])IQ(?![a-z])|^baseband_\d|Hz_RF(?![a-z])|^SDRuno_.*Hz/i;
const FREQUENCY = /(?<![\d.])(\d{1,12}(?:\.\d+)?)([kMG]?)Hz/gi;
const DIGITS_BEFORE = /(?<!\d)(?!(?<=\d[-:.])\d\d\D)(0|[1-9]\d{0,4})(\D)$/;
const FRACTION_DIGITS = { "": 3, K: 3, M: 6, G: 9 };
const KIWI_NAME = /^\d{8}T\d{6}Z_(\d{1,12})_/;
const XML_CENTER = /RadioCenterFreq="(\d{1,12}(?:\.\d+)?)"/;
const EXPONENTS = { "": 0, K: 3, M: 6, G: 9 };

const [JUDGED_SAMPLES, JUDGED_PLACES] = [2048, 8];
const [WINDOW, FEWEST_WINDOWS, PROMINENCE, QUADRATURE] = [128, 4, 10, 0.9];

function auxiCenter(auxi) {
  const text = String.fromCharCode(...new Uint8Array(auxi.buffer).filter(Boolean));
  if (/^[\xff\xfe]*</.test(text)) return Number(XML_CENTER.exec(text)?.[1]);
  return auxi.byteLength >= 36 ? auxi.getUint32(32, true) : null;
}

/** The name's `center`, or the `doubtful` part of it, which may be one number or two. */
function nameCenter(name) {
  if (KIWI_NAME.test(name)) return { center: Number(KIWI_NAME.exec(name)[1]) };
  const named = [...name.matchAll(FREQUENCY)];
  if (named.length !== 1) return {};
  const [{ 0: text, 1: number, index }] = named;
  const prefix = named[0][2].toUpperCase();
  const hertz = (digits) => ({ center: Number(`${digits}e${EXPONENTS[prefix]}`) });
  const before = DIGITS_BEFORE.exec(name.slice(0, index));
  if (!before || number.includes(".") || number.length > FRACTION_DIGITS[prefix]) return hertz(number);
  const [, whole, mark] = before;
  return mark === "p" || (mark === "," && number.length !== 3) ? hertz(`${whole}.${number}`) : { doubtful: before[0] + text };
}

/** What a WAV file's chunks and name say: `isIq`, a `centerFrequency` or null, and any `doubtful` part of the name. */
export function stereoMarks({ channels, auxi, isKiwi }, name) {
  const isIq = channels === 2 && (isKiwi || auxi?.byteLength > 0 || IQ_NAME.test(name)) && !AUDIO_NAME.test(name);
  const stated = isIq && auxi && auxiCenter(auxi);
  const { center, doubtful } = isIq && !stated ? nameCenter(name) : { center: stated };
  return { isIq, centerFrequency: center || null, doubtful };
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** The bins between DC and half the rate, each as [re, im]. */
function spectrum(samples) {
  const mean = sum(samples) / WINDOW;
  const tapered = samples.map((value, n) => ((value - mean) || 0) * Math.sin((Math.PI * n) / (WINDOW - 1)) ** 2);
  return Array.from({ length: WINDOW / 2 - 1 }, (_, bin) =>
    [Math.cos, Math.sin].map((wave) => sum(tapered.map((value, n) => value * wave((2 * Math.PI * (bin + 1) * n) / WINDOW)))));
}

/** Whether what stands out of the noise in the two channels is equal, and in quadrature. */
export async function looksLikeIq(wav) {
  const size = Math.min(JUDGED_SAMPLES, wav.length);
  if (wav.channels !== 2 || size < FEWEST_WINDOWS * WINDOW) return false;
  const places = Math.min(JUDGED_PLACES, Math.floor(wav.length / size));
  const bins = Array.from({ length: WINDOW / 2 - 1 }, () => ({ power: 0, cross: 0 }));
  for (let place = 0; place < places; place++) {
    const block = await wav.samples(Math.floor((place * (wav.length - size)) / Math.max(1, places - 1)), size);
    for (let at = 0; at + WINDOW <= size; at += WINDOW) {
      const [left, right] = block.map((channel) => spectrum(channel.subarray(at, at + WINDOW)));
      bins.forEach((bin, index) => {
        const [[a, b], [c, d]] = [left[index], right[index]];
        bin.power += a * a + b * b + c * c + d * d;
        bin.cross += b * c - a * d;
      });
    }
  }
  const median = bins.map(({ power }) => power).sort((a, b) => a - b)[bins.length >> 1];
  const lines = bins.filter(({ power }) => power > PROMINENCE * median);
  return sum(lines.map(({ cross }) => 2 * Math.abs(cross))) > QUADRATURE * sum(lines.map(({ power }) => power));
}
