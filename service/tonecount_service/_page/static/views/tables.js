// What the tables share, the tone table, and the other criteria's counts.

import { byId, element } from "../elements.js";
import { fixed, frequencyUnit, plain, short } from "../numbers.js";
import { isUnsure, percent } from "./doubts.js";
import { familyColours, harmonicText } from "./families.js";
import { markColour } from "./heat.js";
import { whenFree } from "../selection.js";
import { haveSpeeds, speedHead, speedText } from "./speeds.js";

const row = (tag, { cells, ...properties }) => element("tr", properties, ...cells.map((text) => element(tag, {}, text)));

/** Firefox would break a line at the slash of a unit such as (Hz/s). */
function unbroken(head) {
  const [name, unit] = head.split(/(\(\S+\))$/);
  return unit ? element("span", {}, name, element("span", { className: "unit" }, unit)) : head;
}

/** Each row has its `cells` and perhaps a `className`. A `note` follows them, across the table. */
export function fillTable(table, heads, rows, note) {
  const last = note ? [element("tr", {}, element("td", { colSpan: heads.length }, note))] : [];
  whenFree(table, () => {
    const body = rows.map((each) => row("td", each));
    // A narrow table shows each value under its own head.
    for (const { cells } of body) {
      for (const [column, head] of heads.entries()) cells[column]?.setAttribute("data-head", head);
    }
    table.tHead.replaceChildren(row("th", { cells: heads.map(unbroken) }));
    table.tBodies[0].replaceChildren(...body, ...last);
  });
}

/** An id in the colour that it has on the plots. */
export function idCell(id, remark = "") {
  const tag = element("span", { className: "tag" }, id);
  tag.style.setProperty("--mark", markColour(id));
  return element("span", {}, tag, remark && ` ${remark}`);
}

/** `angle` is "bearing" or "elevation". */
export function angleText(line, angle, { spread: hasSpread = true } = {}) {
  const [value, spread] = [line[`${angle}_deg`], line[`${angle}_std_deg`]];
  if (typeof value !== "number") return "–";
  // A spread too small to show is not none.
  return hasSpread ? `${fixed(value, 1)} ± ${fixed(Math.max(spread, 0.1), 1)}` : fixed(value, 1);
}

export const haveElevations = (lines) => lines.some((each) => typeof each.elevation_deg === "number");

/** The line's own angle, and under it the bearings that fit as well, and those of its weaker arrivals. */
export function angleCell(line, angle, options) {
  const others = angle === "bearing" ? line.ambiguous_bearings_deg ?? [] : [];
  const notes = [
    ...(others.length ? [`or ${others.map((each) => fixed(each, 1)).join(", ")}`] : []),
    ...(line.arrivals ?? []).slice(1).map((arrival) => `and ${angleText(arrival, angle)}`),
  ];
  return element("span", {}, angleText(line, angle, options), ...notes.map((note) => element("small", {}, ` ${note}`)));
}

/** The decimals that the best known of the frequencies deserves. */
function decimalsFor(tones, unit) {
  const least = Math.min(...tones.map((tone) => tone.frequency_std / unit.size));
  return Math.min(8, Math.max(1, -Math.floor(Math.log10(least))));
}

function frequencyText({ frequency, frequency_std: spread }, unit, decimals) {
  if (!spread) return plain(frequency / unit.size); // it was given
  return `${fixed(frequency / unit.size, decimals)} ± ${fixed(spread / unit.size, decimals)}`;
}

function timeText(time, unit) {
  if (!unit.name.endsWith("Hz")) return `sample ${fixed(time, 0)}`;
  const [size, name] = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]].find(([each]) => time >= each) ?? [1e-9, "ns"];
  return `${short(time / size)} ${name}`;
}

function changeText({ drift_rate: drift, decay_rate: decay, start, stop }, unit) {
  const per = unit.name.endsWith("Hz") ? "s" : "sample";
  const changes = [];
  if (start !== null) changes.push(`starts at ${timeText(start, unit)}`);
  if (stop !== null) changes.push(`stops at ${timeText(stop, unit)}`);
  if (drift) changes.push(`drifts ${short(drift / unit.size)} ${unit.name}/${per}`);
  if (decay) changes.push(`${decay > 0 ? "decays" : "grows"} ${short(Math.abs(decay))} Np/${per}`);
  return changes.join(", ") || "steady";
}

function familyCell(tone, colours) {
  const cell = element("span", {}, colours.has(tone.family) ? `${tone.family}: ${harmonicText(tone)}` : tone.family);
  if (colours.has(tone.family)) cell.style.color = `var(--${colours.get(tone.family)})`;
  return cell;
}

/** With the absolute frequency under it, if there is one, to the same precision. */
function frequencyCell(tone, unit, decimals) {
  const text = frequencyText(tone, unit, decimals);
  if (!("absolute_frequency" in tone)) return text;
  const { name, size } = frequencyUnit(100 * Math.max(1, Math.abs(tone.absolute_frequency)));
  const digits = Math.min(12, Math.max(0, decimals + Math.round(Math.log10(size / unit.size))));
  return element("span", {}, `${text} `, element("small", {}, `${fixed(tone.absolute_frequency / size, digits)} ${name}`));
}

export function showTones(tones, unit) {
  const hasBearings = tones?.some((tone) => "bearing_deg" in tone);
  const hasSpeeds = haveSpeeds(tones ?? []);
  const angles = hasBearings ? ["bearing", ...(haveElevations(tones) ? ["elevation"] : [])] : [];
  const heads = [
    "#", `frequency (${unit.name})`, "SNR (dB)", "amplitude", "phase (rad)", "family",
    ...angles.map((angle) => `${angle} (°)`), ...(hasBearings ? ["fit"] : []), ...(hasSpeeds ? [speedHead()] : []), "in the frame",
  ];
  const colours = familyColours(tones ?? []);
  const rows = (tones ?? []).map((tone, index) => ({
    className: isUnsure(tone) ? "unsure" : "",
    cells: [
      index + 1, frequencyCell(tone, unit, decimalsFor(tones, unit)), tone.amplitude ? fixed(tone.snr_db, 1) : "–",
      short(tone.amplitude), fixed(tone.phase, 2), familyCell(tone, colours),
      ...angles.map((angle) => angleCell(tone, angle)),
      ...(hasBearings ? [tone.array_fit === null ? "–" : `${fixed(100 * tone.array_fit, 0)}%`] : []),
      ...(hasSpeeds ? [speedText(tone.velocity_mps)] : []),
      changeText(tone, unit) + (isUnsure(tone) ? `; unsure: ${percent(tone.confidence)}` : ""),
    ],
  }));
  fillTable(byId("tones"), heads, rows, tones?.length === 0 ? "No tone stands out from the noise." : null);
}

export function showComparison({ count, criterion, comparison = {} }) {
  const others = Object.entries(comparison).filter(([name]) => name !== criterion);
  byId("comparison").replaceChildren(...others.map(([name, theirs]) =>
    element("div", { className: theirs === count ? "" : "differs" }, element("dt", {}, name), element("dd", {}, theirs))));
}
