"""The routes that count tones in what one request holds."""

from collections.abc import AsyncIterator
from functools import partial

import orjson
from fastapi import APIRouter, Request, Response
from starlette.responses import StreamingResponse

from tonecount import Halt, InputError, LimitError
from tonecount.framing import FrameRun
from tonecount.internal.columns import json_texts
from tonecount_service._base import metrics
from tonecount_service._base.fields import blaming
from tonecount_service._base.meter import Meter
from tonecount_service._http.heavy import while_connected
from tonecount_service._http.replies import BatchReply, FrameReply, RadarBatchReply, RadarResult
from tonecount_service._http.traffic import reserve_memory
from tonecount_service._http.uploads import (
    BATCH,
    ESTIMATE,
    JOINT,
    RADAR,
    RADAR_BATCH,
    Upload,
    read_upload,
)
from tonecount_service._service import Service
from tonecount_service._work import programs
from tonecount_service._work.counters import Counter
from tonecount_service._work.lost_values import lost_value
from tonecount_service._work.outcomes import Counted, timed
from tonecount_service._work.trackers import Tracker, tracker_for

router = APIRouter(tags=["counting"])

_JSON = "application/json"


@router.post("/v1/estimate", response_model=FrameReply, summary="Count the tones in one frame")
async def estimate(request: Request) -> Response:
    """Send JSON, a WAV file, or raw samples with `datatype` and the options in the query."""
    return await _answer_one(request, await read_upload(request, ESTIMATE))


@router.post("/v1/joint", response_model=FrameReply, summary="Count the tones in several channels")
async def joint(request: Request) -> Response:
    """Send JSON, a WAV file, or raw samples with `datatype` and `channel_count` in the query."""
    return await _answer_one(request, await read_upload(request, JOINT))


@router.post("/v1/radar", response_model=RadarResult, summary="Find the targets in a radar cube")
async def radar(request: Request) -> Response:
    """Send JSON, or raw samples with `datatype`, the config and the options in the query."""
    return await _answer_one(request, await read_upload(request, RADAR))


@router.post(
    "/v1/radar/batch", response_model=RadarBatchReply, summary="Find and follow them in many cubes"
)
async def radar_batch(request: Request) -> Response:
    """Send JSON, or raw samples of whole cubes, as to `/v1/radar`."""
    return await _answer_many(request, await read_upload(request, RADAR_BATCH), b"]}")


@router.post("/v1/batch", response_model=BatchReply, summary="Count the tones in many frames")
async def batch(request: Request) -> Response:
    """Send JSON, a WAV file, or raw samples with `datatype` and `frame_length` in the query."""
    upload = await read_upload(request, BATCH)
    closing = b'],"leftover_samples":%d' % upload.leftover_samples + _closing(upload)
    return await _answer_many(request, upload, closing)


async def _answer_many(request: Request, upload: Upload, closing: bytes) -> Response:
    first, *others = await _estimate_upload(request, upload)
    opening = b'{"results":[' + first

    async def pieces() -> AsyncIterator[bytes]:
        yield opening
        for results in others:
            yield b"," + results
        yield closing

    size = len(opening) + sum(len(results) + 1 for results in others) + len(closing)
    return StreamingResponse(pieces(), headers={"Content-Length": str(size)}, media_type=_JSON)


async def _answer_one(request: Request, upload: Upload) -> Response:
    (result,) = await _estimate_upload(request, upload)
    return Response(result[:-1] + _closing(upload), media_type=_JSON)


def _closing(upload: Upload) -> bytes:
    """The end of a reply's object."""
    return b',"notes":%b}' % orjson.dumps(upload.notes) if upload.notes else b"}"


async def _estimate_upload(request: Request, upload: Upload) -> list[bytes]:
    """The results as JSON, in groups that are each an array without its brackets."""
    service, run = Service.of(request), upload.run
    with blaming(upload.length_field):
        counter, pacer = await service.pacer_for(upload.recipe, run, bool(upload.tracking))
    tracker = tracker_for(counter, run.hop, upload.tracking) if upload.tracking else None
    advice = "send fewer frames or stream them" if run.count > 1 else "use a shorter frame"
    seconds = pacer.worst_seconds(run.count) + (run.count * tracker.frame_seconds if tracker else 0)
    service.settings.check_work(seconds, f"{advice}, or lower max_order")
    reserved = 0

    def reserve(size: int) -> None:
        nonlocal reserved
        if size > service.settings.max_reply_bytes:
            raise LimitError(
                f"the results of {run.count} frames could take {size} bytes, and the server's "
                f"limit (--max-reply-bytes) is {service.settings.max_reply_bytes}: send fewer "
                "frames, ask for less detail, or stream them",
                "detail",
            )
        if size > reserved:
            reserve_memory(request, size - reserved)
            reserved = size

    reserve(run.count * counter.result_bytes(upload.detail))

    async def estimate_in_parts() -> list[bytes]:
        await service.warm.wait()
        await programs.loaded(counter.programs + (tracker.programs if tracker else ()))
        groups, size, spent, limit = [], 0, Meter(), service.settings.max_work
        job, meters = partial(_serialise, counter, tracker, upload), (service.requests_core, spent)
        async for part, group in pacer.parts(run, job, meters, lambda: limit - spent.total):
            is_last = part.first_frame + part.count == run.count
            # Hard signals cost far more than the guess above.
            if group is None or (spent.total > limit and not is_last):
                raise LimitError(
                    f"this was stopped after {limit:g} s of one core, the server's limit "
                    f"(--max-work): {advice}, or lower max_order"
                )
            groups.append(group)
            # Tracks are paid for as they come, since max_tracks in every frame is far off the mark.
            reserve(size := size + len(group))
            metrics.REQUEST_FRAMES.inc(part.count)
        return groups

    service.counting_requests += 1
    try:
        return await while_connected(request, estimate_in_parts())
    finally:
        service.counting_requests -= 1


def _serialise(
    counter: Counter, tracker: Tracker | None, upload: Upload, part: FrameRun, halt: Halt
) -> bytes:
    def refusal(index: int, problem: str | None) -> InputError:
        is_batch = upload.key in (BATCH.key, RADAR_BATCH.key)
        place = upload.key + f"[{part.first_frame + index}]" * is_batch
        return InputError(f"{place}: {problem}", upload.key)

    results = counter.count(part, halt)
    if not results.valid.all():
        raise refusal(index := int(results.valid.argmin()), results.problem(index))
    if tracker:  # it is not halted, so that no frame is followed twice
        results = tracker(Counted(part.first_frame, part.count, results), part).columns
    own = json_texts(results, upload.detail, range(part.count))
    texts = [*timed(own, upload.clock, part.first_frame, part.count)]
    if lost_value(group := b",".join(texts)):
        raise next(refusal(at, why) for at, why in enumerate(map(lost_value, texts)) if why)
    return group
