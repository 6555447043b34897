"""`tonecount simulate`: the error of each criterion against SNR, measured and predicted."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import tonecount
from tonecount import InputError, analysis
from tonecount.analysis import Prediction, Scenario, Simulation
from tonecount.internal.analysis import has_formula
from tonecount.options import parse_options
from tonecount_cli._analysis import report, scenario_flags
from tonecount_cli._flags import finite_number, positive_number, whole_number
from tonecount_cli._terminal import progress, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_CRITERIA = ["auto", "pmep-ir", "pmep-i", "pmep-c", "nadler"]
# At 128 real samples. Other frames get the SNRs that give a tone the same energy.
_DEFAULT_SNRS = (-8.0, -6.0, -4.0, -2.0, 0.0)
_MARKERS = "os^Dvx+"


class _Point(NamedTuple):
    snr_db: float | None
    measured: Simulation
    predicted: Prediction | None


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="measure how often the count is wrong",
        description="Count the tones in simulated frames, and set the error beside its formula.",
    )
    scenario_flags.add_scenario_flags(
        parser,
        "SNRs of the weakest tone: -6,-4 or -10:0:2. Default: that of the amplitudes if they are "
        "given, else five around the threshold.",
    )
    scenario_flags.add_criterion_flag(parser, _DEFAULT_CRITERIA)
    add = parser.add_argument_group("simulation").add_argument
    add("--params", metavar="NAME=VALUE,...", help="For a single criterion.")
    add("--false-alarm", type=positive_number, metavar="NUMBER", help="For auto.")
    add("--trials", type=whole_number(1), default=10_000, metavar="N", help="Default: 10000.")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="Default: 0.")
    add("--confidence", type=finite_number, default=0.95, metavar="NUMBER", help="Default: 0.95.")
    add("--random-phases", action="store_true", help="Draw new phases for each frame.")
    add("--threads", type=whole_number(1, 256), default=1, metavar="N", help="Default: 1.")
    report.add_report_flags(parser, "simulate.png")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    scenario, has_levels = scenario_flags.read_scenario(args)
    params = scenario_flags.read_params(args.params, args.criterion, "--params")
    if args.false_alarm is not None and "auto" not in args.criterion:
        raise InputError("--false-alarm applies to auto only", "false_alarm")
    for criterion in args.criterion:
        parse_options(scenario.options(criterion, params))
    levels = args.snr_db or ([] if has_levels else scenario_flags.scaled(_DEFAULT_SNRS, scenario))
    scenarios = [scenario.at_snr(level) for level in levels] or [scenario]
    figure = args.plot and report.new_figure(args.plot)
    if figure and not scenario.count:
        raise InputError("--plot draws the error against SNR, which needs a tone", "plot")

    tonecount.warm_up(on_compile=say)
    points = list(_measure(scenarios, params, args))
    if args.json:
        report.print_json(scenario, [_as_json(point) for point in points])
    else:
        _print_table(scenario, points, args)
    if figure:
        _draw(figure, scenario, points)
        report.save(figure, args.plot)
    return 0


def _measure(
    scenarios: list[Scenario], params: dict[str, float] | None, args: argparse.Namespace
) -> Iterator[_Point]:
    runs = [(criterion, scenario) for criterion in args.criterion for scenario in scenarios]
    with progress("simulating", len(runs) * args.trials) as advance:
        for index, (criterion, scenario) in enumerate(runs):

            def show(done: int, total: int, finished: int = index) -> None:
                advance(finished * total + done)

            measured = analysis.simulate(
                scenario,
                criterion,
                params,
                trials=args.trials,
                seed=args.seed,
                confidence=args.confidence,
                random_phases=args.random_phases,
                threads=args.threads,
                progress=show,
                false_alarm=args.false_alarm if criterion == "auto" else None,
            )
            # The formulas hold for one set of phases.
            predictable = has_formula(criterion) and not args.random_phases
            predicted = analysis.predict(scenario, criterion, params) if predictable else None
            snr_db = None if scenario.snr_db is None else round(scenario.snr_db, 9) + 0.0
            yield _Point(snr_db, measured, predicted)


def _as_json(point: _Point) -> dict[str, Any]:
    predicted = point.predicted and point.predicted.to_dict()
    return {"snr_db": point.snr_db, **point.measured.to_dict(), "predicted": predicted}


def _print_table(scenario: Scenario, points: list[_Point], args: argparse.Namespace) -> None:
    print(f"{report.describe(scenario)}; {args.trials} trials, seed {args.seed}\n")
    text = report.chance_text
    report.print_table(
        (
            "criterion",
            "SNR dB",
            "error",
            f"{args.confidence * 100:g}% interval",
            "abridged",
            "formula",
        ),
        (
            (
                measured.criterion,
                "-" if snr_db is None else f"{snr_db:.4g}",
                text(measured.error.value),
                f"{text(measured.error.low)} to {text(measured.error.high)}",
                text(measured.abridged_error.value),
                text(predicted.abridged_error, predicted.exact) if predicted else "-",
            )
            for snr_db, measured, predicted in points
        ),
    )
    print("\nerror: a wrong count. abridged: one tone fewer or more scores better.")
    if any(point.predicted and not point.predicted.exact for point in points):
        print("~: the formula is approximate.")


def _draw(figure: "Figure", scenario: Scenario, points: list[_Point]) -> None:
    axes = figure.subplots()
    for index, criterion in enumerate(dict.fromkeys(point.measured.criterion for point in points)):
        own = [point for point in points if point.measured.criterion == criterion]
        own.sort(key=lambda point: point.snr_db or 0.0)
        levels = [point.snr_db or 0.0 for point in own]
        rates = [point.measured.error for point in own]
        colour = f"C{index}"
        values = [rate.value or float("nan") for rate in rates]
        marker = _MARKERS[index % len(_MARKERS)]
        axes.plot(levels, values, marker, color=colour, fillstyle="none", label=criterion)
        axes.vlines(levels, [r.low for r in rates], [r.high for r in rates], colour, alpha=0.4)
        if formula := [point.predicted.abridged_error for point in own if point.predicted]:
            axes.plot(levels, formula, color=colour)
    report.error_axis(axes, "SNR of the weakest tone, dB", 0.1 / points[0].measured.trials)
    axes.set(ylabel="chance of a wrong count", title=report.describe(scenario))
    axes.legend(title="marks: measured\nlines: abridged, by formula")
