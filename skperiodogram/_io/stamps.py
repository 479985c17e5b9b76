"""From time stamps of any kind to each sample's place, and the sampling rate."""

import datetime
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._numerics.typing import Array
from .slots import Slots, grid_of_step, simplest_grid
from .units import DAY, PERIODS, seconds_in

# Stamps are monthly if their days of the month, counted from either end, agree this closely.
_DAY_SPREAD = 3
# Clocks round to seconds, milliseconds or microseconds. Coarser steps are the sampling's own.
_RESOLUTIONS = 1.0, 1e-3, 1e-6


class UnusableTimes(ValueError):
    """The stamps fit no grid. That is an error only where they are known to be times."""


@dataclass(frozen=True)
class Clock:
    positions: Array
    rate: float | None
    """In `unit`; None if the stamps only locate the gaps."""
    unit: str | None = None
    """None if the stamps are bare numbers."""
    is_nominal: bool = False
    """Whether the rate is only one of several conventions, as for business days."""
    stamps: Array | None = None
    """Those of the samples at `positions`."""


def _from_text(stamps: Array) -> Array:
    """Parse ISO dates, as a CSV file has them; no other form is sure."""
    try:
        if re.match(r"\d{4}-\d\d", stamps[0]):
            return _from_objects(np.array([_iso_date(each) for each in stamps]))
    except (TypeError, ValueError, AttributeError):
        pass
    return stamps


def _iso_date(text: str) -> datetime.datetime:
    return datetime.datetime.fromisoformat(f"{text}-01" if len(text) == len("2000-01") else text)


def _from_objects(stamps: Array) -> Array:
    first = next((each for each in stamps if each is not None), None)
    if isinstance(first, str):
        return _from_text(stamps)
    if isinstance(first, datetime.timedelta):
        return stamps.astype("m8[us]")
    if isinstance(first, datetime.datetime) and first.tzinfo:
        utc = [each.astimezone(datetime.UTC).replace(tzinfo=None) for each in stamps]
        return np.array(utc, "M8[us]")
    if isinstance(first, datetime.date):
        return stamps.astype("M8[us]")
    if isinstance(first, datetime.time):
        return np.array([f"1970-01-01T{each:%H:%M:%S.%f}" for each in stamps], "M8[us]")
    if hasattr(first, "calendar"):
        # Climate models have calendars of their own, in which only months and days are sure.
        months = np.array([12 * (each.year - 1970) + each.month - 1 for each in stamps])
        if len(stamps) > 2 and (np.diff(months) > 0).all():
            return months.astype("M8[M]")
        return (stamps - first).astype("m8[us]")
    if all(isinstance(each, Real) for each in stamps):
        return np.array(stamps.tolist())
    return stamps


def as_stamps(stamps: Any, unit: Any = None) -> tuple[Array, float | None]:
    """Return NumPy's dates, durations or numbers, and the numbers' unit in seconds if known."""
    if hasattr(stamps, "jd2"):
        return (stamps - stamps[0]).to_value("s"), 1.0
    if hasattr(stamps, "to_value") and getattr(stamps.unit, "physical_type", None) == "time":
        return stamps.value, stamps.unit.to("s")
    dates = getattr(stamps, "dt", stamps)
    if str(getattr(stamps, "dtype", "")).startswith("period"):
        stamps = dates.to_timestamp()
    elif getattr(dates, "tz", None) is not None and hasattr(dates, "tz_convert"):
        # Daily stamps are even on the wall clock, and finer ones in absolute time.
        utc = np.asarray(dates.tz_convert(None))
        wall = np.asarray(dates.tz_localize(None))
        stamps = wall if (np.abs(np.diff(utc)) > np.timedelta64(20, "h")).all() else utc
    array = np.asarray(stamps)
    array = _from_objects(array) if array.dtype.kind in "OU" and array.ndim == 1 else array
    return array, seconds_in(unit or getattr(stamps, "unit", ""))


def are_dates(stamps: Array) -> bool:
    return stamps.dtype.kind in "mM"


def _monthly(stamps: Array) -> Clock | None:
    months = stamps.astype("M8[M]")
    days = stamps.astype("M8[D]")
    spread = min(np.ptp(days - months), np.ptp(months + 1 - days))
    steps = np.diff(months).astype(int)
    if spread > np.timedelta64(_DAY_SPREAD, "D") or steps.min() <= 0:
        return None
    step = int(np.gcd.reduce(steps))
    return Clock((months - months[0]).astype(int) // step, 12 / step, "1/year")


def _business_days(stamps: Array) -> Clock | None:
    """Count only the days of the week that ever occur, if a weekend is always left out."""
    days = stamps.astype("M8[D]")
    if np.diff(days).astype(int).min() != 1:
        return None
    # The epoch was a Thursday.
    seen = np.bincount((days.astype(int) + 3) % 7, minlength=7)
    usual = seen[:5].all() and not seen[5:].any() and len(days) > 5
    week = seen > 0
    if not (usual or (4 <= week.sum() < 7 and seen[week].min() >= 4)):
        return None
    return Clock(
        np.busday_count(days[0], days, week.tolist()), week.sum() / 7 / DAY, "Hz", is_nominal=True
    )


def _resolution(times: Array) -> float:
    """Return what the times seem to have been rounded to."""
    tolerance = 4 * float(np.spacing(np.abs(times).max()))
    times = times.astype(float)
    for unit in (each for each in _RESOLUTIONS if each > 8 * tolerance):
        if np.abs(times - unit * np.rint(times / unit)).max() <= tolerance:
            return unit
    return tolerance / 4


def _check_distinct(stamps: Array) -> None:
    if len(repeated := stamps[1:][stamps[1:] == stamps[:-1]]):
        raise UnusableTimes(
            f"The times have duplicated stamps, such as {repeated[0]}. Merge or drop them; if a "
            "clock change made them, set the time zone with tz_localize."
        )


def _uneven(stamps: Array) -> UnusableTimes:
    gaps = np.diff(stamps)
    low, high = (
        f"{each / np.timedelta64(1, 's'):g} s" if are_dates(stamps) else f"{each:g}"
        for each in (gaps.min(), gaps.max())
    )
    return UnusableTimes(
        f"The times are uneven: their steps run from {low} to {high} and fit no regular grid. "
        "If that is only jitter or drift, give fs. Otherwise resample: periodogram takes uneven "
        "times only for 16 or more real samples, without model, robust, average or tune."
    )


def _ticks(dates: Array) -> Array:
    """Return the time since the first in whole ticks, since a float would lose nanoseconds."""
    return (dates - dates[0]).astype("m8[ns]" if dates.dtype.name.endswith("[ns]") else "m8[us]")


def elapsed(stamps: Array, seconds: float | None, unit: str) -> Array:
    """Return the time since the first stamp: in the inverse of `unit`, or as bare numbers."""
    if are_dates(stamps):
        return _ticks(stamps) / np.timedelta64(1, "s") / PERIODS[unit]
    return (stamps - stamps[0]) * (1.0 if seconds is None else seconds / PERIODS[unit])


def count_gaps(numbers: Array) -> Clock:
    """Read ascending row numbers, which say where rows were dropped, and nothing of the rate."""
    numbers = (numbers - numbers[0]).astype(np.int64)
    positions = numbers // np.gcd.reduce(numbers)
    # Without neighbours, they are rather the readings of a clock.
    if np.diff(positions).min() > 1:
        if (slots := simplest_grid(numbers.astype(float), 1.0)) is None:
            raise _uneven(numbers)
        positions = slots.positions
    return Clock(positions, None)


def read_clock(stamps: Array, seconds: float | None, fs: float | None, unit: str | None) -> Clock:
    """Place ascending stamps. `seconds` is their unit if they are numbers; `fs` is in `unit`."""
    if fs is None:
        _check_distinct(stamps)
    if stamps.dtype.kind == "M" and (calendar := _monthly(stamps) or _business_days(stamps)):
        return calendar
    if are_dates(stamps):
        ticks = _ticks(stamps)
        times = ticks / np.timedelta64(1, "s")
        seconds = 1.0
        whole = (
            each
            for each in _RESOLUTIONS
            if not (ticks % np.timedelta64(round(each * 1e6), "us")).any()
        )
        resolution = next(whole, 0.0)
    else:
        floats = stamps if stamps.dtype.kind == "f" else (stamps - stamps[0]).astype(float)
        times = floats.astype(float) - float(floats[0])
        resolution = _resolution(floats)
    if fs is not None and times[-1] > 0:
        steps = (
            [1 / fs]
            if seconds is None
            else [each / fs / seconds for each in (PERIODS[unit or "Hz"], 1)]
        )
        for step in steps:
            if (positions := grid_of_step(times, resolution, step)) is not None:
                return Clock(positions, 1 / step / (seconds or 1), (seconds and "Hz") or None)
    slots: Slots | None = simplest_grid(times, resolution)
    if slots is None:
        _check_distinct(stamps)
        raise _uneven(stamps)
    return Clock(slots.positions, 1 / slots.step / (seconds or 1), "Hz" if seconds else None)
