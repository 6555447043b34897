"""The entry point: from frames of several channels to the columns of their results."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.joint.diagnostics import judge_channels, write_summary
from tonecount_kernels.joint.fit.model import is_halted
from tonecount_kernels.joint.fit.refining import measure_curvature
from tonecount_kernels.joint.intake import take_frame
from tonecount_kernels.joint.report import write_tones
from tonecount_kernels.joint.search.changes import merge_collisions
from tonecount_kernels.joint.search.procedure import (
    find_model,
    judge_noise_beside_candidates,
    start_model,
)
from tonecount_kernels.joint.state import Joint, open_joint
from tonecount_kernels.joint.table import (
    add_next_row,
    adopt_order,
    climb,
    decide,
    hold_count,
    set_aside_uncounted,
    start_table,
    tabulate_downwards,
    write_order_frequencies,
)
from tonecount_kernels.layout import Array

# Nats of likelihood that a refinement may leave on the table.
_AUTO_TOLERANCE = 0.02
_NAMED_TOLERANCE = 1e-4


@kernel
def _fill_table(joint: Joint) -> bool:
    """Returns whether the model has climbed, and so must go back to the order that is chosen."""
    plan, highest, found = joint.plan, joint.plan.max_order, -1
    joint.model.tolerance, joint.table.base = _AUTO_TOLERANCE, plan.first
    start_model(joint)
    if len(plan.candidates):
        judge_noise_beside_candidates(joint)
    else:
        find_model(joint)
        merge_collisions(joint)
        set_aside_uncounted(joint, plan.follows_changes)
    if plan.follows_changes:
        found = tabulate_downwards(joint)
        highest = highest if len(plan.rules) > 1 else int(plan.rules[0, 4])
    else:
        joint.model.tolerance, joint.effort.spent = _NAMED_TOLERANCE, 0.0
        start_table(joint)
    if found < highest:
        climb(joint, highest)
    elif found < plan.max_order:
        add_next_row(joint)
    if found >= 0:
        hold_count(joint, found)
    return found < highest


@nan_safe_kernel
def _blank(table: Array) -> None:
    for row in range(table.shape[0]):
        for field in range(table.shape[1]):
            table[row, field] = math.nan


@entry_point
def count_joint_frames(
    table: Array,
    stored: Array,
    encoding: int,
    hop_bytes: int,
    summary: Array,
    tones: Array,
    orders: Array,
    frequencies: Array,
    places: Array,
) -> None:
    """Fill `Columns` from `Frames`, both unpacked. `table` is a packed `Joint`."""
    joint = open_joint(table)
    for frame in range(len(summary)):
        _blank(tones[frame])
        _blank(orders[frame])
        row = summary[frame]
        row[layout.STATUS] = take_frame(joint, stored[frame * hop_bytes :], encoding)
        if row[layout.STATUS] != layout.STATUS_OK:
            for field in range(1, len(row)):
                is_measure = layout.NOISE_VARIANCE <= field <= layout.OFFSET_Q
                row[field] = math.nan if is_measure else -1.0
            continue
        has_climbed = _fill_table(joint)
        if is_halted(joint):
            return
        count = decide(joint, row, orders[frame])
        write_order_frequencies(joint, frequencies[frame])
        if has_climbed:
            adopt_order(joint, count)
        measure_curvature(joint)
        judge_channels(joint, places[frame])
        flags = write_tones(joint, tones[frame])
        plan = joint.plan
        group_families(tones[frame], row, plan.sample_rate, plan.length, plan.parts == 2)
        for index in range(count):
            flags |= layout.FLAG_MIRROR_IMAGE * (tones[frame, index, layout.HARMONIC] == -1)
        write_summary(joint, row, places[frame], flags)
