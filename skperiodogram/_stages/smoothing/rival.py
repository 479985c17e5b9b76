"""One more rival for the shape: an autoregression, which draws resonances with few parameters."""

import numpy as np
from scipy import special

from ..._numerics.autoregression import levinson, prediction_filter
from ..._numerics.bins import Bins
from ..._numerics.fourier import DEPTH, FAINTEST, single, squared_modulus, transform
from ..._numerics.typing import Array
from .choice import Shape, misfit_of

# Fitted by benchmarks/constants.py: the cost in nats of a parameter of the ladder, and of a pole.
_PRICE = 2.0
_POLE_PRICE = 2.4
# No spectrum is quite an autoregression, so intervals take this many times less evidence for it.
_CAUTION = 2.5
# Spectra that need a higher order are the ladder's.
_MAX_ORDER = 16
# So are resonances too sharp for this many cells.
_MOST_CELLS = 8192
# It counts in full if its bins add up to the power within this share.
_POWER_ERROR = 0.08
# A rival that is less probable than this is not drawn.
_NEGLIGIBLE = 0.01


def _drawn(taps: Array, order: Array, power: Array, cells: Bins) -> tuple[Array, Array]:
    """Return the log spectra of these filters, and their parameters' density: the group delay."""
    sums, slopes = (
        np.roll(transform(each, cells.n_fft), -1, axis=1)[:, : cells.size]
        for each in (taps, taps * np.arange(taps.shape[1]))
    )
    gain = squared_modulus(sums) + FAINTEST
    delay = order - 2 * (slopes * sums.conj()).real / gain
    level = np.vecdot(gain, power)[:, None] / cells.size
    return single(np.log(level / gain)), single(1 + delay.clip(0))


def _misfits(power: Array, cells: Bins) -> tuple[Array, Array]:
    """Return the reflection coefficients, and the misfit per bin at each order."""
    covariance = cells.autocovariance(power)[:, : 1 + min(_MAX_ORDER, cells.n_fft // 8)]
    reflections, log_errors = levinson(covariance)
    return reflections, log_errors + np.log(covariance[:, :1].real) + 1


def with_autoregression(
    shape: Shape, power: Array, leverage: Array, variance: Array, dof: Array, bins: Bins
) -> tuple[Shape, Array]:
    """Let it replace `shape`, in place, with its probability; return its mean order too.

    `leverage` and `variance` are the shape's, and `dof`, a column, is that of the widest average.
    """
    misfit = misfit_of(shape.log_psd, np.log(power))
    ladder_misfit, n_parameters, noise = (
        each.sum(axis=1, dtype=float, keepdims=True) for each in (misfit, leverage, variance)
    )

    # 1. The fit, on no more cells than it needs.
    grids = [bins]
    while grids[-1].size > _MOST_CELLS:
        power = grids[-1].halve(power)
        grids.append(grids[-1].coarser)
    reflections, misfits = _misfits(power, grids[-1])
    prices = _POLE_PRICE * (1 + bins.is_complex) * np.arange(misfits.shape[1])
    scores = -bins.size * dof * misfits - prices
    best = scores.max(axis=1, keepdims=True)
    odds = np.exp((scores - best).clip(-DEPTH))
    total = odds.sum(axis=1, keepdims=True)
    # Each coefficient is shrunk by the probability that the order reaches it.
    reached = np.cumsum(odds[:, ::-1], axis=1)[:, ::-1] / total
    order = reached[:, 1:].sum(axis=1, keepdims=True)

    # 2. Its log odds. Bursts make wide averages the noisiest, so the noise is the ladder's own.
    saving = (best + np.log(total)) / dof + ladder_misfit
    saving = n_parameters * (saving / noise + _PRICE)
    weight = ((special.expit(saving) - _NEGLIGIBLE) / (1 - _NEGLIGIBLE)).clip(0)
    if not (rows := np.flatnonzero(weight)).size:
        return shape, np.zeros(len(power))

    # 3. As far as it is believed, it is the shape, and the average about it is the widest.
    taps = prediction_filter(reflections[rows] * reached[rows])
    gap, density = _drawn(taps, order[rows], power[rows], grids.pop())
    # A peak narrower than a bin cannot be drawn with its power, and is left to the ladder.
    error = np.log(np.exp(gap).sum(axis=1, keepdims=True) / power[rows].sum(axis=1, keepdims=True))
    weight[rows] *= (2 - np.abs(error) / _POWER_ERROR).clip(0, 1)
    for grid in reversed(grids):
        gap, density = grid.double(gap), grid.double(density)
    share = single(weight[rows])
    gap -= shape.log_psd[rows]
    shape.log_psd[rows] += share * gap
    for each in shape.weights[1:]:
        each[rows] += share * (1 - each[rows])
    if isinstance(shape.spread, np.ndarray):
        kept = single(np.maximum(special.expit(-saving[rows] / _CAUTION), 1 - share))
        shape.spread[rows] = kept * (shape.spread[rows] + share * gap**2)
        leverage = np.zeros_like(shape.spread)
        leverage[rows] = density * (share / (bins.n_fft / 2))
        shape = shape._replace(leverage=leverage)
    return shape, (weight * order)[:, 0]
