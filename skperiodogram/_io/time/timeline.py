"""From places among the samples back to the input's own clock."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.typing import Array
from .stamps import Stamps
from .units import PERIODS


@dataclass(frozen=True)
class Timeline:
    """Where two or more samples are, the first and the last among them, and their stamps."""

    columns: Array
    """In the signals."""
    slots: Array
    """On the input's grid. They differ from the columns where a very long gap was shortened."""
    stamps: Stamps
    calendar_slot: int | None = None

    @classmethod
    def of_rate(
        cls, start: np.datetime64 | float, hertz: float, columns: Array, slots: Array
    ) -> "Timeline":
        """Return that of a container with a rate, and a `start` as a date or in seconds."""
        seconds = slots / hertz
        if isinstance(start, np.datetime64):
            return cls(columns, slots, Stamps(start + np.rint(seconds * 1e6).astype("m8[us]")))
        return cls(columns, slots, Stamps(start + seconds, 1.0))

    def slots_of(self, columns: Array) -> Array:
        """Return the slot of each column, even of one between the known samples."""
        before = (np.searchsorted(self.columns, columns, "right") - 1).clip(0)
        return self.slots[before] + (columns - self.columns[before])

    def moved(self, slots: Array, columns: Array) -> "Timeline":
        """Return that of signals which have only these `slots`, in these `columns`."""
        stamps = self.stamps
        first = stamps.values[0]
        elapsed = np.interp(slots, self.slots, replace(stamps, seconds=None).elapsed("Hz"))
        values = first + (np.rint(elapsed * 1e6).astype("m8[us]") if stamps.are_dates else elapsed)
        calendar_slot = None if self.calendar_slot is None else self.calendar_slot + int(slots[0])
        return Timeline(
            columns, slots - slots[0], replace(stamps, values=values, wall=None), calendar_slot
        )

    def at(self, columns: Array, fs: float, unit: str) -> Array:
        """Return the times of any `columns`: dates, or numbers in the inverse of `unit`.

        Bare numbers stay as they are, and counts of samples are divided by `fs`.
        """
        stamps = self.stamps
        elapsed = stamps.elapsed(unit)
        slots = self.slots_of(columns)
        times = np.interp(slots, self.slots, elapsed)
        times += np.maximum(slots - self.slots[-1], 0) * (elapsed[-1] / self.slots[-1])
        first = stamps.values[0]
        if stamps.values.dtype.kind == "M":
            return first + np.rint(times * (PERIODS[unit] * 1e6)).astype("m8[us]")
        if stamps.are_dates:
            return first / np.timedelta64(1, "s") / PERIODS[unit] + times
        if stamps.seconds is not None:
            return first * (stamps.seconds / PERIODS[unit]) + times
        return (first + times) / (fs if stamps.are_counts else 1)
