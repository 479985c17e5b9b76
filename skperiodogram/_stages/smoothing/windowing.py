"""The marginal likelihood of a window over the whole axis: one for all rows, or each row's own.

It sees the Fourier coefficients of the log periodogram, whose noise is white and known (Wahba).
"""

import numpy as np
from scipy import special

from ... import windows
from ..._inference.bank import Bank, Fineness, bank_of
from ..._inference.candidates import Candidates, Choice, Tuning
from ..._inference.likelihood import COARSE_GROUPS, Coefficients, Law
from ..._numerics.fourier import single, squared_modulus
from ..._numerics.shrinkage import marginal_variance
from ..._numerics.typing import Array
from ..fourier import Periodograms

# The penalty on the second derivative, which makes each rung a smoothing spline.
DEFAULT_WINDOWS = (windows.Sobolev((0, 0, 1)),)
_FINENESS = Fineness(COARSE_GROUPS, shapes=1, alphas=3)


def scored_power(part: Periodograms) -> Array:
    """Return the squared coefficients, (n_rows, n_lags), in units of their noise."""
    bins = part.bins
    dof = part.dof.mean(axis=1, keepdims=True)
    # The log of a mean of few values is noisier than its relative variance says.
    count = dof.clip(1) if part.n_repeats > 1 else 1
    noise = part.bursts.overall() * (single(special.zeta(2, count)) * count / dof)
    # A coefficient is as noisy as an average over its period.
    scales = np.log2(bins.n_lags / np.arange(bins.n_lags, dtype=np.float32).clip(1)).astype(np.int8)
    power = squared_modulus(bins.analyse(single(np.log(part.power))))
    return power / noise.take(scales, axis=1, mode="clip")


def _best(
    coefficients: Coefficients, tuning: Candidates, n_fft: int, *, refine: bool = True
) -> tuple[Bank, Array, Array]:
    bank = bank_of(tuning, coefficients.power.shape[1], n_fft, _FINENESS)
    sums, counts = coefficients.grouped(bank.groups)
    return bank, *bank.best(coefficients.law, sums, counts, refine=refine and tuning.alphas is None)


def likeliest(
    part: Periodograms, tuning: Tuning, n_fft: int, *, refine: bool
) -> tuple[Array, Array, Array]:
    """Return the distinct priors that the rows choose, which one each does, and its `alpha`.

    Unless asked to `refine` it, that is the best of a grid whose bandwidths are a tenth apart.
    """
    n_rows = len(part.rows)
    if isinstance(tuning, Choice):
        return np.array([tuning.window]), np.zeros(n_rows, int), np.full(n_rows, tuning.alpha)
    law = Law(part.bins.is_complex, known_noise=True)
    bank, shapes, alphas = _best(
        Coefficients(law, scored_power(part)), tuning, n_fft, refine=refine
    )
    distinct, which = np.unique(shapes, return_inverse=True)
    return bank.windows[distinct], which, alphas


def scores(coefficients: Coefficients, tuning: Tuning, n_fft: int) -> Array:
    """Return each row's log marginal likelihood under its best window."""
    if isinstance(tuning, Choice):
        return coefficients.log_likelihood(tuning.variance(coefficients.power.shape[1], n_fft))
    bank, shapes, alphas = _best(coefficients, tuning, n_fft)
    penalties = bank.full_penalties(shapes, n_fft)
    return coefficients.log_likelihood(marginal_variance(penalties, alphas[:, None]))
