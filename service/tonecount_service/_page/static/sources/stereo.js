// Whether two channels are I and Q. The library's files/_stereo.py has the same rule, and its reasons.

export const AUXI_BYTES = 2 ** 14;

const AUDIO_NAME = /Hz_AF(?![a-z])/i;
const IQ_NAME = /(?<![a-z])IQ(?![a-z])|^baseband_\d|Hz_RF(?![a-z])|^SDRuno_.*Hz/i;
const FREQUENCY = /(?<![\d.])(\d{1,12}(?:\.\d+)?)([kMG]?)Hz/gi;
const XML_CENTER = /RadioCenterFreq="(\d{1,12}(?:\.\d+)?)"/;
const EXPONENTS = { "": 0, K: 3, M: 6, G: 9 };

const [JUDGED_SAMPLES, JUDGED_PLACES] = [2048, 8];
const [WINDOW, FEWEST_WINDOWS, PROMINENCE, QUADRATURE] = [128, 4, 10, 0.9];

function auxiCenter(auxi) {
  const text = String.fromCharCode(...new Uint8Array(auxi.buffer).filter(Boolean));
  if (/^[\xff\xfe]*</.test(text)) return Number(XML_CENTER.exec(text)?.[1]);
  return auxi.byteLength >= 36 ? auxi.getUint32(32, true) : null;
}

function nameCenter(name) {
  const named = [...name.matchAll(FREQUENCY)];
  return named.length === 1 ? Number(`${named[0][1]}e${EXPONENTS[named[0][2].toUpperCase()]}`) : null;
}

/** What a WAV file's `auxi` chunk and name say: `isIq`, and a `centerFrequency` or null. */
export function stereoMarks({ channels, auxi }, name) {
  const isIq = channels === 2 && (auxi?.byteLength > 0 || IQ_NAME.test(name)) && !AUDIO_NAME.test(name);
  return { isIq, centerFrequency: (isIq && ((auxi && auxiCenter(auxi)) || nameCenter(name))) || null };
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
