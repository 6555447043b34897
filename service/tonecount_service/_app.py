"""The FastAPI application, put together."""

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

import tonecount
from tonecount_service import _page
from tonecount_service._base import problems
from tonecount_service._http import (
    analysis_routes,
    estimate_routes,
    event_routes,
    openapi,
    status_routes,
    stereo_route,
    stream_routes,
    survey_route,
)
from tonecount_service._http.access import AccessMiddleware
from tonecount_service._http.redirects import RelativeRedirectMiddleware
from tonecount_service._http.traffic import TrafficMiddleware
from tonecount_service._service import Service

_DESCRIPTION = """\
Counts the sinusoids in frames of one channel or several, follows them through time, and finds the
targets in radar cubes.

Two WebSockets lie outside this schema. `/v1/stream` takes one text message, such as
`{"datatype": "cf32_le", "frame_length": 1024}`, then binary samples, and answers every frame in
order. `/v1/watch?stream=NAME` follows someone else's stream. See `docs/streaming.md` in the source.
"""


def create_app(service: Service) -> FastAPI:
    settings = service.settings
    token = settings.read_token()
    app = FastAPI(
        title="tonecount",
        version=tonecount.__version__,
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    counting = estimate_routes, survey_route, stream_routes
    for routes in (*counting, event_routes, analysis_routes, status_routes, stereo_route):
        app.include_router(routes.router)
    _page.install(app)
    problems.install(app)
    openapi.install(app, needs_token=token is not None)

    # The last one added is the outermost.
    app.add_middleware(RelativeRedirectMiddleware)
    app.add_middleware(AccessMiddleware, settings, token)
    app.add_middleware(TrafficMiddleware, settings, service.request_deadlines)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=[origin.lower() for origin in settings.allowed_origins],
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Last-Event-ID"],
            expose_headers=event_routes.HISTORY_HEADERS,
        )
    return app
