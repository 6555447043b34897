"""Output for programs: JSON lines and CSV."""

import csv
import sys
from collections.abc import Iterable, Iterator

import orjson

from tonecount import Detail, Estimate, Line, Survey, Tone, Track, radar
from tonecount.internal.results import keys
from tonecount_cli._job import Job
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap

_CSV_COLUMNS = (
    *("frame", "first_sample", "time", "count", "frequency", "absolute_frequency", "amplitude"),
    *("phase", "snr_db", "frequency_std", "drift_rate", "decay_rate", "noise_variance"),
    *("warnings", "gap_frames", "gap_code"),
)  # these keep their places; the other fields that are one number follow the compared counts
_NUMBERS = int, float, float | None
_OF_CHANNELS = "channel_amplitudes", "channel_phases", "channel_noise_variances"
_OF_ARRIVALS = {"arrival_bearings_deg": "bearing_deg", "arrival_amplitudes": "amplitude"}
_OF_ELEVATIONS = {"arrival_elevations_deg": "elevation_deg"}
# These follow all the columns that were there before them.
_OF_DIRECTIONS = "elevation_deg", "elevation_std_deg", "ambiguous_bearings_deg"
_OF_HEIGHTS = "elevation_deg", "elevation_std_deg", "z_m", "elevation_extent_deg"
_LISTS = *_OF_CHANNELS, "ambiguous_bearings_deg"


class Output:
    """Takes records in order. This base prints nothing."""

    survey: Survey | None = None  # of a file, set before it finishes

    def write(self, records: list[Record]) -> None:
        pass

    def finish(self, tally: Tally) -> None:
        pass


class JsonLines(Output):
    def __init__(self, detail: Detail, kind: type = Estimate) -> None:
        self._left_out = [each.name for each in {*keys(kind)} - {*keys(kind, detail)}]

    def write(self, records: list[Record]) -> None:
        for record in records:
            if any(key in record for key in self._left_out):
                record = {key: value for key, value in record.items() if key not in self._left_out}
            sys.stdout.buffer.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
        sys.stdout.buffer.flush()


class _CsvRows(Output):
    """A frame with nothing in it has one row, and so has a gap. A list is a cell with spaces."""

    def __init__(self, columns: Iterable[str], in_gaps: Iterable[str] = ()) -> None:
        self._in_gaps = [*in_gaps]
        self._writer = csv.DictWriter(
            sys.stdout, [*dict.fromkeys(columns)], extrasaction="ignore", lineterminator="\n"
        )
        self._writer.writeheader()

    def _rows(self, frame: Record) -> Iterator[Record]:
        """Each row's own cells. Those that all the rows share may be added to `frame` first."""
        raise NotImplementedError

    def write(self, records: list[Record]) -> None:
        for record in records:
            if is_gap(record):
                extent = {"frame": record["first_frame"], "gap_frames": record["frames"]}
                extra = {name: record.get(name) for name in self._in_gaps}
                self._writer.writerow(extra | extent | {"gap_code": record["code"]})
                continue
            frame = record | {"warnings": _spaced(each["code"] for each in record["warnings"])}
            self._writer.writerows([frame | row for row in self._rows(frame)] or [frame])
        sys.stdout.flush()


def _spaced(values: Iterable[object]) -> str:
    return " ".join(str(value) for value in values if value is not None)


class ToneRows(_CsvRows):
    """A row for each tone, and then one for each living track."""

    def __init__(self, job: Job, extra: Iterable[str] = (), *, timed: bool) -> None:
        """`extra` names more keys of the records or their tones."""
        compared, extra = job.options.get("compare", ()), [*extra]
        lacked = () if job.has_bearings else ("positions",)
        numbers = [each for each in (*keys(Tone), *keys(Estimate)) if each.type in _NUMBERS]
        columns = [*_CSV_COLUMNS, *(f"count_{name}" for name in compared)]
        columns += [each.name for each in numbers if each.metadata["needs"] != "positions"]
        columns = [name for name in columns if name not in ("confidence", "velocity_mps")]
        columns += extra
        columns += ["bearing_deg", "bearing_std_deg", *_OF_ARRIVALS] * job.has_bearings
        columns += _OF_CHANNELS * job.is_joint
        if job.tracking:
            unmet = *lacked, "carrier"
            own = [each.name for each in keys(Track) if each.metadata["needs"] not in unmet]
            columns += [f"track_{name}" for name in ("count", *own) if name not in _OF_DIRECTIONS]
        if job.has_bearings:
            columns += [*_OF_DIRECTIONS, "array_fit", *_OF_ELEVATIONS]
            columns += [f"track_{name}" for name in _OF_DIRECTIONS if job.tracking]
        columns += ["confidence", "tone_confidence"]
        if "carrier" in job.options:
            columns += ["velocity_mps", *["track_velocity_mps"] * bool(job.tracking)]
        super().__init__([*columns, *["utc"] * timed], extra)

    def _rows(self, frame: Record) -> Iterator[Record]:
        frame |= {f"count_{name}": count for name, count in frame["comparison"].items()}
        frame |= _lists(frame) | {"track_count": len(frame.get("tracks", ()))}
        for tone in frame["tones"]:
            own = {"confidence": frame.get("confidence"), "tone_confidence": tone.get("confidence")}
            yield tone | own | (_lists(tone) if "channel_phases" in tone else {})
        yield from map(_track_cells, frame.get("tracks", ()))


def _track_cells(track: Record) -> Record:
    cells = track | _lists(track) | {"seen": int(track["seen"])}
    return {f"track_{name}": value for name, value in cells.items()}


def _lists(values: Record) -> Record:
    cells = {name: _spaced(values[name]) for name in _LISTS if name in values}
    for column, name in (_OF_ARRIVALS | _OF_ELEVATIONS).items() if "arrivals" in values else ():
        cells[column] = _spaced(arrival[name] for arrival in values["arrivals"])
    return cells


class LineRows(Output):
    """A row for each line of a survey. Several files share the first one's header."""

    def __init__(self, file: str | None, *, has_header: bool) -> None:
        self._file, self._has_header = file, has_header

    def finish(self, tally: Tally) -> None:
        columns = [*(each.name for each in keys(Line)), "file"]
        writer = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
        if self._has_header:
            writer.writeheader()
        for line in self.survey.to_dict()["lines"] if self.survey else ():
            writer.writerow(line | {"onsets": _spaced(line["onsets"]), "file": self._file})


class SceneRows(_CsvRows):
    """A row for each of a radar's targets, or for each point, with its object's track.

    An object that coasts has no target, and so gets a row of its own.
    """

    def __init__(self, *, points: bool, tracked: bool, timed: bool) -> None:
        self._kind = "points" if points else "targets"
        own = [each.name for each in keys(radar.Point if points else radar.Target)]
        columns = ["frame", "time", "count", "target_count"]
        columns += [name for name in own if name not in ("id", *_OF_HEIGHTS)]
        columns += ["noise_variance", "warnings", "gap_frames", "gap_code", *["id"] * tracked]
        columns += [name for name in own if name in _OF_HEIGHTS]
        of_tracks = "count", *(each.name for each in keys(radar.TargetTrack))
        super().__init__(
            columns + [f"track_{name}" for name in of_tracks] * tracked + ["utc"] * timed
        )

    def _rows(self, frame: Record) -> Iterator[Record]:
        tracks = {each["id"]: _track_cells(each) for each in frame.get("tracks", ())}
        frame["track_count"] = len(tracks)
        for echo in frame[self._kind]:
            name = frame["targets"][echo["target"]].get("id")
            yield echo | {"id": name} | tracks.get(name, {})
        yield from (cells for cells in tracks.values() if not cells["track_seen"])
