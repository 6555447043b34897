"""Prometheus metrics. No label holds a client's text, and only one series is a stream's own."""

from typing import get_args

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

from tonecount_service._base.fields import EventType, GapCode

disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

REQUESTS = Counter("tonecount_requests", "HTTP requests answered.", ["route", "status"])
REQUEST_SECONDS = Histogram(
    "tonecount_request_seconds", "Time to answer an HTTP request.", ["route"], buckets=_SECONDS
)
REFUSED_CONNECTIONS = Counter(
    "tonecount_refused_connections", "Connections refused because too many were open."
)
STALLED_CONNECTIONS = Counter(
    "tonecount_stalled_connections", "Connections cut because the client stopped reading."
)

_FRAMES = Counter("tonecount_frames", "Frames that got a result.", ["source"])
REQUEST_FRAMES = _FRAMES.labels("request")
STREAM_FRAMES = _FRAMES.labels("stream")
_GAP_FRAMES = Counter("tonecount_gap_frames", "Frames announced in a gap.", ["code"])
GAP_FRAMES = {code: _GAP_FRAMES.labels(code) for code in get_args(GapCode)}
STREAM_BYTES = Counter("tonecount_stream_bytes", "Bytes of samples that streams have sent.")
STREAM_SECONDS = Histogram(
    "tonecount_stream_latency_seconds",
    "Time from the arrival of a batch of frames to the sending of its results.",
    buckets=_SECONDS,
)
SPECTRA = Counter("tonecount_spectra", "Spectra and range-Doppler maps computed for watchers.")
STARTED_TRACKS = Counter("tonecount_started_tracks", "Ids given to lines and radar targets.")
REFUSED_TRACKS = Counter("tonecount_refused_tracks", "Times that a line found max_tracks reached.")
_RESUMPTIONS = Counter(
    "tonecount_resumptions", "Reconnections that asked for their tracker.", ["tracker"]
)
RESUMPTIONS = {outcome: _RESUMPTIONS.labels(outcome) for outcome in ("kept", "lost")}
_EVENTS = Counter("tonecount_events", "Events that have happened.", ["type"])
EVENTS = {kind: _EVENTS.labels(kind) for kind in get_args(EventType)}
LOST_EVENTS = Counter("tonecount_lost_events", "Events given up before they could be saved.")
PUBLISHED_EVENTS = Counter("tonecount_published_events", "Events that the MQTT broker has taken.")

READY = Gauge("tonecount_ready", "1 while /readyz answers 200.")
STREAMS = Gauge("tonecount_streams", "Running streams.")
CORE_SHARE = Gauge(
    "tonecount_stream_core_share", "Cores that a running stream keeps busy, by its id.", ["stream"]
)
TRACKS = Gauge("tonecount_tracks", "Living tracks in all the running streams.")
KEPT_TRACKERS = Gauge("tonecount_kept_trackers", "Trackers that wait for their clients to return.")
COMPILING = Gauge("tonecount_compiling", "Sets of kernels that are being compiled, or wait to be.")
WATCHERS = Gauge("tonecount_watchers", "Connected watchers, and followers of events.")
QUEUED_BYTES = Gauge("tonecount_queued_bytes", "Bytes waiting in all the streams' queues.")
SPOOLED_BYTES = Gauge("tonecount_spooled_bytes", "Bytes of streams' input in temporary files.")
HISTORY_READY = Gauge("tonecount_history_ready", "1 while the history can be written.")
HISTORY_BYTES = Gauge("tonecount_history_bytes", "The size of the history.")
UNSAVED_EVENTS = Gauge("tonecount_unsaved_events", "Events that wait to be written.")
MQTT_CONNECTED = Gauge("tonecount_mqtt_connected", "1 while the MQTT broker is connected.")
BACKEND_READY = Gauge("tonecount_backend_ready", "1 while the backend can take work.")
BACKEND_BACKLOG = Gauge(
    "tonecount_backend_backlog_batches", "Batches handed to the backend and not yet answered."
)
