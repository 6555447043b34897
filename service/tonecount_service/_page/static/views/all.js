// Hands a stream's messages to each view.

import { byId, setText } from "../elements.js";
import { RadarViews } from "../radar/views.js";
import { History, KEPT_SECONDS } from "../record/history.js";
import { signalOf } from "../sources/sender.js";
import { Band } from "./band.js";
import { BearingTimeView } from "./bearing-time.js";
import { BearingsView } from "./bearings.js";
import { CountView } from "./count.js";
import { OrdersView } from "./orders.js";
import { Period } from "./period.js";
import { throttled } from "./plot.js";
import { SaveButtons } from "./saving.js";
import { SpectrumView } from "./spectrum.js";
import { offerSpeedUnit } from "./speeds.js";
import { showComparison, showTones } from "./tables.js";
import { TracksView } from "./tracks.js";
import { WarningsView } from "./warnings.js";
import { WaterfallView } from "./waterfall.js";

// The room between a sender's runs. How long it was away says nothing about its samples' clock.
const RESTART_SECONDS = 2;

export class Views {
  history = new History();
  #drawPast = throttled(() => {
    this.#saving.show(this.#stream, { isSampled: this.#hasSampled, isUnfinished: Boolean(this.#plan.file) && !this.#hasWholeFile });
    if (this.#stream?.radar) return;
    this.#waterfall.redraw();
    if (this.#stream?.options.positions) this.#bearingTime.redraw();
    this.#tracks.show(this.#stream, this.#shown?.result?.tracks);
  });
  #band = new Band();
  #period = new Period(this.history, this.#drawPast);
  #spectrum = new SpectrumView(this.#band);
  #waterfall = new WaterfallView(this.#band, this.#period, this.history);
  #tracks = new TracksView(this.#band, this.#period, this.history);
  #bearings = new BearingsView();
  #bearingTime = new BearingTimeView(this.#period, this.history);
  #radar = new RadarViews(this.history);
  #orders = new OrdersView();
  #count = new CountView();
  #warnings = new WarningsView();
  #saving = new SaveButtons(this.history, this.#period);
  #stream = null;
  #plan = {};
  #recordsSnapshots = false;
  #hasSampled = false;
  #hasWholeFile = false;
  #keptFrames = 0;
  #latest = null;
  #shown = null;

  /** `onZoom` gets the band on show, or null for the whole. `onPick` gets a frame that was clicked. */
  constructor({ onZoom, onPick }) {
    this.#waterfall.onPick = this.#bearingTime.onPick = onPick;
    byId("speed-unit").addEventListener("change", () => {
      if (this.#shown?.result?.tones) showTones(this.#shown.result.tones, this.#band.unit);
      this.#drawPast();
    });
    this.#band.onChange = () => {
      this.#spectrum.redraw();
      this.#drawPast();
      onZoom(this.zoom);
    };
  }

  get zoom() {
    return this.#stream?.radar ? null : this.#band.zoom;
  }

  clear() {
    this.#stream = this.#latest = this.#shown = null;
    [this.#keptFrames, this.#hasSampled] = [0, false];
    this.#band.lines = [];
    this.#period.now = 0;
    this.forget();
    for (const view of [this.#spectrum, this.#orders, this.#count, this.#warnings, this.#bearings, this.#radar]) view.clear();
    showTones(null, this.#band.unit);
    showComparison({});
  }

  /** Empties the past, and leaves the frame on show. */
  forget() {
    this.#hasWholeFile = false;
    this.history.clear();
    this.#waterfall.clear();
    this.#drawPast();
  }

  /** For another source. */
  reset() {
    this.clear();
    this.#layOut("tones");
    this.zoomTo(null);
  }

  begin(stream, plan) {
    const last = this.#stream;
    const carriesOn = last && plan.watch && plan.choice === this.#plan.choice && signalOf(stream) === signalOf(last);
    if (!carriesOn && !plan.file) this.clear();
    if (carriesOn && plan.restarts !== this.#plan.restarts) this.#restart(stream);
    // By the highest pace so far, or a sender that slows down would lose its past.
    this.#keptFrames = Math.max(this.#keptFrames, KEPT_SECONDS * plan.pace);
    // A file's tracks come from its whole count, and not from the stream that shows one frame.
    [this.#stream, this.#plan] = [{ ...stream, ...(plan.file && { track: plan.file.opening.track, name: plan.file.name }) }, plan];
    this.#recordsSnapshots = Boolean(plan.watch) && (!plan.everyFrame || stream.detail === "count");
    this.#hasSampled ||= this.#recordsSnapshots;
    this.history.isWhole = !this.#recordsSnapshots;
    this.history.interrupt();
    this.#warnings.isOwn = !plan.watch;
    this.#layOut(stream.radar ? "radar" : stream.options.positions ? "array" : "tones");
    offerSpeedUnit(stream);
    this.#period.begin(stream, plan);
    this.#bearings.begin(stream);
    this.#bearingTime.begin(stream);
    this.#waterfall.begin(this.#stream);
    if (stream.radar) this.#radar.begin(stream);
    else this.#band.begin(stream);
    this.#drawPast();
  }

  /** Every frame of the file is in the history. */
  finishFile() {
    this.#hasWholeFile = true;
    this.#drawPast();
  }

  /** Those of a file's survey. */
  markLines(lines) {
    this.#waterfall.lines = lines;
    this.#drawPast();
  }

  zoomTo(range) {
    this.#band.zoomTo(range);
  }

  addResults(results) {
    for (const result of results) {
      this.#count.score(result);
      if (!result.label.isStill) this.#warnings.add(result);
    }
    if (!this.#recordsSnapshots && !this.#plan.file) this.record(results);
  }

  record(results) {
    for (const result of results) this.history.add(result.frame, result);
    if (this.#plan.file) {
      this.#drawPast();
      return;
    }
    const oldest = results.at(-1).frame - this.#keptFrames;
    this.history.forgetBefore(oldest);
    this.#waterfall.forgetBefore(oldest);
  }

  addRows(message, { zoomed = false } = {}) {
    this.#waterfall.add(message, zoomed);
    this.#drawPast();
  }

  addGap(gap) {
    this.history.addGap(gap);
    this.warnOfGap(gap);
  }

  warnOfGap({ code, reason }) {
    if (code !== "watcher") this.#warnings.add({ warnings: [{ code, message: `Frames without a result: ${reason}`, isVerbatim: !this.#warnings.isOwn }] });
  }

  showTotals(totals) {
    this.#count.showTotals(totals);
  }

  /** Snapshots carry the totals. While none come, the server's list of streams still has them. */
  showTotalsFrom(streams) {
    const listed = streams.find(({ id }) => id === this.#stream?.id);
    if (listed && !this.#plan.file) this.showTotals(listed);
  }

  /** While `frozen`, it goes into the history alone, unless there is no frame on show. */
  showSnapshot(snapshot, { frozen }) {
    if (this.#recordsSnapshots && snapshot.result) this.record([{ ...snapshot.result, frame: snapshot.frame }]);
    if (frozen && this.#shown) return;
    // Only the newest is drawn, so a slow device skips snapshots and does not fall behind.
    if (this.#latest === null) requestAnimationFrame(() => this.#draw());
    this.#latest = { ...snapshot, frame: snapshot.label.frame ?? snapshot.frame };
  }

  #restart({ first_frame: first }) {
    this.#waterfall.shift(this.history.restart(first, Math.ceil(RESTART_SECONDS * this.#plan.pace)));
    this.#period.now = first;
    this.#latest = this.#shown = null;
  }

  #layOut(kind) {
    byId("live").dataset.kind = kind;
    setText(byId("count-title"), kind === "radar" ? "Targets" : "Tones counted");
  }

  #draw() {
    const snapshot = this.#latest;
    if (snapshot === null) return;
    [this.#latest, this.#shown] = [null, snapshot];
    const { result, frame } = snapshot;
    this.#period.now = frame;
    this.#drawPast();
    if (!this.#plan.file) this.showTotals(snapshot);
    if (snapshot.type === "map") this.#radar.show(snapshot);
    if (!result) return;
    this.#count.show(snapshot);
    // Warnings linger so that they can be read, but beside a still frame they would pass for its own.
    if (snapshot.label.isStill) this.#warnings.clear();
    this.#warnings.add(result);
    if (snapshot.type === "map") return;
    this.#band.lines = [...result.tones, ...(result.tracks ?? this.history.tracksAt(frame))];
    this.#spectrum.show(snapshot);
    this.#bearings.show(snapshot);
    this.#orders.show(result);
    showTones(result.tones, this.#band.unit);
    showComparison(result);
  }
}
