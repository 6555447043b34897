// Events joined into what lasted: each stream's connections, counts and tracks, and its gaps.

import { placeText, words } from "./words.js";

/** Milliseconds from frame to frame, or NaN. */
const periodOf = ({ radar, hop, options }) => 1000 * (radar ? radar.frame_period ?? NaN : hop / options.sample_rate);

/**
 * By stream, a list of {kind, from, to, text, title}, and for a track its `id`.
 * What has no end yet lasts as far as its sender has come.
 */
export function spansOf(events, streams) {
  const [rows, open, reached, periods] = [new Map(), new Map(), new Map(), new Map()];
  for (const stream of streams) {
    if (stream.time) reached.set(stream.sender, Date.parse(stream.time));
    periods.set(stream.id, periodOf(stream));
  }
  for (const event of events) {
    const { type, stream, sender, track, stream_id: connection } = event;
    const time = Date.parse(event.time);
    const begin = (key, span) => {
      const begun = { from: time, sender, title: words(event), ...span };
      rows.get(stream).push(begun);
      if (key) open.set(`${sender} ${key}`, begun);
    };
    const end = (key, changes) => {
      const span = open.get(`${sender} ${key}`);
      open.delete(`${sender} ${key}`);
      return span && Object.assign(span, { to: time }, changes);
    };
    if (!rows.has(stream)) rows.set(stream, []);
    reached.set(sender, Math.max(time, reached.get(sender) ?? time));
    if (type === "stream_started") {
      periods.set(connection, periodOf(event.settings));
      begin(connection, { kind: "running" });
    } else if (type === "stream_ended") {
      if (!end(connection, { title: words(event) })) begin(null, { kind: "running", from: -Infinity, to: time });
      if (!streams.some((each) => each.sender === sender) && event.reason !== "disconnect") end("count");
    } else if (type === "count_changed") {
      end("count");
      begin("count", { kind: "count", text: event.count });
    } else if (type === "gap") {
      begin(null, { kind: event.gaps > 1 ? "gap summed" : "gap", to: time + ((event.last_frame + 1 - event.frame) * periods.get(connection) || 0) });
    } else if (track) {
      const span = { kind: "track", id: track.id, text: placeText(event).replace("frequency ", ""), title: words(event) };
      if (type === "track_started") begin(`track ${track.id}`, span);
      else if (!end(`track ${track.id}`, span)) begin(null, { ...span, from: time - 1000 * event.duration, to: time });
    }
  }
  for (const span of open.values()) span.to = reached.get(span.sender);
  return rows;
}
