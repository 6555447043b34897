"""Output for programs: JSON lines and CSV."""

import csv
import sys
from collections.abc import Iterable

import orjson

from tonecount import Detail, Estimate, Tone
from tonecount._results.fields import keys
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap

_CSV_COLUMNS = (
    *("frame", "first_sample", "time", "count", "frequency", "absolute_frequency", "amplitude"),
    *("phase", "snr_db", "frequency_std", "drift_rate", "decay_rate", "noise_variance"),
    *("warnings", "gap_frames", "gap_code"),
)  # these keep their places; the other fields that are one number follow the compared counts
_NUMBERS = int, float, float | None


class Output:
    """Takes records in order. This base prints nothing."""

    def write(self, records: list[Record]) -> None:
        pass

    def finish(self, tally: Tally) -> None:
        pass


class JsonLines(Output):
    def __init__(self, detail: Detail) -> None:
        self._left_out = [each.name for each in {*keys(Estimate)} - {*keys(Estimate, detail)}]

    def write(self, records: list[Record]) -> None:
        for record in records:
            if any(key in record for key in self._left_out):
                record = {key: value for key, value in record.items() if key not in self._left_out}
            sys.stdout.buffer.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
        sys.stdout.buffer.flush()


class CsvRows(Output):
    """A row for each tone. A frame with no tones has one row, and so has a gap."""

    def __init__(self, compared: Iterable[str], extra: Iterable[str] = ()) -> None:
        """`extra` names more keys of the records or their tones."""
        self._extra = [*extra]
        columns = [*_CSV_COLUMNS, *(f"count_{name}" for name in compared)]
        numbers = (each for each in (*keys(Tone), *keys(Estimate)) if each.type in _NUMBERS)
        columns += [each.name for each in numbers if each.metadata["needs"] != "positions"]
        columns += self._extra
        self._writer = csv.DictWriter(
            sys.stdout, [*dict.fromkeys(columns)], extrasaction="ignore", lineterminator="\n"
        )
        self._writer.writeheader()

    def write(self, records: list[Record]) -> None:
        for record in records:
            if is_gap(record):
                extent = {"frame": record["first_frame"], "gap_frames": record["frames"]}
                extra = {name: record.get(name) for name in self._extra}
                self._writer.writerow(extra | extent | {"gap_code": record["code"]})
                continue
            frame = record | {f"count_{name}": n for name, n in record["comparison"].items()}
            frame["warnings"] = " ".join(warning["code"] for warning in record["warnings"])
            self._writer.writerows(frame | tone for tone in record["tones"] or [{}])
        sys.stdout.flush()
