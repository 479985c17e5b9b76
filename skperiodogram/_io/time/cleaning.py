"""The one place where stamps are cleaned, so that a table reads the same however it was saved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics.checks import warn
from ..._numerics.typing import Array
from ..arrays import Signals, with_nan
from .stamps import Stamps, keep_their_places, ticks

# Numbers count time if at most this share of their steps goes against the rest.
_BACKWARD = 0.1
# At most this share of the stamps are strays, and they lie so many spans away from the others.
_STRAY_SHARE = 0.02
_STRAY_SPANS = 4
# A coarse clock's runs average at least so many rows, which keep within so many ticks of it.
_SHORTEST_RUN = 16
_MOST_TICKS = 2.0
# The least and the greatest month, day, hour, minute and second.
_FIELDS = ("M", 1, 12), ("D", 1, 31), ("h", 0, 24), ("m", 0, 59), ("s", 0, 59)


class Cleaned(NamedTuple):
    order: Array
    """The rows that are kept, by their time."""
    stamps: Stamps


def runs_one_way(values: Array) -> bool:
    """Tell whether numbers rise, or fall, but for a few."""
    values = values[np.isfinite(values)]
    fewer, more = sorted([(values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()])
    return bool(more and fewer <= _BACKWARD * more)


def unpacked(numbers: Array) -> Array | None:
    """Return the dates that numbers such as 2024013123 spell; None unless they all do."""
    if numbers.dtype.kind not in "iuf" or not 1e5 < numbers.min() <= numbers.max() < 1e14:
        return None
    whole = numbers.astype(np.int64)
    n_fields = len(str(whole[0])) // 2 - 2
    years = whole // 100**n_fields
    if (whole != numbers).any() or years.min() < 1900 or years.max() > 2100:
        return None
    dates = (years - 1970).astype("M8[Y]")
    for place, (unit, least, most) in zip(range(n_fields)[::-1], _FIELDS, strict=False):
        field = whole // 100**place % 100
        if field.min() < least or field.max() > most:
            return None
        dates = dates + (field - least).astype(f"m8[{unit}]")
    return dates.astype("M8[s]")


def without_strays(stamps: Stamps, order: Array) -> Array:
    """Drop from the `order` the few stamps far from all others, as from a clock that was unset."""
    few = int(_STRAY_SHARE * len(order)) + 1
    if len(order) < _SHORTEST_RUN:
        return order
    times = stamps[order].elapsed("Hz")
    first, last = times[few], times[-1 - few]
    reach = _STRAY_SPANS * (last - first)
    is_stray = ((times < first - reach) | (times > last + reach)) & (reach > 0)
    if is_stray.any():
        warn(
            f"{is_stray.sum()} time stamp(s), such as {stamps.values[order[is_stray][0]]}, lie far "
            "from all the others, so their rows were left out. Correct or drop them."
        )
    return order[~is_stray]


def evened(stamps: Stamps) -> Stamps | None:
    """Space rows evenly whose clock ticks more slowly than they come; None if it does not fit."""
    values = stamps.values
    since = ticks(values) if stamps.are_dates else values - values[0]
    times = since.astype(float)
    steps = np.diff(times, prepend=0)
    if not steps.any():
        return None
    tick = np.median(steps[steps > 0])
    is_gap = steps > 1.5 * tick
    run = is_gap.cumsum()
    rows = np.arange(len(times))

    def about_runs(numbers: Array, kept: Array | slice) -> Array:
        sums, counts = np.bincount(run[kept], numbers[kept]), np.bincount(run[kept])
        return numbers[kept] - (sums / counts.clip(1))[run[kept]]

    # The row after a tick is the one whose time is known.
    x, y = (about_runs(each, (steps > 0) & ~is_gap) for each in (rows, times))
    if (run[-1] + 1) * _SHORTEST_RUN > len(rows) or not x.any():
        return None
    # One repeated stamp, as at the end of summer time, does not change the rate.
    is_slip = np.ptp(about_runs(times - tick * rows, slice(None))) < 1.5 * tick
    step = tick if is_slip else x @ y / (x @ x)
    lags = times - step * rows
    misses = about_runs(lags, slice(None))
    if np.ptp(misses) > _MOST_TICKS * tick:
        return None
    skipped = np.maximum.accumulate(np.rint((lags - misses - lags[0] + misses[0]) / step))
    even = step * (rows + skipped)
    even = values[0] + (np.rint(even).astype(since.dtype) if stamps.are_dates else even)
    wall = None if stamps.wall is None else stamps.wall + (even - values)
    return replace(stamps, values=even, wall=wall)


def _copies(signals: Signals, order: Array, ties: Array) -> Array:
    """Return those of the `ties` whose row has the very samples of the one before."""
    first, second = (
        with_nan(signals.columns(order[at]).loaded().source) for at in (ties - 1, ties)
    )
    is_same = (first == second) | (np.isnan(first) & np.isnan(second))
    return ties[np.asarray(is_same).reshape(-1, len(ties)).all(axis=0)]


def cleaned(stamps: Stamps, signals: Signals) -> Cleaned | None:
    """Return the rows and their ascending stamps; None if those are only labels."""
    values = stamps.values
    if values.shape != (signals.n_times,) or not stamps.are_times:
        raise ValueError(
            f"time must hold one number or date for each of the {signals.n_times} samples; got "
            f"shape {values.shape} and dtype {values.dtype}. Check axis, or parse the dates."
        )
    # 1. Rows without a stamp are missing.
    order = np.flatnonzero(np.isfinite(values))
    if len(order) < 2:
        return None
    known = stamps[order]
    dates = None if stamps.seconds else unpacked(known.values)
    if dates is not None:
        known = replace(known, values=dates, role="guess")
    elif len(order) < len(values) and values.dtype.kind == "f" and not (known.values % 1).any():
        # An empty cell has turned the row numbers into floats.
        known = replace(known, values=known.values.astype(np.int64))
    may_be_labels = known.role != "times" and not known.are_dates

    # 2. The rest are sorted. A log may have its newest row first.
    values = known.values
    is_reversed = (values[1:] < values[:-1]).sum() > (values[1:] > values[:-1]).sum()
    kept = np.arange(len(order))[:: -1 if is_reversed else 1]
    kept = kept[np.argsort(values[kept], kind="stable")]

    # 3. Rows with one stamp are copies, or else the clock is coarser than the sampling.
    ties = 1 + np.flatnonzero(values[kept[1:]] == values[kept[:-1]])
    copies = _copies(signals, order[kept], ties) if ties.size else ties
    if len(single := np.delete(kept, copies)) < 2:
        return None
    is_in_place = keep_their_places(single)
    if may_be_labels and not (is_in_place and runs_one_way(values)):
        if known.role != "index":
            warn("The times start over, so they were ignored. Give each record its own column.")
        return None
    if known.are_counts and (is_reversed or len(copies) < len(ties)):
        return None
    if len(copies) < len(ties) and is_in_place:
        kept = without_strays(known, kept)
        if even := evened(known[kept]):
            return Cleaned(order[kept], even)
        single = single[np.isin(single, kept)]
    elif not known.are_counts:
        single = without_strays(known, single)
    return Cleaned(order[single], known[single])
