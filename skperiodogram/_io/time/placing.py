"""Samples put into the slots of a grid, if they can be analysed there."""

from dataclasses import replace

import numpy as np

from ..._numerics.typing import Array
from ..arrays import FEWEST_UNEVEN, Signals, gap_problems, with_nan
from .clock import UnusableTimes
from .stamps import Stamps

# Gaps are shortened if they would make the record more than this many times as long,
_MOST_GROWTH = 16
# and longer than this.
_HARMLESS_LENGTH = 2**20
# The shortest mean run that every model takes.
_SAFE_RUN = 2.5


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
    index = np.zeros(positions[-1] + 1, int)
    gaps = np.full(len(index), np.nan)
    index[positions] = np.arange(len(positions))
    gaps[positions] = 0
    # A sum keeps any mask, and leaves a Dask array lazy.
    return replace(signals, source=signals.columns(index).source + gaps, n_times=len(index))


def check_gaps(signals: Signals, positions: Array, *, is_strict: bool) -> None:
    """Refuse stamps whose gaps the samples could not be analysed with."""
    if positions[-1] < len(positions):
        return
    present = np.zeros((1, positions[-1] + 1), bool)
    present[:, positions] = True if is_strict else _known(signals).all(axis=0)
    for problem, found in gap_problems(present, _SAFE_RUN * (not is_strict)).items():
        if found.any() and present.any():
            raise UnusableTimes(
                f"The times are uneven, or have too many gaps: the signal {problem}."
            )


def suits_uneven(signals: Signals, stamps: Stamps) -> bool:
    """Tell whether these samples could be analysed off any grid."""
    if signals.is_complex or stamps.are_counts:
        return False
    values = stamps.values
    # Times that were not asked for must not get a signal refused.
    if stamps.role != "times" and len(rows := _known(signals)):
        values = values[rows[rows.sum(axis=1).argmin()]]
    return len(np.unique(values)) >= FEWEST_UNEVEN


def _known(signals: Signals) -> Array:
    """Mark the samples of the rows in memory. Rows without any have a problem of their own."""
    if not isinstance(signals.source, np.ndarray):
        return np.ones((1, signals.n_times), bool)
    known = ~np.isnan(with_nan(signals.source)).reshape(-1, signals.n_times)
    return known[known.any(axis=1)]
