"""The marginal likelihood of a window over the whole axis: one for all rows, or each row's own.

It sees the Fourier coefficients of the log periodogram, whose noise is white and known (Wahba).
Those have the density of the samples but for a Jacobian, which is added, so that scores compare
across all parameters and models.
"""

from typing import NamedTuple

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
from .smooth import Smooth

DEFAULT_WINDOWS = (windows.Spline(),)
_FINENESS = Fineness(COARSE_GROUPS, shapes=1, alphas=3)
# The variance of the log of an exponential value.
LOG_VARIANCE = np.pi**2 / 6
# What the marginal likelihood of a spline charges for an effective parameter, in nats: 2 in its
# determinant, and 1/2 in its penalty.
_PRICE = 2.5


def log_noise(part: Periodograms) -> Array:
    """Return the noise variance of the log periodogram's slow coefficients, as a column."""
    dof = part.mean_dof
    # The log of a mean of few values is noisier than its relative variance says.
    count = dof.clip(1) if part.n_repeats > 1 else 1
    return single(special.zeta(2, count) - 1 / count + 1 / dof)


class Cepstra(NamedTuple):
    """The Fourier coefficients of some log periodograms."""

    values: Array
    """In units of their noise, (n_rows, n_lags)."""
    noise: Array
    """The variance that they were scaled by, as a column."""
    offsets: Array
    """What turns each row's log likelihood of them into that of its samples."""
    shares: Array | float = 1.0
    """How much of each is left to be scored."""


def _exact_fit(part: Periodograms, n_samples: Array) -> Array:
    """Return Whittle's log likelihood that the true spectrum would have, by expectation."""
    exponent = Law(part.bins.is_complex, True).exponent
    level = part.logs.mean(axis=1, dtype=float) + np.log(part.unit[:, 0])
    return -exponent * n_samples * (level + np.log(np.pi / exponent) + 1 + np.euler_gamma)


def cepstra_of(part: Periodograms, n_samples: Array) -> Cepstra:
    """Return those of rows that had so many samples."""
    noise = log_noise(part)
    count = part.bins.n_lags - 1
    # By expectation, this is what Wahba's likelihood gives the true spectrum.
    law = Law(part.bins.is_complex, known_noise=True)
    usual = law.log_likelihood(count * LOG_VARIANCE / noise[:, 0], np.zeros(1), count)
    values = part.bins.analyse(part.logs)
    values *= noise**-0.5
    return Cepstra(values, noise, _exact_fit(part, n_samples) - usual)


def adaptive_scores(part: Periodograms, result: Smooth, n_samples: Array) -> Array:
    """Return the log marginal likelihood of the samples for this `result`, by Laplace's method."""
    assert result.errors is not None
    residuals = part.logs - np.log(result.psd)
    excess = residuals.var(axis=1) - LOG_VARIANCE
    misfit = part.bins.size * excess / (2 * log_noise(part)[:, 0])
    return _exact_fit(part, n_samples) - misfit - _PRICE * (result.errors.leverage.sum(axis=1) - 1)


def _scored_power(part: Periodograms) -> Array:
    """Return the squared coefficients in units of their noise, with any that is known of bursts."""
    bins = part.bins
    power = squared_modulus(bins.analyse(part.logs)) / log_noise(part)
    if part.known_bursts:
        # A coefficient is as noisy as an average over its period.
        scales = np.log2(bins.n_lags / np.arange(bins.n_lags).clip(1)).astype(np.int8)
        power /= part.known_bursts.overall().take(scales, axis=1, mode="clip")
    return power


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
        Coefficients(law, _scored_power(part)), tuning, n_fft, refine=refine
    )
    distinct, which = np.unique(shapes, return_inverse=True)
    return bank.windows[distinct], which, alphas


def scores(coefficients: Coefficients, tuning: Tuning, n_fft: int) -> Array:
    """Return each row's log marginal likelihood: under one window, or over all the candidates."""
    if isinstance(tuning, Choice):
        return coefficients.log_likelihood(tuning.variance(coefficients.power.shape[1], n_fft))
    bank, shapes, alphas = _best(coefficients, tuning, n_fft)
    variance = marginal_variance(bank.full_penalties(shapes, n_fft), alphas[:, None])
    return coefficients.log_likelihood(variance) + bank.occam_factors(coefficients)
