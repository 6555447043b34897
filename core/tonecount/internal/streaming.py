"""Cutting streams into frames, loading kernels, and passing results between processes."""

from tonecount._express import Express
from tonecount._streaming import packing, programs
from tonecount._streaming.grid import Grid, GridFramer
from tonecount._streaming.programs import chosen

__all__ = ["Express", "Grid", "GridFramer", "chosen", "packing", "programs"]
