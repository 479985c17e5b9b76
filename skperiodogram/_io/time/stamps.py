"""Time stamps of any library, as NumPy's instants, durations or numbers."""

import datetime
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..._numerics.typing import Array
from .text import first_text, has_full_year, is_time_of_day, parsed, unreadable
from .units import PERIODS, seconds_in

_MISSING = "nan", "NaT", "<NA>"
# Rows are all but in order if sorting leaves this share of them beside their neighbours.
_IN_PLACE = 0.75
# Times of day that jump by more hours than this have passed midnight.
_MIDNIGHT = 18


@dataclass(frozen=True)
class Stamps:
    values: Array
    """A date is an instant: in UTC, if it had a time zone."""
    seconds: float | None = None
    """The unit of numbers, if it is known."""
    role: str = "times"
    """"times" must fit a grid; a "guess" gets a warning if it does not; an "index" may also be
    just labels."""
    wall: Array | None = None
    """What the wall clock showed, if the dates had a time zone."""
    zone: str | None = None
    """That zone's name, if it has one."""
    origin: Any = None
    """The astropy `Time` from which the numbers count, if they came from one."""
    unknown_unit: str | None = None
    """The unit that the numbers were said to be in, if it was not understood."""

    def __getitem__(self, which: Array) -> "Stamps":
        wall = None if self.wall is None else self.wall[which]
        return replace(self, values=self.values[which], wall=wall)

    @property
    def are_dates(self) -> bool:
        """Whether they are dates or durations, and so bring their own unit."""
        return self.values.dtype.kind in "mM"

    @property
    def are_times(self) -> bool:
        """Whether they are anything that can count time."""
        return self.values.dtype.kind in "mMiuf"

    @property
    def are_counts(self) -> bool:
        return self.role == "index" and self.values.dtype.kind in "iu"

    @property
    def keep_local_time(self) -> bool:
        """Whether all are at one time of day, and so count days even where summer time starts."""
        if self.wall is None:
            return False
        wall = self.wall[np.isfinite(self.wall)]
        return len(np.unique(wall - wall.astype("M8[D]"))) == 1

    def elapsed(self, unit: str) -> Array:
        """Return the time since the first stamp: in the inverse of `unit`, or as bare numbers."""
        values = self.values
        if self.are_dates:
            return ticks(values) / np.timedelta64(1, "s") / PERIODS[unit]
        return (values - values[0]) * (
            1.0 if self.seconds is None else self.seconds / PERIODS[unit]
        )


def ticks(dates: Array) -> Array:
    """Return the time since the first in whole ticks, since a float would lose nanoseconds."""
    return (dates - dates[0]).astype("m8[ns]" if dates.dtype.name.endswith("[ns]") else "m8[us]")


def _zone_name(zone: Any) -> str | None:
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def keep_their_places(order: Array) -> bool:
    """Tell whether sorting into this `order` leaves most rows beside their neighbours."""
    return bool(np.mean(np.abs(np.diff(order.argsort())) == 1) >= _IN_PLACE)


def _past_midnight(dates: Array) -> Stamps:
    """Give times of day, which are all on one date, the days that their order implies."""
    known = np.isfinite(dates)
    hours = (dates[known] - dates[known][0]) / np.timedelta64(1, "h")
    days = np.zeros(len(dates), "m8[D]")
    days[known] = np.rint((np.unwrap(hours, _MIDNIGHT, period=24) - hours) / 24).astype(int)
    return Stamps(dates + days)


def _from_text(text: Any) -> Stamps:
    stamps = as_stamps(parsed(text))
    if is_time_of_day(text):
        return _past_midnight(stamps.values)
    # A year of two digits passes for a day, and then only the order of the rows can tell.
    dates = stamps.values[np.isfinite(stamps.values)]
    firsts = np.unique(dates, return_index=True)[1]
    if not has_full_year(text) and len(firsts) > 2 and not keep_their_places(firsts):
        raise unreadable(text, "the order of year, month and day is unclear")
    return stamps


def _from_zoned(dates: Array, zone: Any) -> Stamps:
    instants = [each and each.astimezone(datetime.UTC).replace(tzinfo=None) for each in dates]
    wall = [each and each.replace(tzinfo=None) for each in dates]
    return Stamps(
        np.array(instants, "M8[us]"), wall=np.array(wall, "M8[us]"), zone=_zone_name(zone)
    )


def _from_objects(stamps: Array) -> Stamps:
    stamps = np.array([None if str(each) in _MISSING else each for each in stamps], object)
    first = next((each for each in stamps if each is not None), None)
    if isinstance(first, datetime.timedelta):
        return Stamps(stamps.astype("m8[us]"))
    if isinstance(first, datetime.datetime) and first.tzinfo:
        return _from_zoned(stamps, first.tzinfo)
    if isinstance(first, datetime.date):
        return Stamps(stamps.astype("M8[us]"))
    if isinstance(first, datetime.time):
        text = [each and f"1970-01-01T{each:%H:%M:%S.%f}" for each in stamps]
        return _past_midnight(np.array(text, "M8[us]"))
    if hasattr(first, "calendar"):
        # Climate models have calendars of their own, in which only months and days are sure.
        months = np.array([12 * (each.year - 1970) + each.month - 1 for each in stamps])
        if len(stamps) > 2 and (np.diff(months) > 0).all():
            return Stamps(months.astype("M8[M]"))
        origin = stamps[0].replace(year=2000, month=1, day=1, hour=0, minute=0, second=0)
        return Stamps((stamps - origin).astype("m8[us]"))
    if all(each is None or isinstance(each, Real) for each in stamps):
        return Stamps(np.array([np.nan if each is None else each for each in stamps]))
    return Stamps(stamps)


def _filled(times: Any) -> Array:
    """Return an array in which the masked times, NumPy's or astropy's, are NaN or NaT."""
    array = np.asarray(getattr(times, "unmasked", times))
    mask = getattr(times, "mask", None)
    if not isinstance(mask, np.ndarray) or not mask.any():
        return array
    return np.where(
        mask, np.array("NaT", array.dtype) if array.dtype.kind in "mM" else np.nan, array
    )


def as_stamps(times: Any, unit: Any = None) -> Stamps:
    """Read times of any kind. `unit` is what their container says of bare numbers."""
    if hasattr(times, "jd2"):
        if hasattr(times, "sec"):
            return Stamps(_filled(times.sec), 1.0)
        # astropy's subtraction allows for time scales and leap seconds.
        origin = times[~times.mask].ravel()[0] if times.masked else times.ravel()[0]
        return Stamps(_filled((times - origin).sec), 1.0, origin=origin)
    if np.ndim(times) == 1 and first_text(times):
        return _from_text(times)
    dates = getattr(times, "dt", times)
    dtype = getattr(times, "dtype", "")
    if str(dtype).startswith("period"):
        times = dates.to_timestamp()
    elif getattr(dates, "tz", None) is not None and hasattr(dates, "tz_convert"):
        instants = np.asarray(dates.tz_convert(None))
        return Stamps(instants, wall=np.asarray(dates.tz_localize(None)), zone=_zone_name(dates.tz))
    elif zone := getattr(dtype, "time_zone", None):
        return Stamps(np.asarray(times), wall=np.asarray(dates.replace_time_zone(None)), zone=zone)
    array = _filled(times)
    stamps = _from_objects(array) if array.dtype.kind == "O" and array.ndim == 1 else Stamps(array)
    unit = getattr(times, "unit", None) or unit
    if stamps.are_dates or str(unit) in ("None", "", "1"):
        return stamps
    seconds = seconds_in(unit)
    return replace(stamps, seconds=seconds, unknown_unit=None if seconds else str(unit))
