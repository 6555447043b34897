"""Ids that targets keep from cube to cube."""

from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from tonecount.radar._config import Config, as_config
from tonecount.radar._results import Scene
from tonecount.radar._scenes import Scenes
from tonecount_kernels.layout import Floats
from tonecount_kernels.radar import layout

_USUAL_PERIOD = 0.1  # seconds, where the config gives none
_PATIENCE_SECONDS, _PATIENCE_CUBES = 1.0, 3  # a track that is unseen for both is dropped
# How far a target may stray from its prediction: an object's centre wanders, and it accelerates.
_WANDER_M, _WANDER_MPS = 0.5, 0.7
_ACCELERATION = 6.0  # m/s²
_CROSSING_MPS = 3.0  # across the beam, which Doppler does not see
_DEVIATIONS = 4.0
_REMEMBERED_CUBES = 1024  # that a client may send again after it reconnects
_MOST_TRACKS = 1024  # the longest unseen are dropped first

# A track's row is its target's first columns, which end before X, and then these.
_FIELDS = (
    *("range_m", "range_std_m", "velocity_mps", "velocity_std_mps"),
    *("bearing_deg", "bearing_std_deg", "elevation_deg", "elevation_std_deg"),
)
_ID, _SEEN = layout.X, layout.X + 1


class TargetTracker:
    """Gives each target the `id` of the one that it continues, or a new one, from `first_id` on.

    It takes one stream's results in their order, from one thread at a time.
    """

    def __init__(self, config: Config | Mapping[str, Any], first_id: int = 0) -> None:
        config = as_config(config)
        self._period = config.frame_period or _USUAL_PERIOD
        self._alias = 2 * config.max_velocity
        self._tracks = np.empty((0, _SEEN + 1))
        self._next_id, self._next_cube = first_id, 0
        self._given: dict[int, Floats] = {}  # the latest cubes' ids, oldest first

    @property
    def next_id(self) -> int:
        return self._next_id

    def can_resume(self, first_cube: int) -> bool:
        """Whether cubes that come again from this one on would get the ids that they had."""
        return first_cube >= self._next_cube - _REMEMBERED_CUBES

    @overload
    def update(self, results: Scene, first_cube: int | None = None) -> Scene: ...
    @overload
    def update(self, results: Scenes, first_cube: int | None = None) -> Scenes: ...
    def update(self, results: Scene | Scenes, first_cube: int | None = None) -> Scene | Scenes:
        """Set the ids in these results, and return them. `first_cube` tells of cubes that are lost.

        Cubes are numbered from 0, and by default these follow the last. One that comes again
        gets the same ids.
        """
        first = self._next_cube if first_cube is None else first_cube
        if isinstance(results, Scene):
            rows = [[getattr(each, name) for name in _FIELDS] for each in results.targets]
            ids = self._step(np.array(rows, float).reshape(-1, _ID), first)
            for target, number in zip(results.targets, ids, strict=True):
                target.id = int(number)
            return results
        for cube, count in enumerate(results.target_count.clip(0)):
            targets = results._columns.targets[cube, :count]
            targets[:, layout.ID] = self._step(targets[:, :_ID], first + cube)
        results._unset = ()
        return results

    def _misfits(self, targets: Floats, cube: int) -> Floats:
        """For each target and track, their squared distance, in which 1 is the edge of the gate."""
        new, old = targets.T[:, :, np.newaxis], self._tracks.T[:, np.newaxis]
        elapsed = (cube - old[_SEEN]) * self._period
        faster = new[layout.VELOCITY] - old[layout.VELOCITY]
        faster -= self._alias * np.rint(faster / self._alias)
        moved = new[layout.RANGE] - old[layout.RANGE]
        further = moved - (old[layout.VELOCITY] + faster / 2) * elapsed
        if self._alias < 2 * _CROSSING_MPS:  # walkers alias, and their velocity then misleads
            further = np.minimum(abs(further), abs(moved))
        stds = slice(layout.RANGE_STD, layout.X, 2)
        slack = _DEVIATIONS * np.hypot(new[stds], old[stds])
        angles, arc = [layout.BEARING, layout.ELEVATION], np.radians(new[layout.RANGE])
        turned = (new[angles] - old[angles] + 180) % 360 - 180
        across = turned * arc / (_WANDER_M + _CROSSING_MPS * elapsed + slack[2:] * arc)
        along = further / (_WANDER_M + _ACCELERATION * elapsed**2 / 4 + slack[0])
        speed = faster / (_WANDER_MPS + _ACCELERATION * elapsed + slack[1])
        return np.asarray(along**2 + speed**2 + np.nansum(across**2, axis=0))

    def _fresh(self, count: int) -> Floats:
        self._next_id += count
        return np.arange(self._next_id - count, self._next_id, dtype=float)

    def _step(self, targets: Floats, cube: int) -> Floats:
        if cube < self._next_cube:
            ids = self._given.get(cube)
            return (
                ids if ids is not None and len(ids) == len(targets) else self._fresh(len(targets))
            )
        self._next_cube = cube + 1
        patience = max(_PATIENCE_CUBES, _PATIENCE_SECONDS / self._period)
        tracks = self._tracks = self._tracks[cube - self._tracks[:, _SEEN] <= patience]
        misfits = self._misfits(targets, cube)
        ids, is_free = np.full(len(targets), -1.0), np.ones(len(tracks), bool)
        pairs = np.argwhere(misfits < 1)
        # A track that was just seen has the first claim, since an older one's gate is wider.
        order = np.lexsort((misfits[misfits < 1], -tracks[pairs[:, 1], _SEEN]))
        for target, track in pairs[order].tolist():
            if ids[target] < 0 and is_free[track]:
                ids[target], is_free[track] = tracks[track, _ID], False
        ids[ids < 0] = self._fresh(int(np.count_nonzero(ids < 0)))
        self._given[cube] = ids
        if len(self._given) > _REMEMBERED_CUBES:
            del self._given[next(iter(self._given))]
        seen = np.column_stack([targets, ids, np.full(len(ids), cube)])
        self._tracks = np.vstack([seen, tracks[is_free]])[:_MOST_TRACKS]
        return ids
