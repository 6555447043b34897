"""The route that lists the lines of a whole recording."""

from dataclasses import replace
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

from tonecount import Halt, Halted, LimitError, Survey
from tonecount.internal.surveys import Signal, Stretch, survey_signal
from tonecount_service._http.heavy import while_connected
from tonecount_service._http.uploads import SURVEY, Upload, read_upload
from tonecount_service._service import Service
from tonecount_service._work import programs
from tonecount_service._work.counters import samples_of
from tonecount_service._work.watchdog import Timed

router = APIRouter(tags=["counting"])


def _signal(upload: Upload) -> Signal:
    run, size = upload.run, upload.run.datatype.sample_bytes
    is_blocked = getattr(run.datatype, "channel_layout", None) == "blocks"
    whole = samples_of(run) if is_blocked else None

    def read(start: int, stop: int) -> NDArray[Any]:
        if whole is not None:
            return whole[0, :, start:stop]
        data, length = memoryview(run.data)[start * size : stop * size], stop - start
        return samples_of(replace(run, data=data, frame_length=length, hop=length))[0, :]

    stretch = Stretch(0, run.frame_length, 0.0, upload.recipe.given().get("center_frequency"))
    return Signal(
        read, getattr(run.datatype, "channel_count", 1), run.datatype.is_complex, [stretch]
    )


@router.post("/v1/survey", response_model=Survey, summary="List the lines of a whole recording")
async def survey(request: Request) -> Response:
    """Send JSON, a WAV file, or raw samples with `datatype`. `false_alarm` is for all of it."""
    upload, service, halt = await read_upload(request, SURVEY), Service.of(request), Halt()
    lengths = getattr(upload.fields, "frame_lengths", None)

    def job() -> Survey:
        with Timed((service.requests_core,), service.settings.max_work, halt.set):
            return survey_signal(_signal(upload), upload.recipe.given(), lengths, halt=halt)

    async def run() -> Survey:
        await service.warm.wait()
        await programs.loaded(("surveys",))
        return await service.pools.analyses.run(job, halt=halt)

    try:
        found = await while_connected(request, run())
    except Halted:
        raise LimitError(
            f"this was stopped after {service.settings.max_work:g} s of one core, the server's "
            "limit (--max-work): send a shorter part, or use tonecount count"
        ) from None
    found.notes[:0] = upload.notes
    return Response(orjson.dumps(found.to_dict()), media_type="application/json")
