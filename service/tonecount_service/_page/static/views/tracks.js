// The table of tracks, and their number over time.

import { byId, element, setText } from "../elements.js";
import { fixed, plural, short } from "../numbers.js";
import { between } from "../record/history.js";
import { harmonicText } from "./families.js";
import { axis, colour, drawnPlot } from "./plot.js";
import { angleCell, fillTable, haveElevations, idCell } from "./tables.js";

const MAX_ROWS = 150;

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

  show(stream) {
    const { frames, now } = this.#period;
    this.#entries = between(this.#history.frames, frames);
    this.#most = this.#entries.reduce((most, { count = 0, tracks }) => Math.max(most, count, tracks.length), 2);
    this.#redraw();
    // A snapshot can overtake its frame's result.
    const frame = this.#period.fileFrames ? now : Math.min(now, this.#history.frames.at(-1)?.frame ?? now);
    const living = this.#history.tracksAt(frame);
    setText(byId("tracks-title"), stream?.track ? plural(living.length, "track") : "Tracks");
    this.#fillTable(stream, living, frames);
  }

  /** The living tracks as they are now, and then the others on show as they were at their strongest. */
  #fillTable(stream, living, [first, end]) {
    const { unit } = this.#band;
    const others = [...this.#history.tracks.values()]
      .filter(({ id, states }) => states[0].frame < end && states.at(-1).frame >= first && !living.some((each) => each.id === id))
      .sort((a, b) => b.states.length - a.states.length);
    const listed = others.slice(0, MAX_ROWS).sort((a, b) => a.id - b.id).map(({ strongest }) => strongest);
    const angles = stream?.options.positions ? ["bearing", ...(haveElevations([...living, ...listed]) ? ["elevation"] : [])] : [];
    const per = this.#period.unit === "s" ? `${unit.name}/s` : "a sample";
    const heads = ["id", `frequency (${unit.name})`, `rate (${per})`, "SNR (dB)", ...angles.map((angle) => (angle === "bearing" ? "bearing (°)" : "elev. (°)")), `lived (${this.#period.unit})`];
    const rows = [...living, ...listed].map((state, index) => ({
      className: index >= living.length ? "ended" : state.seen ? "living" : "living coasting",
      cells: [
        idCell(state.id, state.harmonic === 1 ? "" : harmonicText(state)),
        fixed(state.frequency / unit.size, this.#band.decimals),
        this.#rateText(state),
        fixed(state.snr_db, 1),
        ...angles.map((angle) => angleCell(state, angle, { spread: false })),
        this.#lifeText(state, index < living.length),
      ],
    }));
    const untracked = stream?.name?.startsWith("page: ") || this.#period.fileFrames
      ? "Tracks are off."
      : element("span", {}, "This stream's sender did not ask for tracks: it takes ", element("code", {}, "--track"), ".");
    const note = others.length > MAX_ROWS ? `The CSV file also has ${plural(others.length - MAX_ROWS, "shorter track")}.`
      : rows.length || !stream ? null : stream.track ? "No line has been confirmed." : untracked;
    fillTable(byId("tracks"), heads, rows, note);
  }

  /** Hertz a second, to the frequency's decimals. Without a sample rate it is far smaller than that. */
  #rateText({ rate }) {
    const { unit, decimals } = this.#band;
    return this.#period.unit === "s" && Math.abs(rate) < 100 * unit.size ? fixed(rate / unit.size, decimals) : short(rate / unit.size);
  }

  #lifeText({ id, first_frame: first }, isLiving) {
    const period = this.#period;
    if (isLiving && !period.fileFrames) return `from ${period.text(first)}`;
    return `${period.text(first)}–${period.text(this.#history.tracks.get(id).states.at(-1).frame + 1)}`;
  }

  /** The mean number in each column of pixels. A gap breaks the line. */
  #drawSteps({ context, width, x, y }, name, lineWidth, numberOf) {
    const entries = this.#entries;
    const stride = Math.ceil(entries.length / Math.max(1, width));
    let isBroken = true;
    context.beginPath();
    for (let at = 0; at < entries.length; at += stride) {
      const counted = entries.slice(at, at + stride).filter(({ gap }) => !gap);
      if (counted.length) {
        const top = y(counted.reduce((sum, entry) => sum + numberOf(entry), 0) / counted.length) - 1;
        context[isBroken ? "moveTo" : "lineTo"](x(this.#period.timeOf(counted[0].frame)), top);
        context.lineTo(x(this.#period.timeOf(counted.at(-1).frame + 1)), top);
      }
      isBroken = !counted.length;
    }
    Object.assign(context, { strokeStyle: colour(name), lineWidth, lineJoin: "round" }).stroke();
  }
}
