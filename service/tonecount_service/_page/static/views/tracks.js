// The table of tracks, and their number over time.

import { byId, element, setText } from "../elements.js";
import { fixed, plural, short } from "../numbers.js";
import { between } from "../record/history.js";
import { harmonicText } from "./families.js";
import { axis, colour, drawnPlot } from "./plot.js";
import { haveSpeeds, speedHead, speedText } from "./speeds.js";
import { angleCell, fillTable, haveElevations, idCell } from "./tables.js";

const MAX_ROWS = 150;

const courses = new WeakMap(); // an ended track's, until it has other states

/** The least, median and greatest value over the frames that saw the track. */
function courseOf(track, key) {
  const { states } = track;
  if (courses.get(track)?.size !== states.length) courses.set(track, { size: states.length });
  const seen = () => (states.some((state) => state.seen) ? states.filter((state) => state.seen) : states);
  const course = courses.get(track);
  course[key] ??= Float64Array.from(seen(), (state) => state[key]).sort();
  return [0, course[key].length >> 1, -1].map((at) => course[key].at(at));
}

/** The median, and under it the range. */
function courseCell(track, key, text) {
  const [low, median, high] = courseOf(track, key).map((value) => text(value));
  return element("span", {}, median, ...(low === high ? [] : [element("small", {}, ` ${low} to ${high}`)]));
}

export class TracksView {
  #band;
  #period;
  #history;
  #redraw;
  #entries = [];
  #most = 1;

  constructor(band, period, history) {
    [this.#band, this.#period, this.#history] = [band, period, history];
    this.#redraw = drawnPlot(byId("numbers"), {
      x: () => period.range,
      y: () => [0, 1.1 * this.#most],
      axes: [period.axis({ size: 22, space: 50 }), axis({ size: 28, space: 16, incrs: [1, 2, 5, 10, 20, 50, 100] })],
      draw: (pen) => {
        this.#drawSteps(pen, "trace", 1, ({ count }) => count);
        if (this.#history.tracks.size) this.#drawSteps(pen, "accent", 2, ({ tracks }) => tracks.length);
      },
    }).redraw;
  }

  /** `shown` are the tracks of the frame on show, unless that is a file's. */
  show(stream, shown) {
    const { frames, now } = this.#period;
    this.#entries = between(this.#history.frames, frames);
    this.#most = this.#entries.reduce((most, { count = 0, tracks }) => Math.max(most, count, tracks.length), 2);
    this.#redraw();
    const living = this.#period.fileFrames ? this.#history.tracksAt(now) : shown;
    setText(byId("tracks-title"), stream?.track && living ? plural(living.length, "track") : "Tracks");
    this.#fillTable(stream, living ?? [], frames);
  }

  /** The living tracks as they are now, and then the others on show with their medians and ranges. Those outside the zoom go last. */
  #fillTable(stream, living, [first, end]) {
    const { unit, zoom } = this.#band;
    const crossesZoom = (track) => {
      if (!zoom) return true;
      const [low, , high] = courseOf(track, "frequency");
      return this.#band.shows(low, high);
    };
    const others = [...this.#history.tracks.values()]
      .filter(({ id, states, shift }) => states[0].frame < end && states.at(-1).frame >= first && (shift || !living.some((each) => each.id === id)))
      .sort((a, b) => crossesZoom(b) - crossesZoom(a) || b.states.length - a.states.length);
    const ended = others.slice(0, MAX_ROWS).sort((a, b) => a.shift - b.shift || a.id - b.id);
    const listed = ended.map(({ strongest }) => strongest);
    const angles = stream?.options.positions ? ["bearing", ...(haveElevations([...living, ...listed]) ? ["elevation"] : [])] : [];
    const per = this.#period.unit === "s" ? `${unit.name}/s` : "a sample";
    const hasSpeeds = haveSpeeds([...living, ...listed]);
    const spell = (frequency) => fixed(frequency / unit.size, this.#band.decimals);
    const cell = (state, index, key, text) => (index < living.length ? text(state[key]) : courseCell(ended[index - living.length], key, text));
    const heads = ["id", `frequency (${unit.name})`, hasSpeeds ? speedHead() : `rate (${per})`, "SNR (dB)", ...angles.map((angle) => (angle === "bearing" ? "bearing (°)" : "elev. (°)")), `lived (${this.#period.unit})`];
    const inZoom = [...living.map(({ frequency }) => this.#band.shows(frequency)), ...ended.map(crossesZoom)];
    const rows = [...living, ...listed].map((state, index) => ({
      className: (index >= living.length ? "ended" : state.seen ? "living" : "living coasting") + (inZoom[index] ? "" : " outside"),
      cells: [
        idCell(state.id, state.harmonic === 1 ? "" : harmonicText(state)),
        cell(state, index, "frequency", spell),
        hasSpeeds ? cell(state, index, "velocity_mps", speedText) : this.#rateText(state),
        fixed(state.snr_db, 1),
        ...angles.map((angle) => angleCell(state, angle, { spread: false })),
        this.#lifeText(state, ended[index - living.length]),
      ],
    }));
    const untracked = stream?.name?.startsWith("page: ") || this.#period.fileFrames
      ? "Tracks are off."
      : element("span", {}, "This stream's sender did not ask for tracks: it takes ", element("code", {}, "--track"), ".");
    const note = others.length > MAX_ROWS ? `The CSV file also has ${plural(others.length - MAX_ROWS, "more track")}.`
      : rows.length || !stream ? null : stream.track ? "No line has been confirmed." : untracked;
    fillTable(byId("tracks"), heads, [...rows.filter((_, index) => inZoom[index]), ...rows.filter((_, index) => !inZoom[index])], note);
  }

  /** Hertz a second, to the frequency's decimals. Without a sample rate it is far smaller than that. */
  #rateText({ rate }) {
    const { unit, decimals } = this.#band;
    return this.#period.unit === "s" && Math.abs(rate) < 100 * unit.size ? fixed(rate / unit.size, decimals) : short(rate / unit.size);
  }

  #lifeText({ id, first_frame: first }, ended) {
    const period = this.#period;
    if (!ended && !period.fileFrames) return `from ${period.text(first)}`;
    const { states, shift } = ended ?? this.#history.tracks.get(id);
    const [start, end] = [first + shift, states.at(-1).frame + 1];
    const duration = element("small", {}, ` for ${short(period.timeOf(end) - period.timeOf(start))}`);
    return element("span", {}, `${period.text(start)}${shift ? " to " : "–"}${period.text(end)}`, duration);
  }

  /** The mean number in each column of pixels. A gap that is as wide breaks the line. */
  #drawSteps({ context, width, x, y }, name, lineWidth, numberOf) {
    const [first, end] = this.#period.frames;
    const pixel = (end - first) / Math.max(1, width);
    let [column, isBroken] = [[], true];
    const drawColumn = () => {
      if (!column.length) return;
      const top = y(column.reduce((sum, entry) => sum + numberOf(entry), 0) / column.length) - 1;
      context[isBroken ? "moveTo" : "lineTo"](x(this.#period.timeOf(column[0].frame)), top);
      context.lineTo(x(this.#period.timeOf(column.at(-1).frame + 1)), top);
      [column, isBroken] = [[], false];
    };
    context.beginPath();
    for (const entry of this.#entries) {
      const breaks = entry.gap?.frames >= pixel;
      if (breaks || entry.frame >= column[0]?.frame + pixel) drawColumn();
      if (!entry.gap) column.push(entry);
      isBroken ||= breaks;
    }
    drawColumn();
    Object.assign(context, { strokeStyle: colour(name), lineWidth, lineJoin: "round" }).stroke();
  }
}
