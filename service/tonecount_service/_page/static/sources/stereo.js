// Asks the server whether a WAV file's two channels are I and Q.

import { postSamples } from "../server.js";
import { inPageWords } from "../wording.js";

// A signal may be there only now and then, so the excerpt is of blocks spread over the file.
const [BLOCK_SAMPLES, BLOCKS] = [2048, 8];
const RETRY_MS = 1000; // as often as the page looks for its server
// The page is asking for the token, or a proxy is waiting for the server.
const PASSING_STATUSES = [401, 502, 503, 504];
const IQ_NOTE = "Its two channels look like I and Q: if they are, choose that as the channel.";

async function excerpt({ length, samples }) {
  const size = Math.min(BLOCK_SAMPLES, length);
  const count = Math.min(BLOCKS, Math.floor(length / size));
  const starts = Array.from({ length: count }, (_, block) => Math.floor((block * (length - size)) / Math.max(1, count - 1)));
  const blocks = await Promise.all(starts.map((start) => samples(start, size)));
  return blocks.map((channels) => Float64Array.from({ length: 2 * size }, (_, n) => channels[n % 2][n >> 1]));
}

/** `isIq`, `centerFrequency`, `notes`, and an `iqNote` for when they are averaged. It waits for an absent server while `isWanted()`. */
export async function judgeStereo(wav, name, isWanted) {
  const query = { name, auxi_bytes: wav.auxi?.byteLength, is_kiwi: wav.isKiwi };
  const body = new Blob([wav.auxi ?? "", ...(await excerpt(wav))]);
  for (;;) {
    try {
      const verdict = await postSamples("page/stereo", query, body);
      return {
        isIq: verdict.is_iq,
        centerFrequency: verdict.center_frequency,
        notes: verdict.notes.map((note) => `${inPageWords(note)}.`),
        iqNote: verdict.looks_like_iq && IQ_NOTE,
      };
    } catch (error) {
      if (!isWanted() || !(error instanceof TypeError || PASSING_STATUSES.includes(error.status))) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}
