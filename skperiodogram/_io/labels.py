"""What a Series or DataFrame says about its samples: names, sampling rate and gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.checks import check_positive
from .._numerics.typing import Array
from .arrays import MAX_MISSING_SHARE, Signals, as_signals, unboxed

# How far a stamp may sit from its place, in steps: clock jitter, or at most rounding of the stamps.
_JITTER = 0.02
_ROUNDING = 0.25
# Stamps are monthly if their days of the month, counted from either end, agree this closely.
_DAY_SPREAD = 3
_FS_TOLERANCE = 1e-3
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Labelled:
    signals: Signals
    fs: float
    axis: int
    """Where time was in the input, and so where frequency goes in the output."""
    unit: str = "Hz"
    names: list[Any] | None = None


def _on_grid(ticks: Array, resolution: float) -> tuple[Array, float] | None:
    """Return each stamp's position on an even grid and its step, or None if there is none."""
    gaps = np.diff(ticks)
    if gaps.min() <= 0:
        return None
    steps = np.rint(gaps / gaps[gaps < 1.6 * gaps.min()].mean())
    positions, elapsed = np.append(0, np.cumsum(steps)), ticks - ticks[0]
    step = elapsed[-1] / positions[-1]
    tolerance = max(_JITTER * step, resolution if resolution <= 2 * _ROUNDING * step else 0)
    even = np.ptp(elapsed - step * positions) <= max(2 * _JITTER * step, 1.5 * tolerance)
    return (positions.astype(int), float(step)) if even else None


def _is_monthly(index: Any) -> bool:
    days = np.asarray(index.day)
    spread = min(np.ptp(days), np.ptp(np.asarray(index.days_in_month) - days))
    return bool(spread <= _DAY_SPREAD and (np.diff(index.year * 12 + index.month) > 0).all())


def _read_stamps(index: Any) -> tuple[Array, float, str]:
    """Return the position of each stamp on the sampling grid, the rate, and its unit."""
    if index.hasnans:
        raise ValueError("The time index has missing stamps (NaT). Drop those rows.")
    if index.has_duplicates:
        raise ValueError(
            f"The time index has duplicated stamps, such as {index[index.duplicated()][0]}. Merge "
            "or drop them; if a clock change made them, set the time zone with tz_localize."
        )
    if not index.is_monotonic_increasing:
        raise ValueError("The time index is not sorted. Call sort_index() first.")
    if index.dtype.kind == "M" and _is_monthly(index):
        months = np.asarray(index.year * 12 + index.month, dtype=int)
        step = int(np.gcd.reduce(np.diff(months)))
        return (months - months[0]) // step, 12 / step, "1/year"
    # Absolute time first; daily stamps across a clock change are even on the wall clock instead.
    for clock in [index] + ([index.tz_localize(None)] if getattr(index, "tz", None) else []):
        ticks = clock.asi8 - clock.asi8[0]
        # Stamps are rounded to a power of ten, of a second at most.
        common, per_second = int(np.gcd.reduce(ticks)), _TICKS_PER_SECOND[clock.unit]
        resolution = max(10**k for k in range(10) if common % 10**k == 0 and 10**k <= per_second)
        if (grid := _on_grid(ticks, resolution)) is not None:
            return grid[0], per_second / grid[1], "Hz"
    gaps = index[1:] - index[:-1]
    raise ValueError(
        f"The time index is uneven: its steps run from {gaps.min()} to {gaps.max()} and fit no "
        "regular grid. Resample it, or use scipy.signal.lombscargle."
    )


def read_labelled(data: Any, fs: float | None, axis: int | None) -> Labelled:
    """Read any input of `periodogram`; in a table, time runs down the rows."""
    fs = None if fs is None else check_positive("fs", fs)
    is_table, name = hasattr(data, "columns"), getattr(data, "name", None)
    index = getattr(data, "index", None)
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()  # type: ignore[union-attr]
    axis = (0 if is_table and unboxed(data) is data else -1) if axis is None else axis
    signals = as_signals(data, axis)
    axis %= len(signals.leading) + 1
    names = None
    if is_table and axis == 0:
        names = list(data.columns)
    elif name is not None and index is not None and not signals.leading:
        names = [name]
    if axis != 0 or getattr(getattr(index, "dtype", None), "kind", None) not in ("m", "M"):
        return Labelled(signals, fs or 1.0, axis, names=names)

    positions, rate, unit = _read_stamps(index)
    if fs is not None and abs(fs / rate - 1) > _FS_TOLERANCE:
        raise ValueError(
            f"fs={fs:g} conflicts with the time index, which gives {rate:g} ({unit}). Leave fs "
            "out, or pass the values alone, from to_numpy()."
        )
    if (missing := 1 - len(positions) / (positions[-1] + 1)) > MAX_MISSING_SHARE:
        raise ValueError(
            f"The time index is uneven, or has too many gaps: at its shortest step {missing:.0%} "
            f"of the stamps are missing, and the limit is {MAX_MISSING_SHARE:.0%}. Resample it."
        )
    if missing:
        dtype = complex if signals.is_complex else float
        values = np.full((*signals.leading, positions[-1] + 1), np.nan, dtype=dtype)
        values[..., positions] = signals.source
        signals = as_signals(values)
    return Labelled(signals, fs or rate, axis, unit, names)
