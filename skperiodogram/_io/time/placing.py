"""Samples put where their stamps say: in the slots of a grid, or on none."""

from dataclasses import replace

import numpy as np

from ..._numerics.checks import warn
from ..._numerics.typing import Array
from ..arrays import FEWEST_UNEVEN, Signals, gap_problems, is_dask, with_nan
from .clock import Clock, UnusableTimes, count_gaps, read_clock
from .stamps import Stamps
from .timeline import Timeline

# Gaps are shortened if they would make the record more than this many times as long,
_MOST_GROWTH = 16
# and longer than this.
_HARMLESS_LENGTH = 2**20
# The shortest mean run that every model takes.
_SAFE_RUN = 2.5
# A given rate suits uneven times if their mean rate is between these multiples of it.
_SUITABLE = 1 / 16, 4


def shortened(positions: Array) -> Array:
    """Bring stretches that lie very far apart closer, so that memory follows the samples."""
    steps = np.diff(positions)
    most = max(_MOST_GROWTH * len(positions), _HARMLESS_LENGTH)
    longest = steps.max()
    while np.minimum(steps, longest).sum() > most:
        longest //= 2
    return np.r_[0, np.cumsum(np.minimum(steps, longest))]


def spread(signals: Signals, positions: Array) -> Signals:
    """Put each sample in its slot, and NaN in the others."""
    if positions[-1] < len(positions):
        return signals
    source = signals.source
    index = np.zeros(positions[-1] + 1, int)
    present = np.zeros(positions[-1] + 1, bool)
    index[positions] = np.arange(len(positions))
    present[positions] = True
    source = source if is_dask(source) else with_nan(source)
    return replace(
        signals, source=np.where(present, source[..., index], np.nan), n_times=len(index)
    )


def _check_gaps(signals: Signals, positions: Array, is_strict: bool, longest: float) -> None:
    """Refuse stamps whose gaps the samples could not be analysed with."""
    present = np.zeros((1, positions[-1] + 1), bool)
    present[:, positions] = True
    if not is_strict and isinstance(signals.source, np.ndarray):
        values = signals.source.reshape(-1, signals.n_times)
        # Rows without any sample have a problem of their own.
        known = ~np.isnan(with_nan(values))
        present[:, positions] = known[known.any(axis=1)].all(axis=0)
    for problem, found in gap_problems(present, _SAFE_RUN * (not is_strict)).items():
        if found.any() and present.any():
            raise UnusableTimes(
                f"The times are uneven, or have too many gaps: the signal {problem}."
            )
    if present.size > longest:
        raise UnusableTimes(
            f"With their gaps the times span {present.size} samples, but n_fft or the model allows "
            f"only {longest:g}. Raise n_fft, or cut the signal."
        )


def _order(stamps: Array) -> Array:
    """Return the indices that sort the stamps, without those that are missing."""
    known = np.flatnonzero(np.isfinite(stamps))
    return known[np.argsort(stamps[known], kind="stable")]


def _are_ordered(stamps: Stamps) -> bool:
    """Tell whether an index is more than labels."""
    values = stamps.values
    if stamps.role != "index":
        return True
    if values.dtype.kind == "f":
        return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
    return bool((values[1:] > values[:-1]).all())


def check_stamps(stamps: Stamps, n_times: int) -> None:
    values = stamps.values
    if values.shape != (n_times,) or not stamps.are_times:
        raise ValueError(
            f"time must hold one number or date for each of the {n_times} samples; got shape "
            f"{values.shape} and dtype {values.dtype}. Check axis, or parse the dates."
        )


def on_grid(
    signals: Signals,
    stamps: Stamps,
    fs: float | None,
    unit: str | None,
    longest: float,
    *,
    or_uneven: bool = False,
) -> tuple[Signals, Clock | None, Timeline | None]:
    """Put each sample in its slot. With `or_uneven`, raise `UnusableTimes` if that fails."""
    check_stamps(stamps, signals.n_times)
    if not _are_ordered(stamps) or len(order := _order(stamps.values)) < 2:
        return signals, None, None
    stamps = stamps[order]
    ordered = signals
    if not np.array_equal(order, np.arange(signals.n_times)):
        ordered = replace(signals, source=signals.source[..., order], n_times=len(order))
    try:
        clock = count_gaps(stamps.values) if stamps.are_counts else read_clock(stamps, fs, unit)
        positions = shortened(clock.positions)
        if positions[-1] >= len(positions):
            _check_gaps(
                ordered,
                positions,
                stamps.role == "times" and not or_uneven,
                longest if stamps.role != "times" else np.inf,
            )
    except UnusableTimes as error:
        if or_uneven:
            raise
        if stamps.role == "times":
            raise ValueError(str(error)) from None
        warn(f"The input's times or index were ignored, and its samples taken as even. {error}")
        return signals, None, None
    timeline = Timeline(positions, clock.positions, stamps, clock.calendar_slot)
    return spread(ordered, positions), clock, timeline


def suits_uneven(signals: Signals, stamps: Stamps) -> bool:
    """Tell whether these samples could be analysed off any grid."""
    if signals.is_complex or stamps.are_counts or not stamps.are_times:
        return False
    known = np.isfinite(stamps.values)
    if stamps.role != "times" and isinstance(signals.source, np.ndarray):
        # Times that were not asked for must not get a signal refused.
        rows = ~np.isnan(with_nan(signals.source)).reshape(-1, len(known))
        counts = rows.sum(axis=1)
        known &= rows[np.where(counts, counts, np.inf).argmin()]
    return len(np.unique(stamps.values[known])) >= FEWEST_UNEVEN and _are_ordered(stamps)


def off_grid(
    signals: Signals, stamps: Stamps | None, fs: float | None, unit: str | None
) -> tuple[Signals, Array, Array]:
    """Return the samples that have a time, in order; their times; and where they were."""
    order = np.arange(signals.n_times)
    if stamps is None or not _are_ordered(stamps):
        return signals, order / (fs or 1), order
    check_stamps(stamps, signals.n_times)
    if stamps.are_counts:
        return signals, count_gaps(stamps.values).positions / (fs or 1), order
    order = _order(stamps.values)
    times = stamps[order].elapsed(unit or "Hz")
    if fs and stamps.role != "times":
        stretch = (len(times) - 1) / times[-1] / fs
        if not suits_mean_rate(fs * stretch, fs):
            # An index may well be in another unit.
            if stamps.role != "index":
                warn(
                    f"fs={fs:g} is far from the times' mean rate, {fs * stretch:g}, and "
                    "replaces it."
                )
            times *= stretch
    return replace(signals, source=signals.source[..., order], n_times=len(order)), times, order


def own_clock(stamps: Stamps) -> Clock | None:
    """Return the grid that the stamps fit by themselves, if there is one."""
    if stamps.are_counts or not _are_ordered(stamps) or len(order := _order(stamps.values)) < 2:
        return None
    try:
        return read_clock(stamps[order], None, None)
    except UnusableTimes:
        return None


def suits_mean_rate(rate: float, fs: float) -> bool:
    """Tell whether `fs` may be meant as a grid for uneven times of this mean `rate`."""
    return _SUITABLE[0] < rate / fs < _SUITABLE[1]
