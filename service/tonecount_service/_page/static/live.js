// The live page: joins the chosen source to the server, and the server's answers to the views.
//
// A source has plan(settings), which gives {hint} while it has nothing to show, {watch} for another
// client's stream, or {opening, framesPerSecond} and then nextFrame() for samples of its own.
// The last two also give the `pace` of the frames, in a second. A `file` is counted whole besides.

import { byId, setText } from "./elements.js";
import { Timeline } from "./events/timeline.js";
import { FileCount } from "./file-count.js";
import { FileSurvey } from "./file-survey.js";
import { Link } from "./link.js";
import { Pump } from "./pump.js";
import { getJson } from "./server.js";
import { Settings } from "./settings.js";
import { FileSource } from "./sources/file.js";
import { MicrophoneSource } from "./sources/microphone.js";
import { SceneSource } from "./sources/scene.js";
import { StreamsSource } from "./sources/streams.js";
import { Views } from "./views/all.js";
import { inPageWords } from "./wording.js";

const POLL_MS = 1000;
const REFUSED_INPUT = [413, 422];
const SERVER_STATES = {
  connecting: ["Connecting", ""],
  locked: ["Token needed", ""],
  warming: ["Starting", "The server is loading its kernels. The very first start compiles them, and its log shows how far it has come."],
  unavailable: ["Not ready", "The server is running, but cannot count frames at the moment."],
  gone: ["Server gone", "The server does not answer. This page reconnects as soon as it is back."],
};

let serverState = "connecting";
let serverReason = "";
let chosen = null;
let paused = false;
let plan = null;
let problem = null;
let link = null;
let pump = null;
let fileCount = null;
let failedHandshakes = 0;

const views = new Views({
  onZoom(band) {
    link?.zoomTo(band);
    fileCount?.zoomTo(band);
  },
  onPick(frame) {
    if (!plan?.file) return;
    sources.file.moveTo(frame);
    pump?.step();
  },
});
const timeline = new Timeline();
const settings = new Settings(refresh);
const survey = new FileSurvey({
  onLines: (lines) => views.markLines(lines),
  onLength(length) {
    settings.useFrameLength(length);
    refresh();
  },
});
const sources = {
  scene: new SceneSource(refresh, (preset) => {
    settings.set(preset.settings ?? {});
    views.zoomTo(preset.zoom ?? null);
  }),
  file: new FileSource(refresh, {
    onDrop: () => choose("file"),
    onReplace() {
      const cleared = [...settings.forgetFile().map((label) => `“${label}”`), ...(views.zoom ? ["the zoom"] : [])];
      views.zoomTo(null);
      return cleared;
    },
  }),
  microphone: new MicrophoneSource(refresh),
  streams: new StreamsSource(refresh),
};

function choose(name) {
  if (name === chosen) return;
  sources[chosen]?.leave?.();
  disconnect();
  chosen = name;
  for (const each of Object.keys(sources)) byId(`${each}-panel`).hidden = each !== name;
  document.querySelector(`#sources [value="${name}"]`).checked = true;
  settings.showFor(name);
  views.reset();
  plan = null;
  setPaused(name === "file");
  refresh();
}

function wantedPlan() {
  const wanted = sources[chosen].plan(settings.values);
  if (!wanted.opening) return wanted;
  const opening = settings.complete(wanted.opening);
  if (!wanted.file) return { ...wanted, opening };
  const { track, false_tracks, ...untracked } = opening;
  return { ...wanted, opening: { ...untracked, name: "page: file, one frame" }, file: { ...wanted.file, opening } };
}

/** After any change: reopens the link if the plan differs, and otherwise shows a fresh frame. */
function refresh({ step = true } = {}) {
  if (chosen === null) return;
  const wanted = wantedPlan();
  if (JSON.stringify(wanted) !== JSON.stringify(plan)) {
    disconnect();
    [plan, problem] = [wanted, null];
    // A stream that ends leaves its last frame on show, but a new signal starts clean.
    if (plan.opening || plan.failed) views.clear();
    if (!plan.file) survey.clear();
  }
  if (serverState === "ready" && !link && !plan.hint && !problem?.final) connect();
  if (step) pump?.step();
  showState();
}

const said = (text) => `The server says: ${text}`;
const saidOfPlan = (text) => said(plan.watch ? text : inPageWords(text, settings.unit));
const problemOf = ({ detail, status }) => ({ text: saidOfPlan(detail), final: REFUSED_INPUT.includes(status) });

function connect() {
  link = new Link(plan, settings.criteria, {
    ready(stream) {
      failedHandshakes = 0;
      views.begin(stream, plan);
      if (stream.radar) link.zoomTo(null);
      if (plan.file) countFile();
      report(problem?.calm ? problem : null); // a notice stands until there is a frame to show
    },
    results: (results) => views.addResults(results),
    gap: (gap) => (plan.file ? views.warnOfGap(gap) : views.addGap(gap)),
    rows: (message, kind) => views.addRows(message, kind),
    snapshot(snapshot) {
      // The page's own sources stop when paused. Another client's stream goes on unseen.
      views.showSnapshot(snapshot, { frozen: paused && plan.watch });
      if (!problem?.holdsFile) report(null);
    },
    notice: (text) => report({ text: saidOfPlan(text), calm: true }),
    closed(error, wasOpen) {
      disconnect();
      failedHandshakes = wasOpen ? 0 : failedHandshakes + 1;
      if (error && error.status !== 404) {
        problem = problemOf(error);
      } else if (failedHandshakes > 2) {
        problem = { text: "The server answers, but its WebSockets do not open. A proxy must pass on the Upgrade and Connection headers, and the Host with its port; --allowed-hosts must list that name. Otherwise, list this page's origin in --allowed-origins." };
      }
      showState();
    },
  });
  if (plan.watch) return;
  pump = new Pump(sources[chosen], link, plan.framesPerSecond, {
    isPaused: () => paused,
    onError(error) {
      disconnect();
      report({ text: `The source failed: ${error.message}`, final: true });
    },
  });
}

function countFile() {
  const { opening, frames } = plan.file;
  fileCount = new FileCount(opening, { frames, read: sources.file.reader }, views, {
    notice: (text) => report({ text: saidOfPlan(text), calm: true, holdsFile: true }),
    progressed: () => report(null),
    done() {
      sources.file.suggest(views.history.clearestFrame);
      pump.step();
      report(null);
    },
    failed(error) {
      disconnect();
      report(error?.unreadable ? { text: `The source failed: ${error.unreadable}`, final: true } : error && problemOf(error));
    },
  });
  fileCount.zoomTo(views.zoom);
  survey.start(plan.content, opening, sources.file.samples);
}

function disconnect() {
  pump?.stop();
  link?.close();
  fileCount?.close();
  link = pump = fileCount = null;
}

/** A `final` problem lasts until the plan changes. After any other, the page tries again. */
function report(newProblem) {
  problem = newProblem;
  showState();
}

function setPaused(value) {
  paused = value;
  setText(byId("pause"), !paused ? "Pause" : chosen === "file" ? "Play" : "Resume");
}

function linkStatus() {
  if (plan?.hint || problem) return "Connected";
  if (!link) return "Reconnecting";
  if (plan.file && !fileCount?.isDone) return "Counting";
  if (paused) return plan.file ? "Counted" : "Paused";
  return link.isSilent ? "No results" : "Live";
}

function showState() {
  const [status, notice] = SERVER_STATES[serverState] ?? [linkStatus(), problem?.text ?? plan?.hint ?? ""];
  const isCalm = serverState === "warming" || (serverState === "ready" && (!problem || problem.calm) && !plan?.failed);
  setText(byId("status"), status);
  byId("status").dataset.state = ["Live", "Connected", "Counting", "Counted"].includes(status) ? "live" : serverState;
  setText(byId("notice"), serverState === "unavailable" ? `${notice} ${serverReason}` : notice);
  byId("notice").hidden = !notice;
  byId("notice").classList.toggle("calm", Boolean(isCalm));
}

function enter(state) {
  serverState = state;
  if (state === "gone" || state === "locked") {
    disconnect();
    timeline.interrupt();
  }
  if (state !== "ready") failedHandshakes = 0;
  showState();
}

/** Lists the streams, which also tells whether the server is there and takes our token. */
async function poll() {
  try {
    const { streams } = await getJson("v1/streams", { onLocked: () => enter("locked") });
    if (serverState !== "ready") {
      const { status, detail } = await getJson("readyz", { accept: [200, 503] });
      serverReason = detail ? said(detail) : "";
      if (status === "ready") settings.offer((await getJson("v1/criteria")).criteria);
      enter(status === "ready" || status in SERVER_STATES ? status : "gone");
    }
    timeline.update(streams);
    sources.streams.update(streams.filter(({ id }) => id !== link?.ownId));
    if (link?.isSilent && !paused) views.showTotalsFrom(streams);
  } catch {
    enter("gone");
  }
  if (chosen === null) choose(sources.streams.isWanted ? "streams" : "scene");
  refresh({ step: false });
  setTimeout(poll, POLL_MS);
}

byId("sources").addEventListener("change", ({ target }) => choose(target.value));
byId("pause").addEventListener("click", () => {
  setPaused(!paused);
  showState();
});
poll();
