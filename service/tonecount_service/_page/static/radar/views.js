// A radar stream: its range-Doppler map, its view from above, and the table of targets.

import { byId, setText } from "../elements.js";
import { fixed, short } from "../numbers.js";
import { angleText, fillTable, haveElevations, idCell } from "../views/tables.js";
import { AboveView } from "./above.js";
import { MapView } from "./map.js";

function limitsText({ range_resolution_m: range, max_range_m: far, velocity_resolution_mps: speed, max_velocity_mps: fast }) {
  return `Resolves ${short(range)} m out to ${short(far)} m, and ${short(speed)} m/s up to ±${short(fast)} m/s.`;
}

export class RadarViews {
  #map = new MapView();
  #above;

  constructor(history) {
    this.#above = new AboveView(history);
  }

  begin(stream) {
    setText(byId("radar-limits"), limitsText(stream.radar_limits));
    this.#above.begin(stream);
  }

  clear() {
    this.#map.clear();
    this.#above.clear();
    this.#fillTable(null);
  }

  show(snapshot) {
    const { points = [], targets = [], tracks } = snapshot.result ?? {};
    // Without tracking, a target goes by its rank in this cube.
    const numbered = targets.map((target, index) => ({ ...target, number: target.id ?? index + 1 }));
    this.#map.show(snapshot, points, numbered);
    this.#above.show(snapshot.frame, points, tracks?.map((track) => ({ ...track, number: track.id })) ?? numbered);
    this.#fillTable(snapshot.result && numbered);
  }

  #fillTable(targets) {
    const angles = ["bearing", ...(haveElevations(targets ?? []) ? ["elevation"] : [])];
    const heads = [targets?.[0]?.id === undefined ? "#" : "id", "range (m)", "velocity (m/s)", ...angles.map((angle) => `${angle} (°)`), "SNR (dB)", "points"];
    const rows = (targets ?? []).toSorted((a, b) => a.number - b.number).map((target) => ({
      cells: [
        idCell(target.number), fixed(target.range_m, 2), fixed(target.velocity_mps, 2), ...angles.map((angle) => angleText(target, angle)),
        fixed(target.snr_db, 1), target.point_count,
      ],
    }));
    fillTable(byId("targets"), heads, rows, targets?.length === 0 ? "No target stands out from the noise." : null);
  }
}
