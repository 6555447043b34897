// The sender that is being watched. Each of its connections is a stream with a new id.

/** Streams that differ in this cannot share axes. */
export const signalOf = ({ datatype, frame_length: length, hop, sample_rate: rate, center_frequency: centre, channel_count: channels }) =>
  String([datatype, length, hop, rate, centre, channels]);

export class Sender {
  /** How often it has started again from nothing. */
  restarts = 0;
  /** Its latest entry in the server's list. */
  stream;
  /** The other senders that ran beside it, and could be taken for it. */
  rivals;
  #beside;

  constructor(stream, rivals) {
    [this.stream, this.rivals, this.#beside] = [stream, rivals, rivals];
  }

  static among(streams, stream) {
    return new Sender(stream, lookalikes(streams, stream));
  }

  /** Its stream in this list, if it has one. */
  find(streams) {
    const last = this.stream;
    const own = streams.findLast(({ sender }) => sender === last.sender);
    const stream = own ?? this.#successor(streams);
    if (!stream) return null;
    if (!own && !carriesOn(stream)) this.restarts++;
    // One that appears while this one hangs is its replacement, and no rival.
    if (stream.id === last.id && stream.frames > last.frames) this.rivals = this.#beside;
    [this.stream, this.#beside] = [stream, lookalikes(streams, stream)];
    return stream;
  }

  /** A newcomer like it is taken for it, unless a rival is missing too. Without a name, it must carry on. */
  #successor(streams) {
    if (this.rivals.some((rival) => !streams.some(({ sender }) => sender === rival))) return null;
    const newcomers = streams.filter((each) => isLike(each, this.stream) && !this.rivals.includes(each.sender));
    return this.stream.name === null ? newcomers.findLast(carriesOn) : newcomers.at(-1);
  }
}

const isLike = (one, other) => one.name === other.name && (one.name !== null || signalOf(one) === signalOf(other));

const lookalikes = (streams, stream) => streams.filter((each) => each.sender !== stream.sender && isLike(each, stream)).map(({ sender }) => sender);

/** As a client does that reconnects, and does not say which sender it is. */
const carriesOn = ({ id, sender, first_frame: first }) => first > 0 && sender === id;
