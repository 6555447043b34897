"""Directions that are gathered over frames."""

import cmath
import math
from dataclasses import dataclass

from tonecount_cli._records import Record

_FINEST = 1e-3  # degrees: no one frame outweighs all the others
_SAME_DEGREES, _SAME_DEVIATIONS = 3.0, 4.0


@dataclass
class MeanAngle:
    """A mean around the circle, weighted by precision."""

    name: str = "bearing"
    total: complex = 0j

    def add(self, line: Record) -> None:
        """A tone or a track, which may lack this angle."""
        if (angle := line.get(f"{self.name}_deg")) is not None:
            weight = max(line[f"{self.name}_std_deg"] or 0.0, _FINEST) ** -2
            self.total += cmath.rect(weight, math.radians(angle))

    @property
    def degrees(self) -> float | None:
        return math.degrees(cmath.phase(self.total)) if self.total else None

    def admits(self, line: Record) -> bool:
        """Whether this one may come from the same direction."""
        if self.degrees is None or (angle := line.get(f"{self.name}_deg")) is None:
            return True
        turn = abs((angle - self.degrees + 180) % 360 - 180)
        return bool(turn < _SAME_DEGREES + _SAME_DEVIATIONS * line[f"{self.name}_std_deg"])
