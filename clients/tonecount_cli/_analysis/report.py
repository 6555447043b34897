"""Tables, JSON and plots of the analyses."""

import argparse
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tonecount import InputError
from tonecount.analysis import Scenario
from tonecount.internal.text import require
from tonecount_cli._overwriting import PICTURE_ENDINGS
from tonecount_cli._terminal import say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def add_report_flags(parser: argparse.ArgumentParser, default_plot: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="Print one JSON object instead of a table.")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path(default_plot),
        metavar="FILE",
        help=f"Draw the errors to a file: {', '.join(PICTURE_ENDINGS)}. Default: %(const)s.",
    )


def describe(scenario: Scenario) -> str:
    if scenario.searched:
        frequencies = "searched in bands" if scenario.bands else "searched"
    else:
        frequencies = "nominal" if scenario.frequency_error else "known"
    return (
        f"{scenario.count} of up to {scenario.max_order or len(scenario.frequencies)} tones in "
        f"{scenario.frame_length} {'IQ' if scenario.is_complex else 'real'} samples; "
        f"frequencies {frequencies}; noise {'known' if scenario.noise_known else 'unknown'}"
    )


def params_text(params: Mapping[str, float]) -> str:
    """As --params takes them."""
    return ",".join(f"{name}={value:.6g}" for name, value in params.items())


def chance_text(value: float, exact: bool = True) -> str:
    return ("" if exact else "~") + (f"{value:.2e}" if value else "0")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns that are never wrapped or cut, so that a value can be copied whole."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def print_json(scenario: Scenario, results: list[dict[str, Any]], **settings: Any) -> None:
    document = {"scenario": scenario.model_dump(exclude_none=True), **settings, "results": results}
    json.dump(document, sys.stdout, allow_nan=False)
    print()


def new_figure(path: Path) -> "Figure":
    """Called before the work, so that a missing extra or a bad path fails at once."""
    if path.suffix.lower() not in PICTURE_ENDINGS:
        raise InputError(
            f"--plot: the name must end in one of {', '.join(PICTURE_ENDINGS)}", "plot"
        )
    if not path.parent.is_dir():
        raise InputError(f"--plot: there is no folder {path.parent}", "plot")
    figures = require("matplotlib.figure", extra="plot", purpose="--plot")
    figure: Figure = figures.Figure(figsize=(8, 5), layout="constrained")
    return figure


def error_axis(axes: "Axes", label: str, lowest: float) -> None:
    axes.set(yscale="log", ylim=(max(lowest, 1e-300) / 3, 1.5), xlabel=label)
    axes.grid(alpha=0.3)


def save(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"--plot: cannot write {path}: {error.strerror}", "plot") from None
    say(f"wrote {path}")
