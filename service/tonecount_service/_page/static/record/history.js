// What has been counted so far: each frame's tones and tracks, for the plots and the CSV files.

/** How long a live stream's past is kept. */
export const KEPT_SECONDS = 600;
// Frames, tones and tracks together. Each takes about 200 bytes.
const MAX_ITEMS = 1e6;

const size = ({ tones, tracks }) => 1 + tones.length + tracks.length;

/** The index of the first item from `frame` on, in a list that is ordered by frame. */
export function indexFrom(items, frame) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].frame < frame) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const between = (items, [first, end]) => items.slice(indexFrom(items, first), indexFrom(items, end));

export class History {
  /** In order: {frame, count, tones, tracks}, or a gap. A radar's targets stand for the tones. */
  frames = [];
  /** By id: {id, states, strongest}. A state is the track in one result, with its `frame`. */
  tracks = new Map();
  /** Whether the oldest frames have had to make room. */
  isCut = false;
  #items = 0;

  clear() {
    [this.frames, this.tracks, this.isCut, this.#items] = [[], new Map(), false, 0];
  }

  add(frame, { count, tones, targets, tracks = [], noise_variance: noise, warnings, confidence }) {
    const codes = warnings.map(({ code }) => code).join(" ");
    if (!this.#push({ frame, count, tones: tones ?? targets ?? [], tracks, noise, warnings: codes, confidence })) return;
    for (const state of tracks) {
      state.frame = frame;
      if (!this.tracks.has(state.id)) this.tracks.set(state.id, { id: state.id, states: [], strongest: state });
      const track = this.tracks.get(state.id);
      track.states.push(state);
      if (state.snr_db > track.strongest.snr_db) track.strongest = state;
    }
  }

  addGap({ first_frame: frame, frames, code }) {
    this.#push({ frame, tones: [], tracks: [], gap: { frames, code } });
  }

  /** The tracks that lived in this frame. */
  tracksAt(frame) {
    const entry = this.frames[indexFrom(this.frames, frame)];
    return entry?.frame === frame ? entry.tracks : [];
  }

  /** The frame with the most tracks in sight, and among those the one with the strongest tone. */
  get clearestFrame() {
    let best = { frame: 0, seen: -1, snr: -Infinity };
    for (const { frame, tones, tracks, gap } of this.frames) {
      const seen = tracks.filter((track) => track.seen).length;
      const snr = Math.max(...tones.map((tone) => tone.snr_db));
      if (!gap && (seen > best.seen || (seen === best.seen && snr > best.snr))) best = { frame, seen, snr };
    }
    return best.frame;
  }

  forgetBefore(frame) {
    const old = this.frames.splice(0, indexFrom(this.frames, frame));
    if (!old.length) return;
    this.isCut = true;
    for (const entry of old) this.#items -= size(entry);
    for (const { id, states } of this.tracks.values()) {
      states.splice(0, indexFrom(states, frame));
      if (!states.length) this.tracks.delete(id);
    }
  }

  /** A sender that reconnects may repeat frames. */
  #push(entry) {
    if (entry.frame <= this.frames.at(-1)?.frame) return false;
    if (this.#items > MAX_ITEMS) this.forgetBefore(this.frames[Math.floor(this.frames.length / 10)].frame);
    this.frames.push(entry);
    this.#items += size(entry);
    return true;
  }
}
