"""Where a row has features of its own, which the learned prior would hide."""

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

# Prior log-odds against any one band's being the row's own.
_LOG_ODDS = 3.5
# Of a parameter, in nats: twice Akaike's, since the estimates also chose where to put it.
_PRICE = 2.0
_CERTAIN = 30.0


def own_share(axis: Axis, saving: Array, parameters: Array) -> Array:
    """Return the probability, in each bin, that the stand-alone estimate is the right one.

    It saves so much deviance there, and spends so many more parameters. A feature may have any
    width, so bands of every width are weighed, an octave apart, and their odds add up.
    """
    grids = [axis]
    levels = [saving - _PRICE * parameters]
    while grids[-1].n_lags > 1:
        levels.append(grids[-1].halve(levels[-1]))
        grids.append(grids[-1].coarser)
    log_odds = np.full_like(levels[-1], -np.inf)
    for grid, level in zip(grids[::-1], levels[::-1], strict=True):
        below, here, above = grid.neighbours(level, 1)
        width = axis.n_bins / grid.n_bins
        support = (below + here + above) * width * min(grid.n_bins / 3, 1) - np.log(grid.n_bins) / 2
        support = np.clip(support, -_CERTAIN, _CERTAIN)
        # A band speaks for all its cells.
        support = np.maximum.reduce(grid.neighbours(support, 1))
        log_odds = support if grid is grids[-1] else np.logaddexp(support, grid.double(log_odds))
    return special.expit(log_odds - _LOG_ODDS)
