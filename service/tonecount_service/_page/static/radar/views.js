// A radar stream: its range-Doppler map, its view from above, and the table of targets or of objects.

import { byId, setText } from "../elements.js";
import { fixed, short } from "../numbers.js";
import { angleText, fillTable, haveElevations, idCell } from "../views/tables.js";
import { AboveView } from "./above.js";
import { MapView } from "./map.js";

function limitsText({ range_resolution_m: range, max_range_m: far, velocity_resolution_mps: speed, max_velocity_mps: fast }) {
  return `Resolves ${short(range)} m out to ${short(far)} m, and ${short(speed)} m/s up to ±${short(fast)} m/s.`;
}

function listTargets(targets) {
  const angles = ["bearing", ...(haveElevations(targets ?? []) ? ["elevation"] : [])];
  const heads = ["#", "range (m)", "velocity (m/s)", ...angles.map((angle) => `${angle} (°)`), "SNR (dB)", "points"];
  const rows = (targets ?? []).map((target) => ({
    cells: [
      idCell(target.number), fixed(target.range_m, 2), fixed(target.velocity_mps, 2), ...angles.map((angle) => angleText(target, angle)),
      fixed(target.snr_db, 1), target.point_count,
    ],
  }));
  fillTable(byId("targets"), heads, rows, targets?.length === 0 ? "No target stands out from the noise." : null);
}

function listObjects(objects) {
  const hasHeights = objects.some(({ z_m: height }) => height !== null);
  const heads = ["id", "range (m)", "velocity (m/s)", "bearing (°)", ...(hasHeights ? ["height (m)"] : []), "SNR (dB)", "since cube"];
  const rows = objects.map((each) => ({
    cells: [
      idCell(each.id, each.seen ? "" : "unseen"), fixed(each.range_m, 2), fixed(each.velocity_mps, 2), angleText(each, "bearing", { spread: false }),
      ...(hasHeights ? [each.z_m === null ? "–" : fixed(each.z_m, 2)] : []), fixed(each.snr_db, 1), each.first_frame,
    ],
  }));
  fillTable(byId("targets"), heads, rows, objects.length ? null : "No object has been confirmed.");
}

export class RadarViews {
  #map = new MapView();
  #above;

  constructor(history) {
    this.#above = new AboveView(history);
  }

  begin(stream) {
    setText(byId("radar-limits"), limitsText(stream.radar_limits));
    setText(byId("targets-title"), stream.track ? "Each object" : "Each target");
    byId("save-objects").hidden = !stream.track;
    this.#above.begin(stream);
  }

  clear() {
    this.#map.clear();
    this.#above.clear();
    listTargets(null);
  }

  show(snapshot) {
    const { points = [], targets = [], tracks } = snapshot.result ?? {};
    // Without tracking, a target goes by its rank in this cube.
    const numbered = targets.map((target, index) => ({ ...target, number: target.id ?? index + 1 }));
    const objects = tracks?.map((track) => ({ ...track, number: track.id }));
    this.#map.show(snapshot, points, numbered);
    this.#above.show(snapshot.frame, points, objects ?? numbered);
    if (objects) listObjects(objects);
    else listTargets(snapshot.result && numbered);
  }
}
