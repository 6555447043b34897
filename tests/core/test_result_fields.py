"""Values are planted in the columns, and looked for in every form of a result."""

import json
import pickle
from dataclasses import dataclass, fields

import numpy as np
import orjson
import pytest

import tonecount
from tonecount import Advisory, Estimate, InputError, Tone
from tonecount._express import Express
from tonecount._results import json as templates
from tonecount._results.fields import declared, parser, reader, to_values
from tonecount.datatypes import Datatype
from tonecount_kernels import layout

RATE = 8000
PLACED = layout.FLAG_SET_ASIDE | layout.FLAG_GAIN_STEP | layout.FLAG_PHASE_JUMP
PLACED |= layout.FLAG_UNEXPLAINED_PEAK


def frames(count):
    noise = np.random.default_rng(2).normal(0, 0.05, (count, 128, 2)) @ [1, 1j]
    return np.exp(2j * np.pi * np.outer([-0.2371, 0.1], np.arange(128))).sum(axis=0) + noise


def plant(columns, first=0):
    """Each frame gets other times, but for every third, which has no warning."""
    number = first + np.arange(len(columns.summary))
    columns.tones[:, 0, layout.START] = (number + 1) / RATE
    columns.tones[:, 1, layout.STOP] = 0.01
    columns.tones[:, :2, layout.FAMILY] = 10, 0
    columns.tones[:, :2, layout.HARMONIC] = -1, 100
    columns.summary[:, layout.FAMILY_COUNT] = number
    columns.summary[:, layout.FLAGS] = (number % 3 > 0) * (PLACED | layout.FLAG_WORK_LIMIT)
    columns.places[:] = [[0, 0.0125, 7], [0, 0, -6.02], [0, 0, 1.5], [0, 0, 440.5]]
    columns.places[:, :, layout.PLACE_START] = number[:, np.newaxis] * 1e-5
    columns.places[:, 1:, layout.PLACE_STOP] = number[:, np.newaxis] * 1e-5


def planted(count, **options):
    batch = tonecount.estimate_batch(frames(count), **{"sample_rate": RATE} | options)
    plant(batch._columns)
    return batch


def test_the_objects_and_the_columns():
    batch = planted(5, center_frequency=433.92e6)
    first, second = batch[4].tones
    assert (first.start, first.stop, second.start, second.stop) == (5 / RATE, None, None, 0.01)
    assert repr((first.family, first.harmonic, batch[4].family_count)) == "(10, -1, 4)"
    assert second.absolute_frequency == pytest.approx(433.92e6 + 800, abs=1)
    assert batch.family_count.dtype == np.int64
    for each in (f for f in fields(Tone) if f.metadata["needs"] not in ("channels", "positions")):
        expected = [getattr(tone, each.name) for tone in (first, second)] + [None] * 6
        name = "tone_confidence" if each.name == "confidence" else each.name
        np.testing.assert_array_equal(getattr(batch, name)[4], np.array(expected, float))


def test_warnings_say_where():
    limit, aside, step, jump, peak = planted(5)[4].warnings
    assert (peak.code, peak.frequency, peak.start) == ("unexplained_peak", 440.5, None)
    assert (limit.code, limit.start, limit.stop) == ("work_limit", None, None)
    assert (aside.code, aside.start, aside.stop) == ("samples_set_aside", 4e-5, 0.0125)
    assert (step.code, jump.code, jump.start, jump.stop) == ("gain_step", "phase_jump", 4e-5, 4e-5)
    assert "(7 from 4e-05 to 0.0125 s)" in aside.message
    assert "(-6.0 dB at 4e-05 s)" in step.message
    assert "(+1.50 rad at 4e-05 s)" in jump.message
    assert [[*each] for each in to_values([limit, step])] == [
        ["code", "message"],
        ["code", "message", "start", "stop"],
    ]


def test_without_a_rate_a_place_is_a_sample():
    batch = planted(2, sample_rate=None)
    batch._columns.places[1, :2] = [12, 100000, 5], [64, 64, 3]
    _, aside, step, _, _ = batch[1].warnings
    assert "(5 from sample 12 to 100000)" in aside.message
    assert "(+3.0 dB at sample 64)" in step.message


@pytest.mark.parametrize("detail", ["full", "tones", "count"])
@pytest.mark.parametrize("center", [None, 0, 2.4e9])
def test_every_form_agrees_and_places_need_no_templates_of_their_own(detail, center, monkeypatch):
    monkeypatch.setattr(templates, "_templates", templates.Templates(1000))
    batch = planted(300, center_frequency=center)
    values = [each.to_dict(detail) for each in batch]
    assert batch.to_dicts(detail) == values
    assert batch.to_json(detail) == [*map(orjson.dumps, values)]
    assert len(templates._templates) < 12
    if detail == "full":
        assert ("absolute_frequency" in values[0]["tones"][0]) == (center is not None)
        assert (
            [*map(Estimate.from_dict, values)] == [*batch] == [*pickle.loads(pickle.dumps(batch))]
        )
        assert pickle.loads(pickle.dumps(batch[1])) == batch[1]


@pytest.mark.parametrize("detail", ["tones", "count"])
def test_express_writes_the_same(detail):
    options = {"sample_rate": RATE, "center_frequency": 1e9, "compare": ["bic"]}
    estimator, datatype = tonecount.Estimator(**options), Datatype.parse("cf64_le")
    express = Express(estimator, datatype, 128, detail, lambda text: b"[%d," + text + b"]")
    run, expected = express._run, planted(7, **options).to_json(detail)
    for number, frame in enumerate(frames(7)):
        express._run = lambda number=number: (run(), plant(express._batch._columns, number))
        assert express(frame.tobytes(), number) == b"[%d,%b]" % (number, expected[number])
    express._run = run
    assert express(np.full(128, np.nan, complex).tobytes(), 0) is None


def test_a_declaration_is_all_that_a_field_needs():
    @dataclass
    class Arrival:
        channel: int = declared(1)
        bearing: float | None = declared(0, None, needs="positions")
        amplitudes: list[float] = declared(slice(2, None), list, "full")  # noqa: RUF009

    rows = [(0, [30.0, 2.0, 0.5, 0.25])]
    (arrival,) = reader(Arrival, None, ())(None, rows)
    assert arrival == Arrival(2, 30.0, [0.5, 0.25]) == parser(Arrival)(to_values(arrival))
    assert (
        json.dumps(reader(Arrival, "tones", ())(None, rows)) == '[{"channel": 2, "bearing": 30.0}]'
    )
    assert reader(Arrival, "count", ("positions",))(None, rows) == [{"channel": 2}]
    assert reader(Arrival, None, ("positions",))(None, rows)[0].bearing is None


def test_json_from_another_version():
    values = {"count": 0, "later": 1, "warnings": [{"code": "a", "message": "b", "later": 2}]}
    assert Estimate.from_dict(values) == Estimate(0, warnings=[Advisory("a", "b")])
    with pytest.raises(KeyError, match="count"):
        Estimate.from_dict({"type": "gap"})


@pytest.mark.parametrize(
    ("options", "offsets"),
    [
        ({"frequencies": [434.12e6, -1e5, 433.47e6]}, "give 200000, -100000, -450000"),
        ({"bands": [[434e6, 434.1e6], [0, 10]]}, "give 80000:180000, 0:10"),
        ({"search_band": [433.9e6, 434e6]}, "give -20000, 80000"),
    ],
)
def test_absolute_frequencies_in_options_are_refused_with_their_offsets(options, offsets):
    with pytest.raises(InputError, match=f"center_frequency, 433920000: {offsets}$") as refusal:
        tonecount.Estimator(sample_rate=2e6, center_frequency=433.92e6, **options)
    assert refusal.value.field == next(iter(options))


def test_an_offset_beyond_the_band_is_still_an_alias():
    options = {"sample_rate": RATE, "center_frequency": 1e6, "frequencies": [2 * RATE + 800]}
    (tone,) = tonecount.estimate(frames(1)[0], **options).tones
    assert tone.absolute_frequency == 1e6 + 2 * RATE + 800
