"""The routes that describe the server: criteria, health and metrics."""

from dataclasses import asdict

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.responses import PlainTextResponse

from tonecount.criteria import CRITERIA, Criterion
from tonecount_service._base.metrics import CORE_SHARE
from tonecount_service._http.replies import (
    BackendInfo,
    CriterionInfo,
    CriterionList,
    Health,
    OutletInfo,
    ParameterInfo,
    Readiness,
)
from tonecount_service._service import Service

router = APIRouter()

_REASONS = {
    "ready": None,
    "warming": "the server is loading its kernels, or compiling them",
    "stopping": "the server is stopping",
}


@router.get("/v1/criteria", tags=["counting"], summary="List the criteria and their parameters")
async def list_criteria() -> CriterionList:
    return CriterionList(criteria=[_describe(criterion) for criterion in CRITERIA.values()])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", tags=["operation"], summary="Whether the process is alive")
async def health() -> Health:
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get(
    "/readyz",
    tags=["operation"],
    summary="Whether the kernels are warm and work can be taken",
    responses={503: {"model": Readiness, "description": "Not ready"}},
)
async def readiness(request: Request, response: Response) -> Readiness:
    service = Service.of(request)
    state, backend = service.state, service.status()
    response.status_code = 200 if state == "ready" else 503
    detail = _REASONS.get(state, backend.detail)
    journal, publisher = service.recorder.journal, service.recorder.publisher
    return Readiness(
        status=state,
        backend=BackendInfo(**asdict(backend)),
        detail=detail,
        history=OutletInfo(ready=not journal.problem, detail=journal.problem),
        mqtt=OutletInfo(ready=not publisher.problem, detail=publisher.problem)
        if publisher
        else None,
    )


@router.get(
    "/metrics", tags=["operation"], summary="Prometheus metrics", response_class=PlainTextResponse
)
async def metrics(request: Request) -> Response:
    CORE_SHARE.clear()
    for name, stream in Service.of(request).streams.items():
        CORE_SHARE.labels(name).set(stream.spec.core.rate())
    return Response(generate_latest(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _describe(criterion: Criterion) -> CriterionInfo:
    return CriterionInfo(
        name=criterion.name,
        summary=criterion.summary,
        params={name: parameter.default for name, parameter in criterion.params.items()},
        param_details={
            name: ParameterInfo(
                summary=parameter.summary,
                low=parameter.low,
                low_inclusive=parameter.closed,
                high=parameter.high,
            )
            for name, parameter in criterion.params.items()
        },
        min_order=criterion.min_order,
        defined_at_zero=criterion.defined_at_zero,
        allows_known_noise=criterion.allows_known_noise,
    )
