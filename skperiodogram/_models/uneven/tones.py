"""Sinusoids among uneven samples, found and fitted in the metric of the background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ..._numerics.fourier import FAINTEST, energy, squared_modulus
from ..._numerics.regression import frequency_step
from ..._numerics.typing import Array
from ..._stages.fourier import InverseCovariance, Sampling
from ..._stages.lines import false_alarm_probability

_DENSITY = 4
# In bins: a tone is compared with so many around it, and with the nearest few.
_WIDE = 32
_NEAR = 4
_LOWEST_BIN = 3
# Bounds the dense fit, in samples times tones.
_BUDGET = 2**21
_MOST = 48
_STEPS = 3
# In bins. Closer tones mimic one that swells, with huge opposite amplitudes.
_APART = 0.75
# So do fringes and aliases, whose samples correlate by more than this.
_ALIKE = 0.9
# Of so many peaks, those whose samples correlate by this much with a tone's are tried in its place.
_RIVALS = 16
_ALIASED = 0.25


@dataclass(frozen=True)
class UnevenTones:
    """A fit of sinusoids and trends: a value for each tone, or a residual for each sample."""

    freqs: Array
    amplitudes: Array
    heights: Array
    """By how much each tone lowers the weighted misfit, halved."""
    residual: Array
    weighted: Array


def _fit(
    y: Array, times: Array, trends: Array, weights: InverseCovariance, freqs: Array
) -> UnevenTones:
    """Refine the frequencies by Gauss-Newton, all together."""
    count = len(freqs)
    centred = 2 * np.pi * (times / times[-1] - 0.5)[:, None]
    for remaining in range(_STEPS * bool(count), -1, -1):
        waves = np.exp(2j * np.pi * np.outer(times, freqs))
        basis = np.hstack([waves.real, -waves.imag, trends])
        weighted = weights(np.column_stack([basis, y]))
        inverse = np.linalg.pinv(basis.T @ weighted[:, :-1], hermitian=True)
        coefficients = inverse @ (basis.T @ weighted[:, -1])
        amplitudes = coefficients[:count] + 1j * coefficients[count : 2 * count]
        rest = weighted @ np.r_[-coefficients, 1]
        if remaining:
            slopes = -(waves * amplitudes).imag * centred
            weighted_basis = weighted[:, :-1]
            projected = weights(slopes) - weighted_basis @ (inverse @ (weighted_basis.T @ slopes))
            freqs = freqs + frequency_step(slopes, projected, rest).clip(-0.3, 0.3) / times[-1]
    spread = inverse.diagonal()[: 2 * count].reshape(2, -1).sum(axis=0)
    return UnevenTones(
        freqs,
        amplitudes,
        np.abs(amplitudes) ** 2 / (spread + FAINTEST),
        y - basis @ coefficients,
        rest,
    )


def _sparseness(sampling: Sampling) -> int:
    """Return the bins that count as one: pauses break each peak into so many fringes."""
    return int(max(min(sampling.n_times / sampling.spans.sum(), sampling.n_times / (4 * _WIDE)), 1))


def _usual(power: Array, sampling: Sampling) -> Array:
    """Return the running median."""
    stride = 2 * _sparseness(sampling)
    medians = ndimage.median_filter(power[::stride], _DENSITY * _WIDE + 1, mode="mirror")
    return medians.repeat(stride)[: len(power)]


def _p_values(sampling: Sampling, power: Array, freqs: Array, heights: Array) -> Array:
    """Judge `heights` against the residual's `power` on the higher of their scales."""
    at = np.rint(freqs * 2 * len(power)).astype(int)
    bin_ = 2 * len(power) / sampling.n_times * _sparseness(sampling)
    p_values = np.zeros(len(freqs))
    for reach in (_NEAR, _WIDE):
        offsets = np.rint(np.r_[-reach:-1, 2 : reach + 1] * bin_).astype(int)
        index = np.abs(at[:, None] + offsets)
        level = power[np.minimum(index, 2 * len(power) - 2 - index).clip(0)].mean(axis=1)
        # Few cells can vouch for a slow tone, whose neighbours are at quite other frequencies.
        count = np.minimum(_WIDE, _NEAR + freqs * sampling.n_times / 2)
        p_values = np.maximum(
            p_values, false_alarm_probability(heights / level, (2, 2 * count), sampling.n_times / 2)
        )
    return p_values


def _best_alias(
    fit: UnevenTones, sampling: Sampling, weights: InverseCovariance, power: Array, contrast: Array
) -> float:
    """Return the frequency that fits best, of the clearest peak and its aliases.

    Each alias stands on a background of its own, so their contrasts do not tell which is the tone.
    """
    plain = squared_modulus(sampling.sums(fit.residual[:, None], _DENSITY)[0]) + FAINTEST**2
    rivals = []
    for curve, heights in ((power, contrast), (plain, plain * (contrast > 0))):
        tops = signal.argrelmax(heights)[0]
        tops = tops[np.argsort(-heights[tops])[:_RIVALS]]
        left, top, right = (np.log(curve[tops + step]) for step in (-1, 0, 1))
        shift = (right - left) / np.maximum(4 * top - 2 * left - 2 * right, FAINTEST)
        rivals.append((tops + shift.clip(-0.5, 0.5)) / (2 * len(power)))
    freqs = np.concatenate([[contrast.argmax() / (2 * len(power))], *rivals])
    waves = np.exp(2j * np.pi * np.outer(sampling.times, freqs))
    likeness = np.maximum(*(np.abs(each @ waves) for each in (waves[:, 0], waves[:, 0].conj())))
    is_alias = likeness > _ALIASED * len(waves)
    waves = waves[:, is_alias]
    basis = np.stack([waves.real, waves.imag], axis=-1)  # (n_samples, n_rivals, 2)
    weighted = weights(basis.reshape(len(waves), -1)).reshape(basis.shape)
    seen = np.einsum("n,nka->ka", fit.weighted, basis)
    inverses = np.linalg.pinv(np.einsum("nka,nkb->kab", basis, weighted), hermitian=True)
    return float(freqs[is_alias][np.einsum("ka,kab,kb->k", seen, inverses, seen).argmax()])


def find_uneven_tones(
    y: Array,
    sampling: Sampling,
    trends: Array,
    weights: InverseCovariance,
    known: Array,
    rate: float,
) -> tuple[UnevenTones, Array]:
    """Return the fit of the trends and of the significant tones, and the tones' p-values.

    `y` has the shape (n_samples,), and `trends` (n_samples, n_trends). The search starts from the
    `known` frequencies, and has this false-alarm `rate`.
    """
    times = sampling.times
    most = min(_MOST, _BUDGET // len(y), len(y) // 8)

    def power_of(fit: UnevenTones) -> Array:
        return squared_modulus(sampling.sums(fit.weighted[:, None], _DENSITY)[0]) + FAINTEST**2

    def judged(fit: UnevenTones, power: Array) -> Array:
        waves = np.exp(2j * np.pi * np.outer(times, fit.freqs))
        sums = np.einsum("nk,nk->k", weights(waves.real), waves.real) + np.einsum(
            "nk,nk->k", weights(waves.imag), waves.imag
        )
        p_values = _p_values(sampling, power, fit.freqs, fit.heights * sums)
        # The later of two tones that have run together is no tone.
        is_close = np.abs(fit.freqs[:, None] - fit.freqs) * times[-1] < _APART
        is_close |= np.abs(waves.conj().T @ waves) > _ALIKE * len(y)
        return np.where(np.tril(is_close, -1).any(axis=1), 1, p_values)

    fit = _fit(y, times, trends, weights, known)
    power = power_of(fit)
    while len(fit.freqs) < most and energy(fit.residual) > FAINTEST**0.5 * energy(y):
        contrast = power / _usual(power, sampling)
        contrast[: _LOWEST_BIN * _DENSITY] = contrast[-_DENSITY:] = 0
        if contrast.max() < np.log(sampling.n_times / rate):
            break
        freq = _best_alias(fit, sampling, weights, power, contrast)
        larger = _fit(y, times, trends, weights, np.append(fit.freqs, freq))
        remaining = power_of(larger)
        # Other tones raise the level, by their own peaks and through the sampling's.
        usual = _usual(remaining, sampling)
        if judged(larger, np.minimum(remaining, 5 * usual))[-1] > np.sqrt(rate):
            break
        fit = larger
        power = remaining
    while len(fit.freqs) and (p_values := judged(fit, power)).max() >= rate:
        fit = _fit(y, times, trends, weights, np.delete(fit.freqs, p_values.argmax()))
        power = power_of(fit)
    return fit, p_values if len(fit.freqs) else np.zeros(0)
