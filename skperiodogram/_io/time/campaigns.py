"""Uneven times that come in runs, with long pauses between: their rate is that within the runs."""

import numpy as np

from ..._numerics.typing import Array

# Pauses are shortened, or else the rate is lowered, beyond so many steps for each sample,
_USUAL_STEPS = 16
# or up to so many as long as they are no more than this in all.
_MOST_STEPS = 100
_HARMLESS = 2**17
# A pause is so many times the median step, and runs have at least so many samples on average.
_PAUSE = 32
_RUN = 32


def _pauses(steps: Array) -> Array:
    """Mark the steps between runs; none, unless the runs are long."""
    pauses = steps > _PAUSE * np.median(steps[steps > 0])
    return pauses & (_RUN * (pauses.sum() + 1) <= np.count_nonzero(steps))


def _budget(times: Array) -> int:
    return int(np.clip(_HARMLESS, _USUAL_STEPS * len(times), _MOST_STEPS * len(times)))


def brought_closer(times: Array, rate: float) -> Array:
    """Shorten the pauses that outlast all the runs together, if `rate` makes too many steps."""
    steps = np.diff(times)
    pauses = _pauses(steps)
    if np.ptp(times) * rate <= _budget(times) or not pauses.any():
        return times
    # The longer a pause stays, the less a tone must bend its frequency to keep its phase across.
    occupied = steps[~pauses].sum()
    longest = steps.max()
    while longest > occupied and np.minimum(steps, longest).sum() * rate > _budget(times):
        longest = max(longest / 2, occupied)
    return np.r_[times[0], times[0] + np.cumsum(np.minimum(steps, longest))]


def usual_rate(times: Array, grid_rate: float | None) -> float:
    """Return the rate of a grid that the ascending `times` fit, or their mean rate in the runs."""
    steps = np.diff(np.unique(times))
    rate = 1 / steps[~_pauses(steps)].mean()
    # Any rounded times fit some fine grid, which they mostly leave empty.
    if grid_rate and np.median(steps) * grid_rate < 1.5:
        rate = grid_rate
    return float(min(rate, _budget(times) / np.ptp(brought_closer(times, rate))))
