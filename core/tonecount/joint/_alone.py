"""A joint count of one channel, which is the single-channel kernels' in the joint columns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.joint import layout as joint_layout
from tonecount_kernels.joint.layout import JointSettings
from tonecount_kernels.layout import Array, Columns, Frames

if TYPE_CHECKING:
    from tonecount_kernels.single.engine import Engine


class AloneEngine:
    """It stands in for the joint engine."""

    def __init__(self, settings: JointSettings, single: "Engine") -> None:
        self.settings, self._single = settings, single

    def run(
        self,
        frames: Frames,
        columns: Columns,
        guard: Any = None,
        allow_missing: bool = False,
        is_interleaved: bool = False,
    ) -> None:
        narrow = Columns.allocate(self.settings, len(columns.summary))
        narrow = columns._replace(tones=narrow.tones, places=narrow.places)
        self._single.run(frames, narrow, guard, allow_missing)
        self._widen(narrow, columns)

    def run_with_floors(
        self, frame: Frames, columns: Columns, guard: Any
    ) -> list[tuple[int, float, Array]]:
        self.run(frame, columns, guard)
        return [(0, *self._single.run_with_floor(frame, Columns.allocate(self.settings, 1)))]

    def _widen(self, narrow: Columns, columns: Columns) -> None:
        tones, summary, gain = columns.tones, columns.summary, self.settings.calibration[0]
        tones[..., : layout.TONE_FIELDS], tones[..., layout.TONE_FIELDS :] = narrow.tones, np.nan
        if gain != 1:
            tones[..., layout.AMPLITUDE] /= abs(gain)
            turned = tones[..., layout.PHASE] - np.angle(gain)
            tones[..., layout.PHASE] = (turned + np.pi) % (2 * np.pi) - np.pi
            offsets = (summary[:, layout.OFFSET_I] + 1j * summary[:, layout.OFFSET_Q]) / gain
            summary[:, layout.OFFSET_I], summary[:, layout.OFFSET_Q] = offsets.real, offsets.imag
            summary[:, layout.NOISE_VARIANCE] /= abs(gain) ** 2
        tones[..., -2:] = tones[..., [layout.AMPLITUDE, layout.PHASE]]
        columns.places[:, : layout.PLACE_KINDS] = narrow.places
        own = columns.places[:, joint_layout.CHANNEL_ROWS]
        own[:, joint_layout.CHANNEL_VARIANCE] = summary[:, layout.NOISE_VARIANCE]
