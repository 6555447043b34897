// Numbers and units as people read them.

const minus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

export const fixed = (value, decimals) => minus(value.toFixed(decimals));

export const plain = (value) => minus(String(Number(value.toPrecision(10))));

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Three significant digits, with an exponent only where plain digits would be long. */
export function short(value) {
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size >= 1e6 || size < 1e-4) return minus(value.toExponential(2));
  return fixed(value, Math.max(0, 2 - Math.floor(Math.log10(size))));
}

export function tally(count) {
  return count.toLocaleString("en", count < 1e6 ? {} : { notation: "compact", maximumSignificantDigits: 3 });
}

/** The unit for a stream's frequencies. A sample rate of 1 is the default: none was given. */
export function frequencyUnit(sampleRate) {
  if (sampleRate === 1) return { name: "cycles/sample", size: 1 };
  const [size, name] = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]]
    .find(([each]) => sampleRate >= 100 * each) ?? [1, "Hz"];
  return { name, size };
}

export function centreText(frequency) {
  const { name, size } = frequencyUnit(100 * Math.max(1, Math.abs(frequency)));
  return `${plain(frequency / size)}\u00a0${name}`;
}

export function sampleRateText(rate) {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([each]) => rate >= each) ?? [1, ""];
  return `${Number((rate / size).toPrecision(6))} ${prefix}S/s`;
}
