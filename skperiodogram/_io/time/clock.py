"""From time stamps to each sample's place, and the sampling rate."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.typing import Array
from .slots import Slots, grid_of_step, simplest_grid
from .stamps import Stamps, ticks
from .units import DAY, PERIODS, SAME_RATE

# Stamps are monthly if their days of the month, counted from either end, agree this closely.
_DAY_SPREAD = 3
# Clocks round to seconds, milliseconds or microseconds. Coarser steps are the sampling's own.
_RESOLUTIONS = 1.0, 1e-3, 1e-6
# Stamps that miss their slots by less than this many steps were computed, not measured.
_EXACT = 1e-3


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
    is_exact: bool = True
    """Whether the rate was stated, not measured from stamps that jitter."""
    calendar_slot: int | None = None
    """Where slots are months or business days: the number of the first, counted from 1970."""


def _monthly(stamps: Array) -> Clock | None:
    months = stamps.astype("M8[M]")
    days = stamps.astype("M8[D]")
    spread = min(np.ptp(days - months), np.ptp(months + 1 - days))
    steps = np.diff(months).astype(int)
    if spread > np.timedelta64(_DAY_SPREAD, "D") or steps.min() <= 0:
        return None
    step = int(np.gcd.reduce(steps))
    slots = months.astype(int) // step
    return Clock(slots - slots[0], 12 / step, "1/year", calendar_slot=int(slots[0]))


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
    slots = np.busday_count(days[0], days, week.tolist())
    first = int(np.busday_count("1970-01-01", days[0], week.tolist()))
    return Clock(slots, week.sum() / 7 / DAY, "Hz", is_nominal=True, calendar_slot=first)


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
        f"{each / np.timedelta64(1, 's'):g} s" if stamps.dtype.kind in "mM" else f"{each:g}"
        for each in (gaps.min(), gaps.max())
    )
    return UnusableTimes(
        f"The times are uneven: their steps run from {low} to {high} and fit no regular grid. "
        "If that is only jitter or drift, give fs. Otherwise resample: periodogram takes uneven "
        "times only for 16 or more real samples, without model or tune."
    )


def _count_gaps(numbers: Array) -> Clock:
    """Read ascending row numbers, which say where rows were dropped, and nothing of the rate."""
    numbers = (numbers - numbers[0]).astype(np.int64)
    positions = numbers // np.gcd.reduce(numbers)
    # Without neighbours, they are rather the readings of a clock.
    if np.diff(positions).min() > 1:
        if (slots := simplest_grid(numbers.astype(float), 1.0)) is None:
            raise _uneven(numbers)
        positions = slots.positions
    return Clock(positions, None)


def _clock(times: Array, positions: Array, step: float, seconds: float | None) -> Clock:
    """Times without any jitter state their own step, which no other replaces."""
    own = times[-1] / positions[-1]
    is_exact = bool(np.abs(times / own - positions).max() < _EXACT)
    step = own if is_exact and abs(own / step - 1) > SAME_RATE else step
    return Clock(positions, 1 / step / (seconds or 1), "Hz" if seconds else None, is_exact=is_exact)


def read_clock(given: Stamps, fs: float | None, unit: str | None) -> Clock:
    """Place ascending stamps; `fs` is in `unit`."""
    stamps = given.values
    if given.are_counts:
        return _count_gaps(stamps)
    seconds = given.seconds
    if fs is None:
        _check_distinct(stamps)
    # Calendars hang on the wall.
    local = stamps if given.wall is None else given.wall
    if stamps.dtype.kind == "M" and (calendar := _monthly(local) or _business_days(local)):
        return calendar
    if given.are_dates:
        since = ticks(local if given.keep_local_time else stamps)
        times = since / np.timedelta64(1, "s")
        seconds = 1.0
        whole = (
            each
            for each in _RESOLUTIONS
            if not (since % np.timedelta64(round(each * 1e6), "us")).any()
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
                return _clock(times, positions, step, seconds)
    slots: Slots | None = simplest_grid(times, resolution)
    if slots is None:
        _check_distinct(stamps)
        raise _uneven(stamps)
    return _clock(times, slots.positions, slots.step, seconds)
