"""Measure each numerical claim of the paper, and our formulas against the estimator.

python -m benchmarks.paper.claims
"""

import argparse
import math
import time
from functools import partial
from timeit import timeit

import numpy as np

import tonecount
from benchmarks.paper.figures import BANDS, NOMINAL, PREDICTED, RADIAN, WHOLE_BAND, errors, rivals
from tonecount import analysis
from tonecount.analysis import Scenario

GIVEN_TRIALS, SEARCH_TRIALS = 200_000, 10_000
SEARCHES = {"in bands": BANDS, "whole band": WHOLE_BAND}
UNKNOWN = {"noise_known": False}
GRIDS = {"pmep-ir": (0.1, 0.15, 0.2, 0.25, 0.3, 0.4), "pmep-i": (1.5, 2, 2.5, 3, 4, 6)}


def paper(snr_db, **fields):
    return Scenario.paper(snr_db).replace(**fields)


def trials_for(scenario):
    return SEARCH_TRIALS if scenario.searched else GIVEN_TRIALS * 5 // len(scenario.frequencies)


def measure(scenario, name, params=None):
    return analysis.simulate(scenario, name, params, trials=trials_for(scenario))


def listed(values):
    return ", ".join(f"{name} {value:.3g}" for name, value in values.items())


def tuning():
    for label, fields in (("known noise", {}), ("unknown noise", UNKNOWN)):
        best = {name: analysis.tune(paper(-4, **fields), name).params["kappa"] for name in GRIDS}
        yield f"best κ by p_a, {label}", listed(best)
    for label, fields in SEARCHES.items():
        scenario = paper(-4, **fields)
        best = {
            name: min(grid, key=lambda k: measure(scenario, name, {"kappa": k}).error.value)
            for name, grid in GRIDS.items()
        }
        yield f"best κ by p_e on a grid, {label}", listed(best)


def abridgement():
    fifty = Scenario.paper(tones=25, candidates=50)
    for label, scenario in {
        "known, −6 dB": paper(-6),
        "nominal, −4 dB": paper(-4, **NOMINAL),
        "in bands, −6 dB": paper(-6, **BANDS),
        "whole band, −6 dB": paper(-6, **WHOLE_BAND),
        "50 candidates, known, −6 dB": fifty.at_snr(-6),
        "50 candidates, nominal, −4 dB": fifty.replace(**NOMINAL),
    }.items():
        runs = {name: measure(scenario, name) for name in PREDICTED}
        ratios = {name: run.error.value / run.abridged_error.value for name, run in runs.items()}
        yield f"p_e / p_a, {label}", listed(ratios)


def comparisons():
    yield "nadler's floor", f"{analysis.abridged_error(paper(30), 'nadler'):.2g}"
    for label, scenario in {
        "known, 2 dB": paper(2),
        "known, unknown noise, 2 dB": paper(2, **UNKNOWN),
        "nominal, 30 dB": paper(30, **NOMINAL),
        "nominal, unknown noise, 30 dB": paper(30, **NOMINAL, **UNKNOWN),
        "in bands, 6 dB": paper(6, **BANDS),
        "whole band, 6 dB": paper(6, **WHOLE_BAND),
        "whole band, unknown noise, 6 dB": paper(6, **WHOLE_BAND, **UNKNOWN),
    }.items():
        names = [*rivals(scenario), "auto"]
        yield f"p_e, {label}", listed(errors(scenario, names, trials_for(scenario)))
    scenario = paper(10, **WHOLE_BAND)
    runs = {
        name: analysis.simulate(scenario, name, trials=5000, random_phases=True).error.value
        for name in ("pmep-ir", "pmep-i", "pmep-c", "auto")
    }
    yield "p_e, whole band, random phases, 10 dB", listed(runs)


def nominal_intervals():
    for label, fields in SEARCHES.items():
        searched = errors(paper(0, **fields), rivals(paper(0)), 50_000)
        yield f"p_e, {label}, 0 dB", listed(searched)
        for name in PREDICTED:
            found = analysis.quasilikelihood(
                paper(0),
                name,
                frequency_errors=[0],
                search_error=searched[name],
                propagation_speed=1,
            )
            ends = found.interval and (found.interval.low / RADIAN, found.interval.high / RADIAN)
            text = ends and f"{ends[0]:.4f} to {ends[1]:.4f}; top speed {found.top_speed:.4f}c"
            yield f"Δω at which {name} beats the search {label}", text
        for name in ("eef", "nmdl"):
            shift = 0.0
            while shift < 0.03:
                nominal = paper(0, frequency_error=(shift + 0.001) * RADIAN)
                if analysis.simulate(nominal, name, trials=50_000).error.value > searched[name]:
                    break
                shift += 0.001
            yield f"Δω at which {name} beats the search {label}", f"up to {shift:.3f}"


def unevenness():
    def error(u, kappa, **fields):
        uneven = paper(0, amplitudes=[u, 1, 1], **fields).at_snr(0)
        return analysis.abridged_error(uneven, "pmep-ir", {"kappa": kappa})

    kappas = {"κ": 0.25, "κ·u": 0.5, "κ/u": 0.125, "κ/u²": 0.0625}
    yield "p_a at u = 2, 0 dB", listed({label: error(2, k) for label, k in kappas.items()})
    unknown = {f"u = {u}:": error(u, 0.25, **UNKNOWN) for u in (1, 2, 4, 10, 30)}
    yield "p_a with unknown noise, 0 dB", listed(unknown)


def noise_peaks():
    rng = np.random.default_rng(0)

    def peaks(length, trials):
        noise = Scenario(
            frame_length=length, frequencies=[0.2], amplitudes=[], search_band=[0.05, 0.45]
        )
        batch = tonecount.estimate_batch(rng.normal(size=(trials, length)), **noise.options("aic"))
        return noise, 2 * batch.log_likelihood[:, 1]

    noise, energies = peaks(128, 100_000)
    tails = {
        law: float(analysis.increment_laws(noise.replace(search_law=law))[0].sf(10))
        for law in ("paper", "rice")
    }
    yield "P(V > 20), N = 128", listed({"measured": np.mean(energies > 20), **tails})
    excess = {f"N = {n}:": peaks(n, 1000)[1].mean() - 2 * math.log(n) for n in (128, 1024, 8192)}
    yield "E(V) − 2 ln N", listed(excess)


def formulas():
    apart = Scenario(frame_length=256, frequencies=[0.11, 0.19, 0.3, 0.41], amplitudes=[1.2, 1])
    bands = [[f - 0.02, f + 0.02] for f in apart.frequencies]
    for label, scenario in {
        "known, IQ": apart.replace(is_complex=True).at_snr(-12),
        "nominal": apart.replace(frequency_error=4e-4).at_snr(-9),
        "in bands": apart.replace(bands=bands).at_snr(-7.5),
        "whole band, IQ": apart.replace(search=True, is_complex=True).at_snr(-10),
        "tones a bin apart, in bands": paper(-4, **BANDS),
        "tones a bin apart, whole band": paper(-4, **WHOLE_BAND),
    }.items():
        for known in (True, False):
            case = scenario.replace(noise_known=known)
            ratios = {
                name: analysis.abridged_error(case, name) / measure(case, name).abridged_error.value
                for name in ("pmep-ir", "pmep-i", "pmep-c", "gic")
            }
            yield f"formula / measured, {label}, {'' if known else 'un'}known noise", listed(ratios)


def timings():
    for label, scenario in {
        "known noise": paper(-4),
        "unknown noise": paper(-4, **UNKNOWN),
        "50 candidates, unknown noise": Scenario.paper(tones=25, candidates=50).replace(**UNKNOWN),
    }.items():
        jobs = {
            job.__name__: partial(job, scenario, "pmep-ir")
            for job in (analysis.abridged_error, analysis.tune)
        }
        seconds = {
            name: timeit(job, timer=time.process_time, number=1) for name, job in jobs.items()
        }
        yield f"seconds of one core, {label}", listed(seconds)


def main():
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    print("| quantity | measured |\n| --- | --- |")
    parts = tuning, abridgement, comparisons, nominal_intervals, unevenness, noise_peaks, formulas
    for part in (*parts, timings):
        for quantity, measured in part():
            print(f"| {quantity} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
