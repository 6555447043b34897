// The frame length for a recording when none is chosen.

const FRAME_SECONDS = 0.04; // short enough for a keypad's tones, long enough to part them
const ENVELOPE_SECONDS = 4; // a shaft turns a few times a second

/** A power of two of about that duration. */
export function suitedFrameLength(sampleRate, isDemodulated = false) {
  const [seconds, least, most] = isDemodulated ? [ENVELOPE_SECONDS, 12, 20] : [FRAME_SECONDS, 8, 12];
  return 2 ** Math.min(most, Math.max(least, Math.round(Math.log2(seconds * sampleRate))));
}
