"""The route that tells the page whether a sound's two channels are I and Q.

The page reads a file of any size itself, and sends only what the library's rule needs. It comes
with the server, so this route is not in the schema and may change with it.
"""

import numpy as np
import orjson
from fastapi import APIRouter, Request, Response
from pydantic import Field

from tonecount import InputError, LimitError
from tonecount.internal.files import looks_like_iq, sound_channels, with_keywords
from tonecount_service._base.fields import Fields, query_of
from tonecount_service._base.settings import MIB

router = APIRouter(include_in_schema=False)

_MAX_BYTES = MIB  # judged in a few milliseconds, so on the event loop
_MAX_NAME = 1024  # file systems stop at 255
_PAIR = np.dtype(("<f8", 2))


class _Marks(Fields):
    name: str = Field(default="", max_length=_MAX_NAME)
    auxi_bytes: int = Field(default=0, ge=0)
    is_kiwi: bool = False


@router.post("/page/stereo")
async def judge_stereo(request: Request) -> Response:
    """The body is the `auxi_bytes` of that chunk, then an excerpt of the samples as `cf64_le`."""
    marks, body = _Marks.parse({}, query_of(request)), b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MAX_BYTES:
            raise LimitError(f"the body is larger than {_MAX_BYTES // MIB} MiB", "body")
    auxi, excerpt = body[: marks.auxi_bytes], body[marks.auxi_bytes :]
    if len(auxi) < marks.auxi_bytes or len(excerpt) % _PAIR.itemsize:
        raise InputError("the body must hold auxi_bytes bytes, then whole cf64_le samples", "body")

    notes: list[str] = []
    channels, center = sound_channels(2, auxi, marks.name, notes, is_iq=marks.is_kiwi)
    is_iq = channels.default == "iq"
    verdict = {
        "is_iq": is_iq,
        "looks_like_iq": not is_iq and looks_like_iq(np.frombuffer(excerpt, _PAIR)),
        "center_frequency": center.value if center else None,
        "notes": [with_keywords(note) for note in notes],
    }
    return Response(orjson.dumps(verdict), media_type="application/json")
