"""Signals that carry their own times, brought onto one grid and cut to their overlap."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._numerics.checks import warn
from ..._numerics.typing import Array
from ..arrays import Signals, with_nan
from .placing import shortened, spread
from .slots import DRIFT
from .stamps import Stamps
from .timeline import Timeline
from .units import PERIODS

# A shorter overlap is more likely a sign of unrelated clocks.
_LEAST_OVERLAP = 32
# An offset of less than this share of a step is only jitter.
_JITTER = 0.05
# Resampling uses so many zeros of a sinc on each side, and is right to 1 % up to 0.9 of Nyquist.
_ZEROS = 16
_KAISER = 5.0


class Timed(NamedTuple):
    signals: Signals
    rate: float | None
    timeline: Timeline | None


class Aligned(NamedTuple):
    signals: list[Signals]
    lags: Array
    """The share of a step by which each signal's samples are later than their slots."""
    reference: int
    """Whose grid that is."""
    timeline: Timeline | None
    """Of the result, if the signals have times."""


class _Map(NamedTuple):
    """A signal's slot ``k`` is the reference's ``offset + k * ratio``."""

    offset: float
    ratio: float


def _first(stamps: Stamps, unit: str) -> Any:
    """Return the first stamp as a date, or in the inverse of `unit`."""
    first = stamps.values[0]
    if stamps.origin is not None:
        return stamps.origin.utc.datetime64 + np.timedelta64(round(first * 1e9), "ns")
    if stamps.values.dtype.kind == "m":
        return first / np.timedelta64(1, "s") / PERIODS[unit]
    return first * stamps.seconds / PERIODS[unit] if stamps.seconds else first


def _lag(reference: Stamps, other: Stamps, unit: str) -> float | None:
    """Return by how much `other` starts later; None if their clocks cannot be compared."""
    if reference.origin is not None and other.origin is not None:
        seconds = (other.origin - reference.origin).sec + other.values[0] - reference.values[0]
        return seconds / PERIODS[unit]
    first, second = (_first(each, unit) for each in (reference, other))
    if isinstance(first, np.datetime64) != isinstance(second, np.datetime64):
        return None
    if isinstance(first, np.datetime64):
        return (second - first) / np.timedelta64(1, "s") / PERIODS[unit]
    return second - first if reference.are_counts == other.are_counts else None


def _map(reference: Timeline, other: Timeline, unit: str) -> _Map | None:
    ours = reference.stamps
    theirs = other.stamps
    if reference.calendar_slot is not None and other.calendar_slot is not None:
        return _Map(other.calendar_slot - reference.calendar_slot, 1.0)
    if (lag := _lag(ours, theirs, unit)) is None:
        return None
    times = ours.elapsed(unit), theirs.elapsed(unit)
    (step, start), (own_step, own_start) = (
        np.polyfit(each.slots, elapsed, 1)
        for each, elapsed in zip((reference, other), times, strict=True)
    )
    # Stamps from one clock settle the matter, however that drifts.
    if ours.values.dtype == theirs.values.dtype and ours.origin is theirs.origin is None:
        _, here, there = np.intersect1d(ours.values, theirs.values, return_indices=True)
        offsets = reference.slots[here] - other.slots[there]
        if len(offsets) >= _LEAST_OVERLAP and not np.ptp(offsets):
            return _Map(offsets[0], 1.0)
    ratio = own_step / step
    offset = (lag + own_start - start) / step
    if abs(drift := (ratio - 1) * other.slots[-1]) < 0.5:
        return _Map(offset + drift / 2, 1.0)
    return _Map(offset, ratio)


def _maps(parts: Sequence[Timed], reference: Timed, unit: str) -> list[_Map]:
    """Map each signal by its times. Where those are of no use, say so, and go by the rates."""
    ratios = [reference.rate / each.rate if reference.rate and each.rate else 1 for each in parts]
    plain = [
        _Map(0, ratio if abs(ratio - 1) * each.signals.n_times >= 0.5 else 1)
        for ratio, each in zip(ratios, parts, strict=True)
    ]
    timelines = [each.timeline for each in parts if each.timeline]
    if reference.timeline is None or len(timelines) < len(parts):
        return plain
    found = [_map(reference.timeline, each, unit) for each in timelines]
    maps = [
        each
        for each, ratio in zip(found, ratios, strict=True)
        if each and abs(each.ratio / ratio - 1) <= DRIFT
    ]
    problem = "cannot be compared"
    if len(maps) == len(parts):
        ends = [
            each.offset + each.ratio * line.slots[-1]
            for each, line in zip(maps, timelines, strict=True)
        ]
        overlap = min(ends) - max(each.offset for each in maps) + 1
        if overlap > min(_LEAST_OVERLAP, *(each.signals.n_times for each in parts)) - 0.5:
            return maps
        problem = "do not overlap, or barely"
    starts = " and ".join(
        list(dict.fromkeys(str(_first(each.stamps, unit)) for each in timelines))[:3]
    )
    warn(
        f"The signals' times {problem}: they start at {starts}. Their first samples were taken as "
        "simultaneous. Put them on one clock, or pass the values alone."
    )
    return plain


def _resampled(signals: Signals, columns: Array, stride: float) -> Signals:
    """Return the signals between their samples, at `columns` that are about `stride` apart."""
    values = with_nan(np.asanyarray(signals.loaded().source[...]))
    rows = values.reshape(-1, signals.n_times)
    missing = np.isnan(rows)
    # Gaps are bridged, so that they do not grow by the kernel's length.
    for row, gaps in zip(rows, missing, strict=True):
        if gaps.any() and not gaps.all():
            row[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), row[~gaps])
    stride = max(stride, 1)
    reach = math.ceil(_ZEROS * stride)
    padded = np.pad(rows, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    below = columns.astype(int)
    result = np.zeros((len(rows), len(columns)), rows.dtype)
    total = np.zeros(len(columns))
    for tap in range(1 - reach, reach + 1):
        distance = below + tap - columns
        weights = np.sinc(distance / stride) * special.i0(
            _KAISER * np.sqrt(1 - (distance / reach) ** 2)
        )
        result += padded[:, below + tap + reach] * weights
        total += weights
    result = np.where(missing[:, np.rint(columns).astype(int)], np.nan, result / total)
    return replace(signals, source=result.reshape(*signals.leading, -1), n_times=len(columns))


def _slots(part: Timed) -> Array:
    columns = np.arange(part.signals.n_times)
    return columns if part.timeline is None else part.timeline.slots_of(columns)


def aligned(parts: Sequence[Timed], unit: str) -> Aligned:
    """Bring the signals onto the grid of the slowest. Rates are in `unit`."""
    reference = int(np.argmin([each.rate or np.inf for each in parts]))
    maps = _maps(parts, parts[reference], unit)
    rates = {f"{each.rate:.7g}" for each in parts if each.rate}
    if rates and any(each.ratio != 1 for each in maps):
        warn(
            f"The signals' rates differ ({', '.join(sorted(rates, key=float))} {unit}, or their "
            "clocks drift), so all were resampled to the lowest. The top 10 % is unreliable."
        )
    offsets, ratios = np.array(maps, float).T
    whole = np.rint(offsets).astype(np.int64)
    lags = (offsets - whole) * (ratios == 1) * (np.abs(offsets - whole) > _JITTER)
    timeline = parts[reference].timeline
    own = [_slots(each) for each in parts]
    has_times = all(each.timeline for each in parts)
    is_alike = not has_times or all(np.array_equal(each, own[0]) for each in own)
    if (ratios == 1).all() and not whole.any() and is_alike:
        return Aligned([each.signals for each in parts], lags, reference, timeline)

    shifts = np.where(ratios == 1, whole, offsets)
    places = [
        shift + ratio * slots for shift, ratio, slots in zip(shifts, ratios, own, strict=True)
    ]
    common = places[reference].astype(np.int64)
    if timeline and timeline.slots[-1] != timeline.columns[-1]:
        common = timeline.slots
    common = common[
        (common >= max(each[0] for each in places)) & (common <= min(each[-1] for each in places))
    ]
    if not common.size:
        raise ValueError("The signals have no samples at the same times. Check their clocks.")
    positions = shortened(common)
    result = []
    for part, place, ratio in zip(parts, places, ratios, strict=True):
        signals = part.signals
        columns = np.interp(common, place, np.arange(len(place)))
        nearest = np.rint(columns).astype(int)
        if ratio != 1:
            signals = _resampled(signals, columns, 1 / ratio)
        else:
            signals = signals.columns(nearest)
        # Slots that this signal skipped, in a gap that was shortened, are missing.
        if (skipped := np.abs(place[nearest] - common) > 0.75 * ratio).any():
            signals = replace(signals, source=np.where(skipped, np.nan, with_nan(signals.source)))
        result.append(spread(signals, positions))
    return Aligned(result, lags, reference, timeline and timeline.moved(common, positions))
