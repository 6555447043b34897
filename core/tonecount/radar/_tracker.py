"""Objects that are followed from cube to cube, and the ids that their targets share."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from tonecount._results.fields import reader
from tonecount.radar import _objects
from tonecount.radar._config import Config, as_config
from tonecount.radar._objects import Objects, Scales, arcs, as_targets, offsets, wrapped
from tonecount.radar._results import Scene, Target, TargetTrack
from tonecount.radar._scenes import Scenes
from tonecount_kernels.layout import Floats, Integers
from tonecount_kernels.radar import layout

_USUAL_PERIOD, _USUAL_LOOPS = 0.1, 64  # where the config gives none
_PATIENCE_SECONDS, _PATIENCE_CUBES = 1.0, 3  # an object that is unseen for both is dropped
_CONFIRMING_HITS = 3  # a miss takes one back
_GATE = 16.0  # deviations²
_FADING_DB = 6.0  # the deviation of an object's level
_MATCHED = 1e6  # beyond any cost within a gate
# A person's limbs lie so far from the centre, or a bin, and swing so fast about it.
_BODY_M, _BODY_MPS = 0.7, 2.2
_DEVIATIONS = 2.0
_MERGING_SECONDS = 1.0  # longer than two walkers take to pass each other
# An echo that goes to and fro twice is weaker by at least this, and its speed strays so far.
_GHOST_DB, _GHOST_MPS = 6.0, 1.2
_REMEMBERED_CUBES = 1024  # that a client may send again after it reconnects
_MOST_OBJECTS = 1024  # the longest unseen are dropped first

_COLUMNS = {f.name: at for f in fields(Target) if (at := f.metadata["column"]) is not None}
Mask = NDArray[np.bool_]


class TargetTracker:
    """Follows objects, gives each target its object's `id`, from `first_id` on, and sets `tracks`.

    It takes one stream's results in their order, from one thread at a time.
    """

    def __init__(self, config: Config | Mapping[str, Any], first_id: int = 0) -> None:
        from scipy.optimize import linear_sum_assignment  # which is slow to import

        config = as_config(config)
        self._match = linear_sum_assignment
        self._period = config.frame_period or _USUAL_PERIOD
        self._scales = Scales(
            range_bin=config.range_resolution if config.samples else 0.0,
            still_speed=config.max_velocity / (config.loops or _USUAL_LOOPS),
            alias=2 * config.max_velocity,
            reach=config.replace(passband=1, is_complex=True).max_range,
        )
        self._objects = np.zeros(0, _objects.OBJECT)
        self._next_id, self._next_cube = first_id, 0
        self._given: dict[int, tuple[Integers, Floats]] = {}  # the latest cubes', oldest first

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
        """Set these results' ids and tracks, and return them. `first_cube` tells of lost cubes.

        Cubes are numbered from 0, and by default these follow the last. One that comes again
        gets the same ids and tracks.
        """
        first = self._next_cube if first_cube is None else first_cube
        if isinstance(results, Scene):
            targets = np.zeros((len(results.targets), layout.TARGET_FIELDS))
            for name, column in _COLUMNS.items():
                targets[:, column] = np.array([getattr(t, name) for t in results.targets], float)
            ids, tracks = self._step(targets, first)
            for target, number in zip(results.targets, ids.tolist(), strict=True):
                target.id = number
            results.tracks = reader(TargetTrack, None, ())(None, enumerate(tracks.tolist()))
            return results
        results._followed = []
        for cube, count in enumerate(results.target_count.clip(0)):
            targets = results._columns.targets[cube, :count]
            targets[:, layout.ID], tracks = self._step(targets, first + cube)
            results._followed.append(tracks)
        return results

    def _fresh(self, count: int) -> Integers:
        self._next_id += count
        return np.arange(self._next_id - count, self._next_id)

    def _step(self, targets: Floats, cube: int) -> tuple[Integers, Floats]:
        if cube < self._next_cube:
            given = self._given.get(cube)
            is_same = given is not None and len(given[0]) == len(targets)
            return given if given and is_same else (self._fresh(len(targets)), np.empty((0, 0)))
        patience = max(_PATIENCE_CUBES, _PATIENCE_SECONDS / self._period)
        objects = self._objects[cube - self._objects["last_seen"] <= patience]
        if len(objects):
            _objects.predict(objects, (cube + 1 - self._next_cube) * self._period)
        self._next_cube = cube + 1
        objects, owners = self._share_out(targets, objects)
        members = owners[:, np.newaxis] == np.arange(len(objects))
        is_seen = members.any(axis=0)
        if len(targets):
            seen = objects[is_seen]
            objects[is_seen] = _objects.corrected(seen, targets, members[:, is_seen], self._scales)
        objects["last_seen"][is_seen] = cube
        kept = self._judged(objects, is_seen, cube)
        self._objects = kept[np.argsort(-kept["last_seen"], kind="stable")[:_MOST_OBJECTS]]
        self._given[cube] = objects["id"][owners], _rows(self._objects, cube, self._scales)
        if len(self._given) > _REMEMBERED_CUBES:
            del self._given[next(iter(self._given))]
        return self._given[cube]

    def _parts(self, targets: Floats, bodies: Floats) -> Floats:
        """[target, body]: their squared distance, in which 1 is the reach of a limb."""
        apart, up = offsets(targets, bodies, self._scales)
        along, across, faster = np.moveaxis(apart, -1, 0)
        aside = sum(
            np.maximum(abs(gap) - _DEVIATIONS * arcs(targets, angle)[:, np.newaxis], 0) ** 2
            for gap, angle in ((across, layout.BEARING), (up / 2, layout.ELEVATION))  # it is tall
        )
        gaps = (along / max(_BODY_M, _DEVIATIONS * self._scales.range_bin)) ** 2
        return np.asarray(np.maximum(gaps + aside / _BODY_M**2, (faster / _BODY_MPS) ** 2))

    def _share_out(self, targets: Floats, objects: Objects) -> tuple[Objects, Integers]:
        """The objects, with new ones for what is left over, and each target's index in them."""
        owners = np.full(len(targets), -1)
        misfits, volumes = _objects.misfits(targets, objects, self._scales)
        louder = targets[:, [layout.SNR_DB]] - objects["snr_db"]
        costs = np.where(
            misfits < _GATE, misfits + volumes + (louder / _FADING_DB) ** 2 - _MATCHED, 0
        )
        gaps = self._parts(targets, as_targets(objects))
        gaps[~objects["has_moved"] | (louder > _FADING_DB)] = np.inf
        # Confirmed objects have the first claim, so that a limb starts no object of its own.
        for is_chosen in objects["confirmed"] >= 0, objects["confirmed"] < 0:
            free, chosen = np.flatnonzero(owners < 0), np.flatnonzero(is_chosen)
            if not (len(free) and len(chosen)):
                continue
            rows, columns = self._match(among := costs[np.ix_(free, chosen)])
            is_matched = among[rows, columns] < 0
            owners[free[rows[is_matched]]] = chosen[columns[is_matched]]
            among = gaps[np.ix_(free, chosen)]
            is_part = (owners[free] < 0) & (among.min(axis=1) < 1)
            owners[free[is_part]] = chosen[among.argmin(axis=1)[is_part]]
        left, firsts = np.flatnonzero(owners < 0), list[int]()
        if not len(left):
            return objects, owners
        is_within = self._parts(targets[left], targets[left]) < 1
        is_within &= abs(targets[left, layout.VELOCITY]) > self._scales.still_speed
        for at, target in enumerate(left.tolist()):  # the strongest first
            if owners[target] < 0:
                owners[left[is_within[:, at] & (owners[left] < 0)]] = len(objects) + len(firsts)
                owners[target] = len(objects) + len(firsts)
                firsts.append(target)
        new = _objects.born(targets[firsts], self._scales)
        new["id"] = self._fresh(len(new))
        return np.concatenate([objects, new]), owners

    def _ghosts(self, rows: Floats, movers: Floats) -> Mask:
        """Those at twice a mover's range and speed, as its echo is on its second trip."""
        doubled = movers.copy()
        doubled[:, [layout.RANGE, layout.VELOCITY]] *= 2
        along, across, faster = np.moveaxis(offsets(rows, doubled, self._scales)[0], -1, 0)
        is_there = abs(wrapped(along, self._scales.reach)) < _BODY_M + self._scales.range_bin
        is_there &= (abs(across) < 2 * _BODY_M) & (abs(faster) < _GHOST_MPS)
        is_weaker = rows[:, [layout.SNR_DB]] < movers[:, layout.SNR_DB] - _GHOST_DB
        return np.asarray((is_there & is_weaker).any(axis=1))

    def _judged(self, objects: Objects, is_seen: Mask, cube: int) -> Objects:
        """Confirm those that have lasted, and leave out those that are parts of another."""
        rows, moves = as_targets(objects), objects["has_moved"]
        is_ghost = self._ghosts(rows, rows[moves]) & moves
        objects["hits"] = np.maximum(objects["hits"] + np.where(is_seen, 1, -1), 0) * ~is_ghost
        objects["confirmed"][(objects["confirmed"] < 0) & (objects["hits"] >= _CONFIRMING_HITS)] = (
            cube
        )
        hosts = rows[moves & is_seen & (objects["confirmed"] >= 0)]
        is_weaker = rows[:, [layout.SNR_DB]] < hosts[:, layout.SNR_DB]
        is_within = ((self._parts(rows, hosts) < 1) & is_weaker).any(axis=1) & moves
        objects["overlap"] = (objects["overlap"] + self._period) * is_within
        return np.asarray(objects[objects["overlap"] <= _MERGING_SECONDS])


def _rows(objects: Objects, cube: int, scales: Scales) -> Floats:
    """The confirmed ones by id, in the order of `TargetTrack`'s fields."""
    shown = objects[objects["confirmed"] >= 0]
    shown = shown[shown["id"].argsort()]
    distance, bearing, _ = _objects.polar(shown)
    velocity, motion = _objects.velocities(shown, scales)
    rise, known = np.radians(shown["elevation"]), np.where(shown["has_bearing"], 1, np.nan)
    x, y, across, ahead = (
        np.vstack([shown["state"].T[:2], motion.T]) * np.cos(np.nan_to_num(rise)) * known
    )
    place = x, y, distance * np.sin(rise), distance, np.degrees(bearing) * known
    history = shown["snr_db"], shown["confirmed"], shown["last_seen"] == cube
    return np.column_stack([shown["id"], *place, velocity, across, ahead, *history])
