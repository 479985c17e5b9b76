"""From places among the samples back to the input's own clock."""

from dataclasses import dataclass

import numpy as np

from .._numerics.typing import Array
from .stamps import are_dates
from .units import PERIODS


@dataclass(frozen=True)
class Timeline:
    """Two or more samples' places on the grid, and their stamps."""

    positions: Array
    stamps: Array
    seconds: float | None = None
    """The unit of numbers, if it is known."""
    are_counts: bool = False

    def at(self, positions: Array, fs: float, unit: str) -> Array:
        """Return the times of any `positions`: dates, or numbers in the inverse of `unit`.

        Bare numbers stay as they are, and counts of samples are divided by `fs`.
        """
        first = self.stamps[0]
        if not are_dates(self.stamps):
            elapsed = self.stamps - first
        else:
            # Months have no length of their own.
            first = first + np.timedelta64(0, "s")
            elapsed = (self.stamps - first) / np.timedelta64(1, "s")
        times = np.interp(positions, self.positions, elapsed)
        times += np.maximum(positions - self.positions[-1], 0) * (elapsed[-1] / self.positions[-1])
        if self.stamps.dtype.kind == "M":
            return first + np.rint(times * 1e6).astype("m8[us]")
        if self.stamps.dtype.kind == "m":
            return (first / np.timedelta64(1, "s") + times) / PERIODS[unit]
        if self.seconds is not None:
            return (first + times) * (self.seconds / PERIODS[unit])
        return (first + times) / (fs if self.are_counts else 1)
