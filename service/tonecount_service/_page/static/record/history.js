// What has been counted so far: each frame's tones and tracks, for the plots and the CSV files.

/** How long a live stream's past is kept. */
export const KEPT_SECONDS = 600;
// Frames, tones and tracks together. Each takes about 200 bytes.
const MAX_ITEMS = 1e6;

const size = ({ tones, tracks }) => 1 + tones.length + tracks.length;
const gapAt = (frame, frames, code) => ({ frame, tones: [], tracks: [], gap: { frames, code } });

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
  /**
   * In order: {frame, count, tones, tracks}, or a gap. A radar's targets stand for the tones.
   * Each is of a `run`, and those of earlier runs have been moved by `shift` frames.
   */
  frames = [];
  /** The gaps among them. */
  gaps = [];
  /** By id: {id, states, strongest, shift}. A state is the track in one result, with its `frame`. */
  tracks = new Map();
  /** Whether the oldest frames have had to make room. */
  isCut = false;
  /** Whether every frame comes, so that any that does not was missed. */
  isWhole = true;
  #items = 0;
  #run = 0;
  #isInterrupted = false;

  clear() {
    [this.frames, this.gaps, this.tracks, this.isCut, this.#items, this.#run] = [[], [], new Map(), false, 0, 0];
  }

  /** The page has not been watching, so the frames before the next one were missed. */
  interrupt() {
    this.#isInterrupted = true;
  }

  /** The sender counts frames and tracks anew. The past moves to end a `pause` before its `first` frame, by the shift that is returned. */
  restart(first, pause) {
    if (!this.frames.length) return 0;
    this.addGap({ first_frame: this.#end, frames: pause, code: "restart" });
    const shift = first - this.#end;
    for (const moved of [...this.frames, ...this.tracks.values()]) moved.shift += shift;
    for (const entry of this.frames) for (const moved of [entry, ...entry.tracks]) moved.frame += shift;
    this.tracks = new Map([...this.tracks].map(([key, track]) => [`${this.#run}:${key}`, track]));
    this.#run++;
    return shift;
  }

  get hasRestarted() {
    return this.#run > 0;
  }

  add(frame, { count, family_count: families, tones, targets, tracks = [], noise_variance: noise, warnings, confidence, utc }) {
    const codes = warnings.map(({ code }) => code).join(" ");
    if (!this.#push({ frame, count, families, tones: tones ?? targets ?? [], tracks, noise, warnings: codes, confidence, utc })) return;
    for (const state of tracks) {
      state.frame = frame;
      if (!this.tracks.has(state.id)) this.tracks.set(state.id, { id: state.id, states: [], strongest: state, shift: 0 });
      const track = this.tracks.get(state.id);
      track.states.push(state);
      if (state.snr_db > track.strongest.snr_db) track.strongest = state;
    }
  }

  addGap({ first_frame: first, frames, code }) {
    const frame = Math.max(first, this.#end ?? first);
    if (frame < first + frames) this.#push(gapAt(frame, first + frames - frame, code));
  }

  /** Whether a gap of `least` frames or more starts between these two. */
  hasGap(after, before, least) {
    return between(this.gaps, [after, before]).some(({ gap }) => gap.frames >= least);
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
    this.gaps.splice(0, indexFrom(this.gaps, frame));
    for (const [key, { states }] of this.tracks) {
      states.splice(0, indexFrom(states, frame));
      if (!states.length) this.tracks.delete(key);
    }
  }

  /** The frame after the last, if there is one. */
  get #end() {
    const last = this.frames.at(-1);
    return last && last.frame + (last.gap?.frames ?? 1);
  }

  /** A sender that reconnects may repeat frames. */
  #push(entry) {
    const end = this.#end;
    if (entry.frame < end) return false;
    if (entry.frame > end && (this.isWhole || this.#isInterrupted)) this.#push(gapAt(end, entry.frame - end, "missed"));
    this.#isInterrupted = false;
    if (this.#items > MAX_ITEMS) this.forgetBefore(this.frames[Math.floor(this.frames.length / 10)].frame);
    this.frames.push(Object.assign(entry, { run: this.#run, shift: 0 }));
    if (entry.gap) this.gaps.push(entry);
    this.#items += size(entry);
    return true;
  }
}
