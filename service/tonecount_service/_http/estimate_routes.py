"""The routes that count tones in what one request holds."""

from collections.abc import AsyncIterator
from functools import partial

from fastapi import APIRouter, Request, Response
from starlette.responses import StreamingResponse

from tonecount import Halt, InputError, LimitError
from tonecount.framing import FrameRun
from tonecount_service._base import metrics
from tonecount_service._base.fields import blaming
from tonecount_service._base.meter import Meter
from tonecount_service._http.heavy import while_connected
from tonecount_service._http.replies import BatchReply, Result
from tonecount_service._http.traffic import reserve_memory
from tonecount_service._http.uploads import Upload, read_upload
from tonecount_service._service import Service
from tonecount_service._work.counters import Counter

router = APIRouter(tags=["counting"])

_JSON = "application/json"


@router.post("/v1/estimate", response_model=Result, summary="Count the tones in one frame")
async def estimate(request: Request) -> Response:
    """Send JSON, or raw samples with `datatype` and the options in the query."""
    upload = await read_upload(request, batch=False)
    (result,) = await _estimate_upload(request, upload)
    return Response(result, media_type=_JSON)


@router.post("/v1/batch", response_model=BatchReply, summary="Count the tones in many frames")
async def batch(request: Request) -> Response:
    """Send JSON, or raw samples with `datatype`, `frame_length` and the options in the query."""
    upload = await read_upload(request, batch=True)
    first, *others = await _estimate_upload(request, upload)
    opening = b'{"results":[' + first
    closing = b'],"leftover_samples":%d}' % upload.leftover_samples

    async def pieces() -> AsyncIterator[bytes]:
        yield opening
        for results in others:
            yield b"," + results
        yield closing

    size = len(opening) + sum(len(results) + 1 for results in others) + len(closing)
    return StreamingResponse(pieces(), headers={"Content-Length": str(size)}, media_type=_JSON)


async def _estimate_upload(request: Request, upload: Upload) -> list[bytes]:
    """The results as JSON, in groups that are each an array without its brackets."""
    service, run = Service.of(request), upload.run
    with blaming(upload.length_field):
        shape = run.frame_length, run.datatype.is_complex
        counter, pacer = await service.pacer_for(upload.options, *shape)
    advice = "send fewer frames or stream them" if run.count > 1 else "use a shorter frame"
    service.check_work(pacer.worst_seconds(run.count), f"{advice}, or lower max_order")
    reply_bytes = run.count * _worst_result_bytes(upload)
    if reply_bytes > service.settings.max_reply_bytes:
        raise LimitError(
            f"the results of {run.count} frames could take {reply_bytes} bytes, and the server's "
            f"limit (--max-reply-bytes) is {service.settings.max_reply_bytes}: send fewer frames, "
            "ask for less detail, or stream them",
            "detail",
        )
    reserve_memory(request, reply_bytes)

    async def estimate_in_parts() -> list[bytes]:
        await service.warm.wait()
        groups, spent, limit = [], Meter(), service.settings.max_work
        job, meters = partial(_serialise, counter, upload), (service.requests_core, spent)
        async for part, group in pacer.parts(run, job, meters, lambda: limit - spent.total):
            is_last = part.first_frame + part.count == run.count
            # Hard signals cost far more than the guess above.
            if group is None or (spent.total > limit and not is_last):
                raise LimitError(
                    f"this was stopped after {limit:g} s of one core, the server's limit "
                    f"(--max-work): {advice}, or lower max_order"
                )
            groups.append(group)
            metrics.REQUEST_FRAMES.inc(part.count)
        return groups

    service.counting_requests += 1
    try:
        return await while_connected(request, estimate_in_parts())
    finally:
        service.counting_requests -= 1


def _serialise(counter: Counter, upload: Upload, part: FrameRun, halt: Halt) -> bytes:
    results = counter.count(part, halt)
    if not results.valid.all():
        index = int(results.valid.argmin())
        field = "frames" if upload.length_field != "samples" else "samples"
        place = f"frames[{part.first_frame + index}]" if field == "frames" else field
        raise InputError(f"{place}: {results.problem(index)}", field)
    return b",".join(results._texts(upload.detail, range(part.count)))


def _worst_result_bytes(upload: Upload) -> int:
    """About the most JSON that one frame's result takes: every order counted, three warnings."""
    options = upload.options
    default = min(max(8, options.min_order or 0), upload.run.frame_length)
    order = options.max_order or len(options.frequencies or options.bands or ()) or default
    size = 900
    if upload.detail != "count":
        size += 150 + 15 * len(options.compare or ()) + 380 * order
    if upload.detail == "full":
        size += (order + 1) * (170 + 12 * order)
    return size
