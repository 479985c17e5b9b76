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
from .ladder import degrees_of_freedom, rung_windows, whole_level
from .rival import with_autoregression


class Smooth(NamedTuple):
    """Functions of a periodogram's bins. Those after `psd` are None unless they were asked for."""

    psd: Array
    order: Array
    """Each row's mean autoregressive order."""
    leverage: Array
    """One over the bandwidth, in bins."""
    noise: Array
    """The relative variance of a bin, as far as an average of that bandwidth can tell."""
    spread: Array
    """The variance of the log PSD from the doubt about its bandwidth."""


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
    dofs = degrees_of_freedom(part)
    order = np.zeros(len(power))
    if alphas is None:
        windows = rung_windows(Candidates([prior], None), bins, n_fft)
        shape = choose(power, dofs, windows, bins, detailed=detailed)
        if autoregression:
            shape, order = with_autoregression(shape, power, dofs, bins)
    else:
        penalty = prior._checked_penalty(np.arange(float(bins.n_lags)), n_fft)
        shape = obey(power, dofs[0], whole_level(window_weights(penalty, alphas[:, None])), bins)
    psd, leverage, noise, spread = average(
        power, dofs, shape, bins, check=alphas is None, detailed=detailed
    )
    return Smooth(psd * scale, order, leverage, noise, spread)
