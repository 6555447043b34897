"""The routes that predict, tune and simulate the error of a count."""

from collections.abc import Callable
from typing import TypeVar

from fastapi import APIRouter, Request

from tonecount import Estimator, Halt, Halted, LimitError, analysis
from tonecount.analysis import Scenario
from tonecount_service._http import analysis_bodies as bodies
from tonecount_service._http.heavy import while_connected
from tonecount_service._service import Service
from tonecount_service._work.watchdog import Timed

T = TypeVar("T")

router = APIRouter(prefix="/v1/analysis", tags=["analysis"])

# Candidates times samples: their waveforms then take up to 130 MB.
_MAX_WAVEFORM_SAMPLES = 2**22
_INTERVAL_PROBES = 42
_TUNING_PROBES = {"pmep-c": 350}
_ONE_PARAMETER_PROBES = 50


def _setup_seconds(scenario: Scenario) -> float:
    """A pessimistic time for one scenario's noncentralities."""
    candidates = scenario.max_order or len(scenario.frequencies)
    samples = scenario.frame_length * candidates
    if samples > _MAX_WAVEFORM_SAMPLES:
        raise LimitError(
            f"frame_length times the number of candidates is above {_MAX_WAVEFORM_SAMPLES}, the "
            "server's limit: use the library or the command instead",
            "frame_length",
        )
    fit = Estimator(**scenario.options("aic")).work(scenario.frame_length, scenario.is_complex)
    return 3e-7 * samples + 2 * fit + 3 * _planning_seconds(scenario)


def _planning_seconds(scenario: Scenario) -> float:
    """For checking the options again, which each new set of parameters needs."""
    candidates = len(scenario.frequencies)
    envelopes = bool(scenario.amplitude_envelopes) + bool(scenario.phase_envelopes)
    return 0.002 + 3e-6 * candidates**2 + 1e-6 * envelopes * candidates * scenario.frame_length


def _prediction_seconds(scenario: Scenario, probes: int = 1) -> float:
    """For one scenario's laws, and the error of `probes` sets of parameters."""
    candidates = scenario.max_order or len(scenario.frequencies)
    laws, probe = (0.002, 0.02) if scenario.noise_known else (0.03, 0.06)
    return (
        _setup_seconds(scenario)
        + laws * candidates
        + probes * (probe + _planning_seconds(scenario))
    )


async def _run(
    request: Request, job: Callable[[], T], seconds: Callable[[], float], halt: Halt | None = None
) -> T:
    """Run an analysis, which takes at most `seconds()` of one core, away from the streams."""
    service = Service.of(request)
    await service.warm.wait()
    # Weighing a scenario reads its envelopes, which is too slow for the streams' event loop.
    weight = await while_connected(request, service.pools.analyses.run(seconds))
    service.settings.check_work(weight, "ask for less, or use the library or the command instead")
    return await while_connected(request, service.pools.analyses.run(job, halt=halt))


@router.post("/error", summary="Predict how often the count is wrong")
async def predict_error(body: bodies.Question, request: Request) -> analysis.Prediction:
    """The abridged error: the chance that one tone fewer, or one more, beats the true count."""
    return await _run(
        request,
        lambda: analysis.predict(*body.arguments),
        lambda: _prediction_seconds(body.scenario),
    )


@router.post("/laws", summary="Describe the law of each order's increment")
async def describe_laws(body: bodies.LawsRequest, request: Request) -> bodies.Laws:
    def job() -> bodies.Laws:
        laws = [
            bodies.Law(
                order=law.order,
                family=law.family,
                noncentrality=law.noncentrality,
                exact=law.exact,
                quantiles=law.quantile(body.probabilities).tolist(),
            )
            for law in analysis.increment_laws(body.scenario)
        ]
        return bodies.Laws(probabilities=body.probabilities, laws=laws)

    return await _run(request, job, lambda: _prediction_seconds(body.scenario))


@router.post("/consistency", summary="Find the parameters whose error vanishes at high SNR")
async def check_consistency(body: bodies.Question, request: Request) -> analysis.Consistency:
    return await _run(
        request,
        lambda: analysis.consistency(*body.arguments),
        lambda: 3 * _setup_seconds(body.scenario),
    )


@router.post("/robustness", summary="Find the frequency errors that a criterion withstands")
async def check_robustness(body: bodies.Question, request: Request) -> analysis.Robustness:
    return await _run(
        request,
        lambda: analysis.robustness(*body.arguments),
        lambda: _INTERVAL_PROBES * _setup_seconds(body.scenario),
    )


@router.post("/tune", summary="Find the parameters with the least error")
async def tune_parameters(body: bodies.TuningRequest, request: Request) -> analysis.Tuning:
    """The reply's `params` go straight into `/v1/estimate` or a stream."""

    def job() -> analysis.Tuning:
        scenarios = [body.scenario.at_snr(snr_db) for snr_db in body.snr_db or ()]
        return analysis.tune(scenarios or body.scenario, body.criterion, body.fixed)

    def seconds() -> float:
        probes = _TUNING_PROBES.get(body.criterion, _ONE_PARAMETER_PROBES)
        return _prediction_seconds(body.scenario, probes) * len(body.snr_db or [None])

    return await _run(request, job, seconds)


@router.post("/quasilikelihood", summary="Weigh nominal frequencies against a search")
async def weigh_nominal_frequencies(
    body: bodies.NominalRequest, request: Request
) -> analysis.Quasilikelihood:
    points = _INTERVAL_PROBES + len(body.frequency_errors or range(21))
    return await _run(
        request,
        lambda: analysis.quasilikelihood(*body.arguments, **body.keywords),
        lambda: points * _prediction_seconds(body.scenario),
    )


@router.post("/simulate", summary="Measure the error with the real estimator")
async def simulate_frames(body: bodies.SimulationRequest, request: Request) -> analysis.Simulation:
    """Seeded, so the same request gives the same reply."""
    scenario = body.scenario

    def seconds() -> float:
        options = scenario.options(body.criterion, body.params)
        estimator = Estimator(**options, noise_model=body.noise_model)
        counting = estimator.work(scenario.frame_length, scenario.is_complex, body.trials)
        drawing = 4e-8 * scenario.frame_length * (1 + 2 * body.random_phases * scenario.count)
        return _setup_seconds(scenario) + counting + body.trials * drawing

    halt = Halt()

    def stop_if_halted(done: int, total: int) -> None:
        if halt.is_set():
            raise Halted

    def job() -> analysis.Simulation:
        with Timed((), Service.of(request).settings.max_work, halt.set):
            return analysis.simulate(*body.arguments, **body.keywords, progress=stop_if_halted)

    try:
        return await _run(request, job, seconds, halt)
    except Halted:
        raise LimitError("this was stopped at the server's limit (--max-work)", "trials") from None
