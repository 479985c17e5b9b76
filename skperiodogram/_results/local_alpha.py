"""From the bandwidth that was used at each frequency back to the window's regularisation."""

import numpy as np

from .._inference.grids import alpha_grid
from .._inference.likelihood import lag_groups
from .._numerics.shrinkage import window_weights
from .._numerics.typing import Array
from .curves import Curves


def local_alphas(curves: Curves, n_fft: int) -> Array:
    """Return each row's `alpha` at each frequency; `n_fft` is that of the analysis."""
    found = np.repeat(curves.details["alpha"][:, None], curves.grid.size, axis=1)
    if not curves.details.get("adapts", np.zeros(1)).any():
        return found
    windows = curves.details["window"]
    groups = lag_groups(n_fft // 2 + 1)
    for window in {id(each): each for each in windows if each is not None}.values():
        rows = np.array([each is window for each in windows])
        penalty = window._checked_penalty(groups.centres, n_fft)
        alphas = alpha_grid(penalty, density=8)
        # A window's bandwidth is one over its sum, over the lags of either sign.
        sums = 2 * window_weights(penalty, alphas[:, None]) @ groups.sizes
        wanted = 1 / curves.detail("resolution")[rows]
        found[rows] = np.exp(np.interp(wanted, sums, np.log(alphas)))
    return found
