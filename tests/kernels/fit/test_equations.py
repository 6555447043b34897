"""The normal equations against explicit matrices, whose derivatives are finite differences."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

import naive
from benchmarks.kernel_calls import uncached_entry_point
from benchmarks.signals import noise
from tonecount_kernels.fit import state
from tonecount_kernels.fit.equations import build, move_amplitudes
from tonecount_kernels.fit.model import choose_members, start_line
from tonecount_kernels.fit.state import Fit, open_fit
from workspaces import blank_fit, put_rows

# What each line has besides its frequency. Places and widths are in frames.
LINES = {
    "steady": [{"omega": 0.7}, {"omega": 2.9}, {"omega": 0.05}],
    "a close pair": [{"omega": 1.1}, {"omega": 1.11}],
    "drift and decay": [
        {"omega": 0.9, "bends": [0, -0.8, 3j], "level_degree": 1, "phase_degree": 2},
        {"omega": 1.0},
    ],
    "wander": [
        {
            "omega": 2.0,
            "bends": [0, 0.3, -0.4 + 2j, 0.2 - 1j, 0.5j, -0.3j],
            "level_degree": 3,
            "phase_degree": 5,
        }
    ],
    "pulse": [{"omega": 1.3, "places": [0.45, 0.6, 0], "widths": [0.1, 0.05, 0]}],
    "swept pulse that jumps": [
        {
            "omega": 1.3,
            "bends": [0, 0, 4j],
            "phase_degree": 2,
            "places": [0.2, 0.8, 0.5],
            "widths": [0.1, 0.2, 0.07],
            "ratio": 0.4 - 0.9j,
        },
        {"omega": 0.4},
    ],
    "free envelope": [{"omega": 1.7, "terms": 5}, {"omega": 0.6}],
}


@uncached_entry_point
def solve(table):
    fit = open_fit(table)
    build(fit, True)
    move_amplitudes(fit.frame, fit.model, fit.equations, False)


def add_lines(fit, lines):
    for index, fields in enumerate(lines, 1):
        line = start_line(fit.frame, fit.model, index, fields["omega"])
        line.low, line.high = -np.pi, np.pi
        for name, value in fields.items():
            if name in ("bends", "places", "widths"):
                line[name][: len(value)] = value
            else:
                line[name] = value
        line.places *= fit.frame.frame_length
        line.widths *= fit.frame.frame_length
    fit.model.size = len(lines)
    choose_members(fit.model, 1, len(lines))


def moved(line, unknown, step):
    """A copy of the line, with one unknown changed by a step in that unknown's own unit."""
    line, kind, index = np.array([line])[0], unknown["kind"], unknown["index"]
    if kind == state.FREQUENCY:
        line["omega"] += step / line["half"]
    elif kind == state.BEND:
        line["bends"][index] += step * unknown["factor"]
    elif kind == state.RATIO:
        line["ratio"] += step * unknown["factor"]
    elif kind == state.PLACE:
        line["places"][index] += step * line["widths"][index]
    else:
        line["widths"][index] *= np.exp(step)
    return line


def derivative(line, unknown, length, step=1e-6):
    above, below = (naive.line_waves(moved(line, unknown, s), length)[0] for s in (step, -step))
    return (above - below) / (2 * step)


@pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])
@pytest.mark.parametrize(("channels", "length"), [(1, 101), (3, 700)])
@pytest.mark.parametrize("whitening", ["none", "weights", "filter", "filter and weights"])
@pytest.mark.parametrize("name", LINES)
def test_amplitudes_and_curvature_are_those_of_least_squares(name, whitening, channels, length, iq):
    rng, fit = np.random.default_rng(5), blank_fit(channels, length, iq)
    frame, taps = fit.frame, np.ones(1)
    if "filter" in whitening:
        taps = np.array([1, -0.6 + 0.3j * iq, 0.2, 0.1 - 0.2j * iq])
    frame.filter[: len(taps)], frame.filter_order = taps, len(taps) - 1
    frame.length = frame.count = length - frame.filter_order
    roots, frame.is_weighted = np.ones(frame.length), "weights" in whitening
    if frame.is_weighted:
        roots = rng.uniform(0.2, 2, frame.length) * (rng.random(frame.length) > 0.1)
    frame.roots[: frame.length] = roots
    series, fit.model.target = noise(rng, channels, frame.length, iq), state.SERIES
    put_rows(fit, state.SERIES, series)
    add_lines(fit, LINES[name])
    table = fit.pack()
    solve(table)

    def whiten(wave):
        return roots * np.convolve(wave, taps, "valid")

    def columns(waves):
        """The two real columns of each wave: what it gives with amplitudes of 1 and of j."""
        return values([factor * wave for wave in waves for factor in (1, 1j)])

    def slope(unknown):
        """Behind a filter, the kernels take a bend's polynomial to be constant over the taps."""
        line = fit.model.lines[unknown["line"]]
        if len(taps) == 1 or unknown["kind"] not in (state.FREQUENCY, state.BEND):
            return whiten(derivative(line, unknown, length)) / unknown["factor"]
        time = (np.arange(frame.filter_order, length) - line["centre"]) / line["half"]
        return whiten(naive.line_waves(line, length)[0]) * Chebyshev.basis(unknown["index"])(time)

    def values(rows):
        return np.hstack([np.real(rows), np.imag(rows)]).T if iq else np.real(rows).T

    lines, equations = fit.model.lines[1 : fit.model.size + 1], fit.equations
    design = columns(whiten(wave) for line in lines for wave in naive.line_waves(line, length))
    weights, left = np.linalg.lstsq(design, values(series))[:2]
    found = [fit.model.amplitudes[k, : line["terms"] + 1] for k, line in enumerate(lines, 1)]
    np.testing.assert_allclose(np.vstack(found), weights[::2] + 1j * weights[1::2], atol=1e-7)
    np.testing.assert_allclose(equations.left, left, 1e-8)

    unknowns = equations.unknowns[: Fit.read(table, "equations", "count")]
    assert len(unknowns) == sum(map(parameter_count, lines))
    slopes = columns(map(slope, unknowns))
    rest = np.hstack([slopes, values(series)])
    rest -= design @ np.linalg.lstsq(design, rest)[0]
    expected = rest[:, : slopes.shape[1]].T @ rest
    size = 2 * Fit.read(table, "equations", "vectors")
    upper = np.triu(equations.upper[:size, : size + channels])
    upper[:, :size] += np.triu(upper[:, :size], 1).T
    rows = (2 * unknowns["vector"][:, None] + [0, 1]).ravel()
    schur = upper[np.ix_(rows, [*rows, *range(size, size + channels)])]
    np.testing.assert_allclose(schur, expected, atol=1e-6 * abs(expected).max())


def parameter_count(line):
    """Those that the channels share. A free envelope holds its line's still."""
    edges = np.count_nonzero(line["widths"]) + (line["widths"][state.JUMP] > 0)
    return 0 if line["terms"] else line["level_degree"] + line["phase_degree"] + 2 * edges
