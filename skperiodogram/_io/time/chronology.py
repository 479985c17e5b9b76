"""How a result counts time: decided once, so that any selection of times means the same."""

import datetime
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ..._numerics.checks import warn
from ..._numerics.typing import Array
from .stamps import Stamps, as_stamps
from .units import DAY, PERIODS, stated_unit, time_name

_DEFAULT_UNIT = "1/day"
# A Julian date, in antiquity.
_EARLIEST = 1e6


def read_times(t: Any, unit: str | None) -> Stamps:
    """Read one series of times. A heading's unit counts only if there is a `unit` to convert to."""
    stamps = as_stamps(t, stated_unit(t) if unit else None)
    if stamps.values.ndim != 1 or not stamps.are_times:
        raise ValueError(
            "The times must be one series of numbers or dates; got "
            f"{stamps.values.dtype}, {stamps.values.shape}. Parse the dates, or pick a column."
        )
    return stamps


def _on_the_wall(instants: Array, zone: str) -> Array:
    info = ZoneInfo(zone)
    offsets = [
        each and each.replace(tzinfo=datetime.UTC).astimezone(info).utcoffset()
        for each in instants.astype("M8[s]").tolist()
    ]
    return instants + np.array(offsets, "m8[s]")


def _numbers(stamps: Stamps, unit: str | None) -> Array:
    """Return times that are no dates in the inverse of `unit`; astropy's, as Julian dates."""
    period = PERIODS[unit or _DEFAULT_UNIT]
    if stamps.origin is not None:
        return (stamps.origin.jd + stamps.values / DAY) * (DAY / period)
    return stamps.values * (1.0 if stamps.seconds is None else stamps.seconds / period)


@dataclass(frozen=True)
class Chronology:
    """Its fields are plain data, which results store."""

    origin: Array
    """The first time: a date, a duration or a number."""
    unit: str | None = None
    """The one asked for, whose inverse is the unit of time. By default known units become days."""
    seconds: float | None = None
    """The unit that numbers came in, if it was known."""
    by_wall_clock: bool = False
    zone: str | None = None
    julian: list[Any] | None = None
    """The origin's two parts and time scale, if it was astropy's."""

    @classmethod
    def of(cls, stamps: Stamps, first: int, unit: str | None) -> "Chronology":
        """Count from the stamp at index `first`."""
        if stamps.are_dates:
            by_wall_clock = stamps.keep_local_time
            dates = stamps.wall if by_wall_clock and stamps.wall is not None else stamps.values
            return cls(np.asarray(dates[first]), unit, None, by_wall_clock, stamps.zone)
        origin = np.asarray(_numbers(stamps, unit)[first])
        if (time := stamps.origin) is None:
            return cls(origin, unit, stamps.seconds)
        julian = [float(time.jd1), float(time.jd2), time.scale, float(stamps.values[first])]
        return cls(origin, unit, julian=julian)

    @property
    def period(self) -> float:
        return PERIODS[self.unit or _DEFAULT_UNIT]

    @property
    def time_unit(self) -> str | None:
        """The name of the unit of time; None if the times were bare numbers."""
        is_known = self.unit or self.seconds or self.julian or self.origin.dtype.kind in "mM"
        return time_name(self.unit or _DEFAULT_UNIT) if is_known else None

    def _dates(self, stamps: Stamps) -> Array:
        if stamps.wall is None:
            if self.zone not in (None, "UTC"):
                warn(
                    f"The fitted dates were in {self.zone}, but these have no time zone, and were "
                    f"taken as {'local' if self.by_wall_clock else 'UTC'}. Give them one."
                )
            return stamps.values
        if not self.by_wall_clock:
            return stamps.values
        return (
            stamps.wall
            if self.zone in (None, stamps.zone)
            else _on_the_wall(stamps.values, str(self.zone))
        )

    def since(self, stamps: Stamps) -> Array:
        """Return the time from the origin to each of the `stamps`."""
        if stamps.are_dates != (self.origin.dtype.kind in "mM"):
            raise ValueError(
                "The times must be dates if those of the fit were, and numbers if not. astropy's "
                "times count as numbers: convert with Time(dates), or with time.utc.datetime64."
            )
        if stamps.are_dates:
            return (self._dates(stamps) - self.origin) / np.timedelta64(1, "s") / self.period
        if self.julian and (time := stamps.origin) is not None:
            whole, part, scale, seconds = self.julian
            lag = (time - type(time)(whole, part, format="jd", scale=scale)).sec
            return (stamps.values + (lag - seconds)) / self.period
        if stamps.origin is not None and self.origin * self.period < _EARLIEST * DAY:
            warn(
                "These times were read as Julian dates, which the fitted numbers do not look like."
            )
        if stamps.seconds is None:
            self.warn_if_unclear("The times")
        return (_numbers(stamps, self.unit) - self.origin).astype(float)

    def duration(self, value: Any) -> Any:
        """Convert a duration or a quantity to the unit of time, and leave a number as it is."""
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return np.timedelta64(value) / np.timedelta64(1, "s") / self.period
        return value.to_value("s") / self.period if hasattr(value, "to_value") else value

    def warn_if_unclear(self, subject: str) -> None:
        """Say so when bare numbers are read as days, beside times in another unit."""
        if self.unit is None and self.seconds not in (None, DAY):
            warn(
                f"{subject}: bare numbers were read as days, though the fitted times are in "
                "another unit. Give them a unit, or pass unit=, such as unit='1/hour'."
            )
