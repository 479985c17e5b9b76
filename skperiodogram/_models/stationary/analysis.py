"""What the stationary model measures of some signals, before any smoothing."""

from dataclasses import dataclass

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from ..lines import Lines
from .noise import Noise


@dataclass(frozen=True)
class Analysis:
    """Signals of one length. Arrays have one row each, and powers are relative to `unit`."""

    rows: Array
    """Where the signals are in their block."""
    n_times: int
    n_repeats: int
    n_samples: int
    """In all the repeats of a signal."""
    axis: Axis
    unit: Array
    lines: Lines
    drift: Array
    """The power of trends that were kept apart."""
    periodogram: Array
    """Of what is left, at the centres of the axis."""
    pedestal: Array
    """The part of it that gaps may have spread from other frequencies."""
    noise: Noise
    inflation: Array
    """Factor by which samples that were drawn raise the variance of the estimate."""
