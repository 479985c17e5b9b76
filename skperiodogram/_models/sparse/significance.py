"""Which fitted sinusoids are real, and whether they leave white noise."""

import numpy as np
from scipy import special

from ..._numerics.fourier import squared_modulus
from ..._numerics.regression import RIDGE, Regression, at_frequencies, fit_sinusoids
from ..._numerics.typing import Array
from ..._stages.lines import false_alarm_probability

# Lines closer than this many bins can stand in for each other, so testing one refits the other.
_NEIGHBOURHOOD = 2.0
# At most so many are refitted.
_REFITTED = 8
# So many pairs of neighbours are a band of noise, which no amount of fitting will turn into lines.
_CONTINUUM = 20
# Noise below this share of the power is rounding error.
_NOISE_FLOOR = 1e-20
# The residual is not white if its first correlations are this improbable.
_WHITENESS_LAGS = 8
_WHITENESS_LEVEL = 1e-5
# Coloured noise breaks into many lines of every strength, down to the weakest detectable, and a
# true comb does not: this many under this signal-to-noise ratio are taken for the former.
_MANY_LINES = 6
_MARGINAL_SNR = 40.0
# Opposite tones a fifth of a bin apart hide all but 1/15 of their power; more mimics a decay.
_MAX_CANCELLATION = 30.0


def noise_of(fit: Regression) -> float:
    """Return the noise variance of a signal scaled to a peak of 1."""
    return max(fit.misfit * (1 if fit.is_real else 2) / max(fit.degrees, 1), _NOISE_FLOOR)


def p_value(gain: Array, fit: Regression) -> Array:
    """Return the p-value of a line of `fit` whose removal would raise the misfit by `gain`."""
    sides = 1 + fit.is_real
    degrees = 2, max(fit.degrees, 1)
    noise = max(noise_of(fit), fit.own_error)
    return false_alarm_probability(gain / sides / noise, degrees, len(fit.residual) / sides)


def _gains(fit: Regression) -> Array:
    """Return how much the misfit rises without each line, if the others keep their frequencies."""
    spread = fit.inverse_gram.diagonal().real[: len(fit.freqs)]
    return (1 + fit.is_real) * squared_modulus(fit.amplitudes) / spread


def sifted(x: Array, times: Array, fit: Regression, rate: float) -> tuple[Regression, Array]:
    """Do as `pruned` does, but leave the frequencies where they are."""
    while (failed := (p_values := p_value(_gains(fit), fit)) >= rate).any():
        weakest = np.argsort(_gains(fit))[: (failed.sum() + 1) // 2]
        fit = at_frequencies(x, times, np.delete(fit.freqs, weakest), fit.constant)
    return fit, p_values


def _gain_after_refit(times: Array, fit: Regression, line: int, bins: Array) -> float:
    """Return how much the misfit rises without a line, once those nearest to it have moved."""
    near = np.argsort(bins, kind="stable")[:_REFITTED]
    far = np.setdiff1d(np.arange(len(bins)), near)
    whole = fit.basis @ fit.coefficients
    fixed = fit.basis[:, far] @ fit.amplitudes[far]
    rest = fit.residual + ((whole - 2 * fixed).real if fit.is_real else whole - fixed)
    rival = fit_sinusoids(rest, times, fit.freqs[near[near != line]], constant=fit.constant)
    return max(rival.misfit - fit.misfit, 0)


def is_continuum(freqs: Array, n_times: int) -> bool:
    """Tell whether candidates lie so thickly that they can only stand for coloured noise."""
    gaps = np.diff(np.sort(freqs)) * n_times
    return bool(np.sum(gaps < _NEIGHBOURHOOD) >= _CONTINUUM)


def pruned(x: Array, times: Array, fit: Regression, rate: float) -> tuple[Regression, Array]:
    """Drop lines, weakest first, until all are significant; return their p-values too."""
    while True:
        freqs = fit.freqs
        count = len(fit.freqs)
        gains = _gains(fit)
        bins = np.abs((freqs - freqs[:, None] + 0.5) % 1 - 0.5) * (np.ptp(times) + 1)
        neighbours = (bins < _NEIGHBOURHOOD) & ~np.eye(count, dtype=bool)
        weakest = ~(neighbours & (gains < gains[:, None])).any(axis=1)
        failed = weakest & (p_value(gains, fit) >= rate)
        if not failed.any():
            for line in np.flatnonzero(weakest & neighbours.any(axis=1)):
                gains[line] = _gain_after_refit(times, fit, int(line), bins[line])
            failed = weakest & (p_value(gains, fit) >= rate)
        if not failed.any():
            return fit, p_value(gains, fit)
        fit = fit_sinusoids(x, times, freqs[~failed], constant=fit.constant)


def is_white(residual: Array, fit: Regression) -> bool:
    """Apply Box and Pierce's test; `residual` is zero in the gaps."""
    if noise_of(fit) < RIDGE:
        # What is left is the rounding of the samples or of the fit, whose colour means nothing.
        return True
    lags = range(1, min(_WHITENESS_LAGS + 1, len(residual)))
    values = 2 - fit.is_real
    products = np.array([np.vdot(residual[lag:], residual[:-lag]) for lag in lags])
    statistic = values * squared_modulus(products / noise_of(fit)).sum() / len(fit.residual)
    return bool(special.chdtrc(values * len(lags), statistic) > _WHITENESS_LEVEL)


def line_powers(fit: Regression) -> Array:
    power = squared_modulus(fit.amplitudes)
    if not fit.is_real:
        return power
    # Within half a bin of 0 or Nyquist a tone merges with its image, and only its samples count.
    merged = np.abs((2 * fit.freqs + 0.5) % 1 - 0.5) * len(fit.residual) < 1
    samples = 2 * (fit.basis[:, : len(power)] * fit.amplitudes).real
    return np.where(merged, samples.var(axis=0), 2 * power)


def joint_power(fit: Regression) -> float:
    samples = fit.basis @ fit.coefficients
    return float(samples.var() if fit.constant else squared_modulus(samples).mean())


def is_crowded(fit: Regression, most: int) -> bool:
    if line_powers(fit).sum() > _MAX_CANCELLATION * joint_power(fit):
        return True
    snr = len(fit.residual) * squared_modulus(fit.amplitudes) / noise_of(fit)
    return bool(np.sum(snr < _MARGINAL_SNR) >= _MANY_LINES or len(snr) >= max(most, _MANY_LINES))
