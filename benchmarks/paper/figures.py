"""Draw the paper's nine figures, with `auto` beside its criteria.

python -m benchmarks.paper.figures [--figures 1,7] [--scale 0.1] [--folder docs/figures]
"""

import argparse
import io
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from tonecount import analysis
from tonecount.analysis import Scenario

RADIAN = 1 / (2 * math.pi)  # in cycles
NOMINAL = {"frequency_error": 0.0025 * RADIAN}
HALF_BIN = 0.5 / 128
BANDS = {"bands": [[f - HALF_BIN, f + HALF_BIN] for f in Scenario.paper().frequencies]}
WHOLE_BAND = {"search": True}
PREDICTED = ("pmep-ir", "pmep-i", "nadler")
STYLES = {
    "pmep-ir": ("C0", "o"),
    "pmep-i": ("C1", "s"),
    "pmep-c": ("C9", "D"),
    "nadler": ("C2", "^"),
    "eef": ("C3", "x"),
    "gmdl": ("C4", "+"),
    "nmdl": ("C5", "v"),
    "rrt": ("C6", "<"),
    "auto": ("k", "*"),
}


def rivals(scenario):
    """With known noise gmdl decides as eef, and rrt is undefined."""
    absent = ("auto", "gmdl", "rrt") if scenario.noise_known else ("auto",)
    return [name for name in STYLES if name not in absent]


def errors(scenario, names, trials):
    """p_e of each criterion, on the same frames."""
    others = [name for name in names if name != "auto"]
    first = analysis.simulate(scenario, others[0], trials=trials, compare=others)
    found = {name: rate.value for name, rate in first.comparison.items()}
    if "auto" in names:
        found["auto"] = analysis.simulate(scenario, trials=trials).error.value
    return found


def draw(axes, x, scenarios, trials, names=None, predicted=PREDICTED):
    names = [*(names or rivals(scenarios[0])), "auto"]
    measured = [errors(scenario, names, trials) for scenario in scenarios]
    for name in names:
        colour, marker = STYLES[name]
        values = [point[name] or np.nan for point in measured]
        axes.plot(x, values, ":", color=colour, marker=marker, mfc="none", lw=0.8, label=name)
        if name in predicted:
            axes.plot(x, [analysis.abridged_error(each, name) for each in scenarios], color=colour)
    axes.set(yscale="log", ylim=(0.5 / trials, 1.5))
    axes.grid(alpha=0.3)


def against_snr(figure, title, panels, levels, trials, base=None, names=None):
    figure.suptitle(title)
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, fields) in zip(row, panels.items(), strict=True):
        scenario = (base or Scenario.paper()).replace(**fields)
        scenarios = [scenario.at_snr(level) for level in levels]
        draw(axes, levels, scenarios, trials, names)
        if scenario.searched:
            for criterion in PREDICTED:
                rates = [analysis.simulate(s, criterion, trials=trials) for s in scenarios]
                values = [rate.abridged_error.value or np.nan for rate in rates]
                axes.plot(levels, values, ".", color=STYLES[criterion][0])
        axes.set(title=name, xlabel="SNR, dB", xticks=levels[::2])
    keys = {"-": "$p_a$, formula", ":": "$p_e$, measured"}
    finish(figure, row[0], keys | ({".": "$p_a$, measured"} if scenario.searched else {}))


def finish(figure, axes, keys):
    axes.set_ylabel("error probability")
    handles = axes.get_legend_handles_labels()[0]
    for style, label in keys.items():
        look = {"marker": ".", "ls": ""} if style == "." else {"ls": style}
        handles.append(Line2D([], [], color="grey", label=label, **look))
    figure.legend(handles=handles, loc="outside right center")


def noise_pair(title, panels, levels, trials):
    """The paper draws each frequency case twice: with known noise, then unknown."""

    def version(known):
        base = Scenario.paper().replace(noise_known=known)
        full_title = f"{title}, {'known' if known else 'unknown'} noise"
        return lambda figure, scale: against_snr(
            figure, full_title, panels, levels, math.ceil(trials * scale), base
        )

    return version(True), version(False)


def against_frequency_error(figure, scale):
    paper, shifts = Scenario.paper(0), np.arange(-0.012, 0.0201, 0.002)
    axes = figure.subplots()
    scenarios = [paper.replace(frequency_error=shift * RADIAN) for shift in shifts]
    trials = math.ceil(40_000 * scale)
    draw(axes, shifts, scenarios, trials)
    searched = errors(paper.replace(**WHOLE_BAND), [*rivals(paper), "auto"], trials)
    for name, error in searched.items():
        axes.axhline(error, color=STYLES[name][0], ls="--", lw=1)
    axes.set(
        title="Nominal frequencies against a whole-band search, 0 dB", xlabel="Δω, radians a sample"
    )
    finish(figure, axes, {"-": "$p_a$, formula", ":": "$p_e$, measured", "--": "$p_e$, searched"})


def against_unevenness(figure, scale):
    axes, levels = figure.subplots(), np.arange(-10, 10.1, 1.0)

    def scenarios(unevenness):
        uneven = Scenario.paper().replace(amplitudes=[unevenness, 1, 1])
        return [uneven.at_snr(level) for level in levels]

    def line(label, unevenness, name, params=None, **look):
        values = [analysis.abridged_error(each, name, params) for each in scenarios(unevenness)]
        axes.plot(levels, values, label=label, **look)

    for u in (1, 1.25, 1.5, 1.75, 2):
        line(f"pmep-ir, u = {u}", u, "pmep-ir", color="C0", alpha=0.3 + 0.7 * (u - 1))
    line("u = 2, κ·u", 2, "pmep-ir", {"kappa": 0.5}, color="C3", ls="--")
    line("u = 2, κ/u", 2, "pmep-ir", {"kappa": 0.125}, color="C1", ls="--")
    line("u = 2, κ/u²", 2, "pmep-ir", {"unevenness": 2}, color="C4", ls="--")
    line("pmep-c, u = 2", 2, "pmep-c", color="C9")
    line("nadler, u = 2", 2, "nadler", color="C2")
    trials = math.ceil(30_000 * scale)
    auto = [analysis.simulate(each, trials=trials).error.value or np.nan for each in scenarios(2)]
    axes.plot(levels, auto, "k*:", mfc="none", lw=0.8, label="auto, u = 2: $p_e$")
    axes.set(yscale="log", ylim=(1e-7, 1.5), xlabel="SNR of the weaker tones, dB")
    axes.set_title("$p_a$ when the first tone is u times stronger")
    axes.grid(alpha=0.3)
    finish(figure, axes, {})


def fifty_candidates(figure, scale):
    against_snr(
        figure,
        "25 tones among 50 candidates, known noise",
        {"known frequencies": {}, "Δω = 0.0025": NOMINAL},
        range(-12, 5, 2),
        math.ceil(10_000 * scale),
        Scenario.paper(tones=25, candidates=50),
        PREDICTED,
    )


FIGURES = (
    *noise_pair("Known frequencies", {"": {}}, range(-12, 11, 2), 50_000),
    *noise_pair("Nominal frequencies, Δω = 0.0025", {"": NOMINAL}, range(-12, 25, 2), 25_000),
    *noise_pair(
        "Searched frequencies",
        {"within half a bin": BANDS, "the whole band": WHOLE_BAND},
        range(-10, 9, 2),
        2500,
    ),
    against_frequency_error,
    against_unevenness,
    fifty_candidates,
)
WIDE = (5, 6, 9)


def save(figure, path):
    """With a palette, which makes the file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=90)
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--figures", default="1,2,3,4,5,6,7,8,9")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the trials")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[2] / "docs/figures")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for number in map(int, args.figures.split(",")):
        figure = Figure(figsize=(10 if number in WIDE else 8, 4.6), layout="constrained")
        FIGURES[number - 1](figure, args.scale)
        path = args.folder / f"figure{number}.png"
        save(figure, path)
        print(path, flush=True)


if __name__ == "__main__":
    main()
