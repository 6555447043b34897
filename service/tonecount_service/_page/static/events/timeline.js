// The server's events, by the clock. They are read from its history, so the page keeps nothing itself.

import { byId, element, setText } from "../elements.js";
import { save } from "../record/csv.js";
import { get, getJson } from "../server.js";
import { fillTable } from "../views/tables.js";
import { HEADING, eventLine } from "./csv.js";
import { drawRows } from "./rows.js";
import { spansOf } from "./spans.js";
import { clockText, words, zoneText } from "./words.js";

const MAX_EVENTS = 1000;
const MAX_ROWS = 200;
const SAVED_AT_A_TIME = 5000;
const LEAST_SPAN_MS = 20_000;

const route = (query) => `v1/events?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;
const iso = (time) => (Number.isFinite(time) ? new Date(time).toISOString() : "");

export class Timeline {
  #form = byId("event-filter");
  #events = [];
  #streams = [];
  #names = new Set();
  #history = null;
  #query = null;
  #isBusy = false;
  #troubles = [];
  #failure = "";
  #tabled = null;

  constructor() {
    this.#form.addEventListener("change", () => this.update(this.#streams));
    this.#form.addEventListener("submit", (event) => event.preventDefault());
    byId("save-events").addEventListener("click", () => this.#save());
  }

  /** Reads what is new. `streams` are those that run. */
  async update(streams) {
    this.#streams = streams;
    if (this.#isBusy || document.hidden) return;
    this.#isBusy = true;
    try {
      const { history, mqtt } = await getJson("readyz", { accept: [200, 503] });
      this.#troubles = [
        history.detail && `The history is not being saved: ${history.detail}. New events wait in memory.`,
        mqtt?.detail && `Events are not reaching MQTT: ${mqtt.detail}.`,
      ];
      await this.#read();
    } catch (error) {
      this.#troubles.push(`New events cannot be read: ${error.message}.`);
    }
    this.#isBusy = false;
    this.#show();
  }

  /** What is on show stays, and is read afresh when the server is back. */
  interrupt() {
    this.#query = null;
  }

  get #until() {
    return Date.parse(this.#form.elements.until.value) || Infinity;
  }

  get #since() {
    return (Number.isFinite(this.#until) ? this.#until : Date.now()) - 1000 * this.#form.elements.period.value;
  }

  get #choice() {
    return { stream: this.#form.elements.stream.value, until: iso(this.#until) };
  }

  /** Also those before the period, since what they began may last into it. */
  async #read() {
    const [choice, known] = [this.#choice, this.#history];
    const earlier = route(choice) === this.#query ? this.#events : [];
    const reply = await get(route({ ...choice, after: earlier.at(-1)?.id, last: MAX_EVENTS }));
    const { events } = await reply.json();
    [this.#history, this.#query] = [reply.headers.get("Tonecount-History"), route(choice)];
    this.#events = [...earlier, ...events].slice(-MAX_EVENTS);
    if (earlier.length && known !== this.#history) {
      this.interrupt();
      await this.#read();
    }
  }

  #show() {
    const [since, until] = [this.#since, this.#until];
    const rows = spansOf(this.#events, this.#streams);
    const shown = this.#events.filter(({ time }) => Date.parse(time) >= since);
    const times = [...rows.values()].flat().flatMap(({ from, to }) => [from, to]).filter(Number.isFinite);
    const end = Number.isFinite(until) ? until : Number.isFinite(since) ? Date.now() : Math.max(...times);
    const start = Number.isFinite(since) ? since : Math.min(...times, end - LEAST_SPAN_MS);
    // Under the pointer it holds still, or no bar's title would stay long enough to be read.
    if (!byId("stream-rows").querySelector("[title]:hover")) drawRows(byId("stream-rows"), times.length ? rows : [], times.length ? [start, end] : [0, 1]);
    this.#offer([...rows.keys()]);
    this.#fillTable(shown);
    byId("save-events").disabled = !shown.length;
    setText(byId("events-trouble"), [...this.#troubles, this.#failure].filter(Boolean).join(" "));
    setText(byId("events-note"), [
      shown.length === MAX_EVENTS && `Only the last ${MAX_EVENTS} events are drawn: choose an earlier end for others.`,
      this.#history?.startsWith("memory") && "This server keeps its events only until it stops: start it with --history FILE.",
    ].filter(Boolean).join(" "));
  }

  #offer(names) {
    for (const name of names.filter((each) => !this.#names.has(each))) {
      this.#names.add(name);
      this.#form.elements.stream.append(element("option", { value: name }, name));
    }
  }

  /** Only on a change, which keeps a selection of its text. */
  #fillTable(events) {
    const state = String([this.#history, this.#query, events[0]?.id, events.at(-1)?.id]);
    if (state === this.#tabled) return;
    this.#tabled = state;
    const rows = events.slice(-MAX_ROWS).reverse().map((event) => ({
      className: event.type,
      cells: [clockText(Date.parse(event.time)), element("bdi", {}, event.stream), words(event)],
    }));
    const note = events.length > MAX_ROWS ? "The CSV file has the earlier ones too."
      : events.length ? null : "No events. They come from other clients' streams and the microphone, not from the scene or a file.";
    fillTable(byId("events"), [`time (${zoneText()})`, "stream", "event"], rows, note);
  }

  /** All of the period that the history has, however many are on show. */
  async #save() {
    const [choice, lines] = [{ ...this.#choice, since: iso(this.#since), limit: SAVED_AT_A_TIME }, [HEADING]];
    try {
      for (let after = 0; after !== null;) {
        const { events } = await getJson(route({ ...choice, after }));
        lines.push(events.map(eventLine).join(""));
        after = events.length < SAVED_AT_A_TIME ? null : events.at(-1).id;
      }
      save("events.csv", lines);
      this.#failure = "";
    } catch (error) {
      this.#failure = `The events were not saved: ${error.message}.`;
    }
    this.#show();
  }
}
