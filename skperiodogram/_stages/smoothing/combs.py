"""Combs: the harmonics of a heartbeat over a few periods, or the weak ones of a machine.

No tooth stands out of a periodogram's noise, so smoothing flattens them all. Their regularity does
stand out: it is a peak in the cepstrum of the bins from 0 Hz up.
Roots of the periodogram are used, whose noise is nearly Gaussian.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..._numerics.axis import Axis
from ..._numerics.fourier import energy, single
from ..._numerics.runs import at_columns
from ..._numerics.typing import Array
from ..fourier import Noise
from .averaging import Smooth

# A comb is looked for from 0 Hz up to each of these bins; it fades over the second half of them.
_REACHES = 32 * 2 ** np.arange(8)
# Its depth is fitted octave by octave, and at least every so many bins.
_STRETCH = 128
# The lowest bins hold trends.
_FIRST_BIN = 2
# It has at least this many teeth, at least so many bins apart.
_FEWEST_TEETH = 3
_CLOSEST = 3
# The cepstrum is padded to this many times the reach.
_PADDING = 4
# A comb is followed in part from the first of these many deviations, and wholly from the second.
_SIGMAS = 4.3, 5.0
# That holds up to this reach; a longer one gives noise more tries.
_PLAIN_REACH = 256
# A tooth's shape is made of this many cosines.
_N_COSINES = 12
# The variance of the root of an exponential value, over its squared mean.
_ROOT_NOISE = 4 / np.pi - 1
# A root counts up to this many times the estimate's, and a valley goes down to this share of it.
_CEILING = 3.0
_FLOOR = 0.15
# Leakage fills the valleys, and a tooth may be absent, so this share of the comb's depth is added
# to the deviation.
_MISFIT = 0.5


def _residuals(roots: Array, fade: Array) -> Array:
    """Return the `roots` relative to their mean under the `fade`, less 1."""
    return roots / (np.vecdot(fade, roots) / fade.sum())[:, None] - 1


def _fundamentals(cepstra: Array, lags: Array) -> Array:
    """Return the whole fraction of each row's lag whose multiples have the most in its cepstrum.

    Smoothing keeps the low lags of a comb with wide gaps. What it leaves would pass for a finer
    comb, with teeth in those gaps.
    """
    orders = np.arange(1, _N_COSINES + 1)
    fractions = lags[:, None] / orders
    multiples = np.rint(fractions[..., None] * orders).astype(int)
    inside = multiples < cepstra.shape[1]
    sums = (at_columns(cepstra, np.arange(len(lags)), multiples * inside) * inside).sum(axis=-1)
    return lags / orders[(sums / np.sqrt(inside.sum(axis=-1))).argmax(axis=1)]


def _strongest(roots: Array, fades: Array, least: Array) -> tuple[Array, Array]:
    """Return each row's best comb: its deviations in unit noise, and its teeth per bin.

    A row with no more than its `least` deviations gets no teeth.
    """
    sigmas = np.zeros(len(roots))
    teeth = np.zeros(len(roots))
    for fade in fades:
        reach = np.flatnonzero(fade)[-1] + 1
        fade = fade[:reach]
        size = fft.next_fast_len(_PADDING * reach)
        cepstra = fft.dct(_residuals(roots[:, :reach], fade) * fade, n=size)
        lags = np.arange(2 * _FEWEST_TEETH * size // reach, 2 * size // _CLOSEST)
        # Teeth are sharper than a cosine, which shows at twice the lag.
        second = np.float32(0.5) * (2 * lags < size)
        scores = cepstra.take(lags, axis=1) + second * cepstra.take(2 * lags, axis=1, mode="clip")
        scores /= np.sqrt(2 * _ROOT_NOISE * (fade @ fade) * (1 + second**2))
        allowance = 2 * np.log(max(reach / _PLAIN_REACH, 1))
        best = np.sqrt((scores.max(axis=1).clip(0) ** 2 - allowance).clip(0))
        if (rows := np.flatnonzero(best > np.maximum(sigmas, least))).size:
            teeth[rows] = _fundamentals(cepstra[rows], lags[scores[rows].argmax(axis=1)]) / size / 2
        sigmas = np.maximum(sigmas, best)
    return sigmas, teeth


def _tents(fades: Array) -> Array:
    """Return overlapping weights, (n_tents, n_bins), that add up to the last of the `fades`."""
    bins = np.arange(fades.shape[1])
    tops = np.union1d(_REACHES // 2, bins[_STRETCH::_STRETCH])
    tops = tops[tops <= len(bins) - min(_STRETCH, len(bins) // 2)]
    return np.array([np.interp(bins, tops, each) for each in np.eye(len(tops))]) * fades[-1]


def _shape(roots: Array, teeth: Array, noise: Array, tents: Array) -> tuple[Array, Array]:
    """Fit combs whose depth varies under these `tents`; return them, and their mean squares."""
    lags = np.arange(1, _N_COSINES + 1)[:, None] * teeth[:, None, None]
    cosines = np.cos(2 * np.pi * lags * (np.arange(roots.shape[1]) + 0.5)) * (lags < 0.5)
    means = (tents / tents.sum(axis=1, keepdims=True)).T
    roots = roots[:, None]
    depths = 2 * ((cosines * roots) @ means / (roots @ means) - cosines @ means)
    chance = 2 * _ROOT_NOISE * noise[:, None, None] * energy(means.T)
    # Every cosine peaks at the teeth.
    depths = np.maximum(depths, np.sqrt(chance))
    depths = (depths - chance / depths) @ tents  # (n_rows, n_cosines, n_bins)
    return (depths * cosines).sum(axis=1), (depths**2).sum(axis=1) / 2


def _from_zero(axis: Axis, count: int) -> Array:
    """Return the first bins going up from 0 Hz, and if the signal is complex, those going down."""
    bins = np.arange(count)
    return np.array([bins, axis.n_bins - 1 - bins][: axis.sides])


def with_combs(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` with the combs that the periodogram shows beyond chance, and its new doubt."""
    reaches = np.unique(np.minimum(_REACHES, axis.n_lags))[:, None]
    if reaches[0] < _REACHES[0]:
        return psd, estimate
    bins = np.arange(reaches.max())
    fades = (2 - 2 * bins / reaches).clip(0, 1) * (bins >= _FIRST_BIN)
    least = _SIGMAS[0] * np.sqrt(noise.finest[:, 0])
    for side in _from_zero(axis, len(bins)):
        roots = np.sqrt(periodogram[:, side] / psd[:, side]).clip(0, _CEILING)
        sigmas, teeth = _strongest(single(roots), single(fades), least)
        # Bursts tie neighbouring bins together.
        lag_noise = noise.at(2 * teeth.clip(1 / axis.n_lags)[:, None])[:, 0]
        belief = np.interp(sigmas / np.sqrt(lag_noise), _SIGMAS, (0, 1))
        if not (rows := np.flatnonzero(belief)).size:
            continue
        comb, squares = _shape(roots[rows], teeth[rows], lag_noise[rows], _tents(fades))
        cells = rows[:, None], side
        # Where the estimate follows the data already, it has the teeth that are there.
        share = belief[rows, None] * (1 - estimate.leverage[cells]).clip(0)
        comb *= share
        squares *= share**2
        factor = (1 + comb).clip(_FLOOR) ** 2 / (1 + squares)
        psd = psd.copy()
        psd[cells] *= factor
        variance = estimate.variance.copy()
        variance[cells] += _MISFIT**2 * (4 * squares + np.log(factor) ** 2)
        estimate = replace(estimate, variance=variance)
    return psd, estimate
