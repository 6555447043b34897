"""A radar cube's range-Doppler map, and its targets as seen from above."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tonecount import InputError
from tonecount.internal.files import Samples
from tonecount.internal.text import counted
from tonecount.radar import Detector, range_doppler_map
from tonecount_cli._output.plots.picture import GREY, LEGEND_ABOVE, Picture, outlined, shades
from tonecount_cli._output.scenes import is_moving
from tonecount_cli._records import Record, is_gap
from tonecount_cli._sources.source import Hole

_TRAIL = 5000  # positions of earlier moving targets, or of tracks
_LABELLED = 8
_PANEL_INCHES = 3.7
_DEPTH_DB = 60  # below the strongest cell, where the map's colours end
_KINDS = ("moving away", "#e8590c"), ("approaching", "#1c7ed6"), ("standing", GREY)
_PATH_COLOUR = "#2b8a3e"
_FINEST_CELLS = 512
_SPEED_MARGIN, _LEAST_BINS = 2.0, 16  # of the map: times the fastest point, and Doppler bins


class _View(NamedTuple):
    """The metres that the view from above covers."""

    across: float
    reach: float
    sees_behind: bool

    @classmethod
    def around(cls, echoes: list[Record], reach: float) -> "_View":
        x, y = _columns((each for each in echoes if each["x_m"] is not None), "x_m", "y_m")
        if (y < 0).any():
            return cls(reach, reach, True)
        return cls(max(0.65 * reach, 1.1 * np.abs(x).max(initial=0)), reach, False)

    @property
    def aspect(self) -> float:
        return 2 * self.across / (self.reach * (1 + self.sees_behind))


class ScenePlot:
    """Draws the last cube that has a result, with the paths that led there."""

    def __init__(self, path: Path) -> None:
        self._picture = Picture(path)
        self._unanswered: deque[tuple[int, Samples]] = deque()
        self._shown: tuple[Record, Samples] | None = None
        self._trail: deque[tuple[Record, int]] = deque(maxlen=_TRAIL)
        self._results = 0

    def watch(
        self, blocks: Iterable[Samples | Hole], size: int, first: int
    ) -> Iterator[Samples | Hole]:
        """Pass on blocks of whole cubes, and keep each cube until its result comes."""
        for block in blocks:
            if isinstance(block, Hole):
                first += block.length // size
            else:
                self._unanswered.extend(enumerate(block.reshape(-1, size), first))
                first += len(block) // size
            yield block

    def add(self, records: list[Record]) -> None:
        for record in records:
            end = (
                record["first_frame"] + record["frames"] if is_gap(record) else record["frame"] + 1
            )
            while self._unanswered and self._unanswered[0][0] < end:
                cube = self._unanswered.popleft()[1]
            if not is_gap(record):
                self._shown, self._results = (record, cube), self._results + 1
                self._trail.extend((each, record["frame"]) for each in _followed(record))

    def draw(self, name: str, detector: Detector) -> str:
        """Write the picture, and return a line that says what it shows."""
        if self._shown is None:
            raise InputError("--plot: no cube has a result to draw", "plot")
        (record, cube), figure = self._shown, self._picture.figure
        config, options = detector.config, detector.options
        furthest = max((point["range_m"] for point in record["points"]), default=0.0)
        reach = options.max_range or max(config.max_range, 1.03 * furthest)
        has_bearings = config.bearing_resolution_deg is not None
        has_tracks = "tracks" in record
        earlier = (each for each, frame in self._trail if frame < record["frame"] + has_tracks)
        known = (each for each in earlier if each["x_m"] is not None)
        trail = [each for each in known if has_tracks or is_moving(each, config)]
        view = _View.around([*record["points"], *trail], reach)
        widths = [1.3, *[view.aspect] * has_bearings]
        figure.set_size_inches(_PANEL_INCHES * sum(widths) + 2.2, _PANEL_INCHES + 1.05)
        axes = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
        _draw_map(axes[0], cube.reshape(config.shape), detector, record, reach)
        if has_bearings:
            _draw_from_above(axes[1], detector, record, trail, view)
        shown = f"cube {record['frame']}" * (self._results > 1)
        found = (
            f"{counted(record['count'], 'point')} in {counted(len(record['targets']), 'target')}"
        )
        self._picture.save(f"{name}: {found}{shown and f', in {shown}'}", record["warnings"])
        return f"wrote {self._picture.path}{shown and f': {shown}, the last'}"


def _followed(record: Record) -> list[Record]:
    """The objects, for which the targets stand where nothing is tracked."""
    return list(record["tracks" if "tracks" in record else "targets"])


def _kind(echo: Record, detector: Detector) -> tuple[str, str]:
    return _KINDS[echo["velocity_mps"] < 0 if is_moving(echo, detector.config) else 2]


def _columns(echoes: Iterable[Record], *names: str) -> Any:
    return (
        np.array([[echo[name] for name in names] for echo in echoes], float)
        .reshape(-1, len(names))
        .T
    )


def _draw_map(axes: Any, cube: Samples, detector: Detector, record: Record, reach: float) -> None:
    config, options = detector.config, detector.options
    cells = range_doppler_map(
        cube,
        config,
        remove_static=options.remove_static,
        ranges=_FINEST_CELLS,
        velocities=_FINEST_CELLS,
    )
    nearest = options.min_range or 0.0
    within = (cells.range_m >= nearest) & (cells.range_m <= reach)
    top = float(np.clip(cells.power_db[:, within].max(initial=0), 15, _DEPTH_DB))
    mesh = axes.pcolormesh(
        cells.velocity_mps,
        cells.range_m,
        cells.power_db.T,
        vmin=0,
        vmax=top,
        cmap=shades("magma"),
        shading="nearest",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="dB over the median", pad=0.01)
    points = _columns(record["points"], "velocity_mps", "range_m")
    axes.plot(*points, ".", color="#3bf0ff", ms=4, mew=0, label="points")
    targets = _columns(record["targets"], "velocity_mps", "range_m")
    style = {"mfc": "none", "ms": 11, "mew": 1, "label": "targets"}
    axes.plot(*targets, "o", color="#8ce99a", **style)
    axes.set(xlabel="velocity (m/s), positive moving away", ylabel="range (m)")
    # People in a room would huddle around zero.
    fastest = max(
        _SPEED_MARGIN * abs(points[0]).max(initial=0), _LEAST_BINS * config.velocity_resolution
    )
    if record["points"] and fastest < config.max_velocity:
        axes.set_xlim(-fastest, fastest)
    axes.set_ylim(nearest, min(reach, cells.range_m[-1]))
    axes.set_title("Range and Doppler", loc="left")
    axes.legend(ncols=2, fontsize=9, **LEGEND_ABOVE)


def _draw_grid(axes: Any, reach: float, sees_behind: bool) -> None:
    """Rings of range, and a spoke for each 30°."""
    from matplotlib.ticker import MaxNLocator

    widest, style = 180 if sees_behind else 90, {"color": "#d0d4da", "lw": 0.7, "zorder": 0}
    angles = np.radians(np.linspace(-widest, widest, 181))
    for ring in MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, reach):
        axes.plot(ring * np.sin(angles), ring * np.cos(angles), **style)
    for spoke in np.radians(range(-widest, widest + 1, 30)):
        axes.plot([0, 2 * reach * np.sin(spoke)], [0, 2 * reach * np.cos(spoke)], **style)
    axes.plot(0, 0, "^", color="black", ms=10, clip_on=False)


def _draw_paths(axes: Any, states: list[Record]) -> None:
    """A line for each object, to a ring where it was last."""
    for _, path in groupby(sorted(states, key=itemgetter("id")), itemgetter("id")):
        style = {"mfc": "none", "ms": 11, "lw": 1.2, "alpha": 0.7, "markevery": [-1]}
        axes.plot(*_columns(path, "x_m", "y_m"), "o-", color=_PATH_COLOUR, **style)


def _draw_from_above(
    axes: Any, detector: Detector, record: Record, trail: list[Record], view: _View
) -> None:
    points = [each for each in record["points"] if each["x_m"] is not None]
    if "tracks" in record:
        _draw_paths(axes, trail)
        trail = []
    for kind in _KINDS[::-1]:
        name, colour = kind
        path = _columns((each for each in trail if _kind(each, detector) == kind), "x_m", "y_m")
        axes.plot(*path, ".", color=colour, ms=3, alpha=0.35, mew=0, rasterized=True)
        x, y, snr = _columns(
            (p for p in points if _kind(p, detector) == kind), "x_m", "y_m", "snr_db"
        )
        if len(x):
            sizes = 1.5 * np.clip(snr, 6, 50)
            axes.scatter(x, y, sizes, colour, lw=0.5, edgecolors="white", label=name, zorder=3)
    _label_targets(axes, detector, _followed(record), view)
    across, reach, sees_behind = view
    _draw_grid(axes, reach, sees_behind)
    axes.set(xlim=(-across, across), ylim=(-reach * sees_behind, reach), aspect="equal")
    axes.set(xlabel="across (m)", ylabel="ahead (m)")
    axes.set_title("From above", loc="left")
    if points:
        axes.legend(ncols=3, fontsize=9, handletextpad=0.1, columnspacing=0.8, **LEGEND_ABOVE)


def _label_targets(axes: Any, detector: Detector, targets: list[Record], view: _View) -> None:
    """Those that move, and then the strongest, each on its outer side and clear of the others."""
    placed: list[tuple[float, float]] = []
    known = (each for each in targets if each["x_m"] is not None)
    for target in sorted(known, key=lambda each: not is_moving(each, detector.config)):
        x, y, moves = target["x_m"], target["y_m"], is_moving(target, detector.config)
        is_crowded = any((x < 0) == (u < 0) and abs(y - v) < view.reach / 18 for u, v in placed)
        if len(placed) == _LABELLED or is_crowded or not (moves or "id" in target):
            continue
        placed.append((x, y))
        is_left = (x < 0) == (abs(x) < view.across / 2)  # near an edge, it turns inwards
        name = f"#{target['id']}  " if "id" in target else ""
        axes.annotate(
            f"{name}{target['velocity_mps']:+.2f} m/s" if moves else name.strip(),
            (x, y),
            xytext=(-20 if is_left else 20, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            fontsize=9,
            fontweight="bold",
            color=_kind(target, detector)[1],
            **outlined("white"),
        )
