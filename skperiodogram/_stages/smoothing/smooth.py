"""Steps 2 and 3 together."""

from typing import NamedTuple

import numpy as np

from ..._inference.candidates import Candidates
from ..._numerics.fourier import DEPTH, single
from ..._numerics.shrinkage import window_weights
from ..._numerics.typing import Array
from ...windows import WindowPrior
from ..fourier import Periodograms
from .average import average
from .choice import choose, obey
from .ladder import (
    degrees_of_freedom,
    ladder_of,
    leverage_of,
    rung_windows,
    variance_of,
    whole_level,
)
from .rival import with_autoregression

# The squared bias that the average leaves, over the square of what it mended; set by coverage.
_UNMENDED = 0.7


class Errors(NamedTuple):
    leverage: Array
    """One over the bandwidth, in bins."""
    noise: Array
    """The relative variance of a bin, as far as an average of that bandwidth can tell."""
    spread: Array | float
    """What the doubt about the shape adds to the variance of the log PSD."""


class Smooth(NamedTuple):
    """Functions of a periodogram's bins."""

    psd: Array
    order: Array
    """Each row's mean autoregressive order."""
    errors: Errors | None


def smooth(
    part: Periodograms,
    prior: WindowPrior,
    alphas: Array | None,
    n_fft: int,
    *,
    autoregression: bool = True,
    detailed: bool = False,
) -> Smooth:
    """Smooth under this `prior`: each row with its one of `alphas`, or band by band if None."""
    bins = part.bins
    # Single precision is ample from here on, once the range is centred.
    scale = part.power.max(axis=1, keepdims=True) * np.exp(-DEPTH / 2)
    power = single(part.power / scale).clip(np.exp(np.float32(-DEPTH / 2)))
    rungs = ladder_of(bins)
    dofs = degrees_of_freedom(part)

    if alphas is None:
        windows = rung_windows(Candidates([prior], None), bins, n_fft)
        shape = choose(power, dofs, windows, bins, detailed=detailed)
    else:
        penalty = prior._checked_penalty(np.arange(float(bins.n_lags)), n_fft)
        shape = obey(power, dofs[0], whole_level(window_weights(penalty, alphas[:, None])), bins)
    leverage = leverage_of(rungs, shape.weights)
    variance = variance_of(rungs, shape.weights, dofs)
    order = np.zeros(len(power))
    if autoregression and alphas is None:
        shape, order = with_autoregression(shape, power, leverage, variance, dofs[-1], bins)
    noise = np.divide(variance, leverage, out=variance)
    del leverage

    correction, passes = average(power, dofs, shape, bins, check=alphas is None)
    psd = np.exp(shape.log_psd) * correction * scale
    if not detailed:
        return Smooth(psd, order, None)
    leverage = np.maximum(leverage_of(rungs, shape.weights, passes), shape.leverage)
    spread = shape.spread + _UNMENDED * np.log(correction).clip(-0.5, 0.5) ** 2
    return Smooth(psd, order, Errors(leverage.clip(1 / bins.size, 1), noise, spread))
