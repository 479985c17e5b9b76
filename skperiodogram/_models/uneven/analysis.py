"""The periodogram of uneven samples, without interpolating them.

The samples are weighted by their inverse covariance, which cancels what the sampling would leak,
and then transformed. The same is done to signals that are drawn from the spectrum at the same
times. The ratio corrects the spectrum, and is smoothed as a periodogram is, until nothing changes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import FAINTEST, energy, single, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Bursts, InverseCovariance, Periodograms, Sampling
from ..._stages.smoothing import DEFAULT_WINDOWS, smooth
from ..options import Options
from .loudness import Loudness
from .peaks import with_plain_peaks
from .samples import chance_scatter
from .tones import UnevenTones, find_uneven_tones

_MAX_ROUNDS = 24
# Rounds in which tones are looked for, as the background comes into view.
_SEARCHES = 0, 2, 5, 9
# Rounds end when the spectrum changes by less than this many nepers.
_TOLERANCE = 0.02
# Signals are drawn up to this many samples in all, but at least twice and at most so often.
# Eight steps of a pause cost as much as a sample.
_DRAWN_SAMPLES = 2**16
_MOST_DRAWS = 32
# Draws are seeded: the same samples always give the same spectrum.
_SEED = 0
# What they show is averaged over so many values.
_AVERAGED = 256
# White scatter starts at this share of the power, and stays above the kernel's error.
_FIRST_SCATTER = 0.03
_LEAST_SCATTER = 1e-8
# Under the scatter the spectrum cannot be seen, and would sink without end; it stops at this share.
_HIDDEN = 0.1
# Where the sampling says little, smoothing takes the noise as up to so much higher, band by band.
# Any more would cost detail in the other bands too.
_MOST_CAUTION = 2.0
_BANDS = 16
_LEAST_INFORMATION = 0.01
# Beyond half the samples' usual rate, the spectrum starts this low.
_BEYOND = 1e-3
_ENOUGH_DRAWS = 5


class Analysis(NamedTuple):
    part: Periodograms
    tones: UnevenTones
    p_values: Array
    psd: Array
    noise: Array
    """These two model what the tones leave: a density, and each sample's own variance."""


def _periodograms(
    sampling: Sampling, power: Array, information: Array, loudness: Loudness
) -> Periodograms:
    """Present a corrected periodogram to the steps that smooth one."""
    bins = sampling.bins
    one = np.ones((1, 1))
    dof = ndimage.uniform_filter1d(information, bins.size // _BANDS | 1).clip(1 / _MOST_CAUTION)
    dof *= sampling.n_times / bins.n_fft
    table = single(loudness.excess_noise(bins.size.bit_length() + 1))
    bursts = Bursts(np.ones(1, int), table[None, None])
    rows = np.zeros(1, int)
    return Periodograms(rows, bins, one, power[None], single(dof[None]), one, one, None, bursts)


def analyse(y: Array, sampling: Sampling, errors: Array, options: Options) -> Analysis:
    """Take apart samples of about unit power, whose `errors` are variances."""
    times = sampling.times
    rng = np.random.default_rng(_SEED)
    bins = sampling.bins
    n_draws = int(np.clip(_DRAWN_SAMPLES // max(len(y), sampling.n_times // 8), 2, _MOST_DRAWS))
    phases = np.exp(2j * np.pi * rng.random((n_draws, bins.size)))
    jitter = rng.standard_normal((len(y), n_draws))
    trends = np.vander(times / times[-1] - 0.5, 1 + (options.detrend == "linear"))
    # White scatter of unit variance has this density: dense samples put some beyond the band.
    flat = min(sampling.n_times / len(y), 1)
    width = max(_AVERAGED // n_draws, bins.size // 256) | 1
    # Power beyond half the usual rate must be asked for by the data, or aliases would share it.
    step = max(min(np.median(np.diff(times)), np.diff(times).mean()), 1)
    psd = step * np.where(bins.cycles * step < 0.5, 1, _BEYOND)
    scatter = _FIRST_SCATTER
    freqs = np.zeros(0)

    loudness = Loudness(sampling, np.ones(len(y)))

    def blurred(values: Array) -> Array:
        return np.maximum(ndimage.uniform_filter1d(values, width), FAINTEST)

    for index in range(_MAX_ROUNDS):
        # 1. The weights of the current spectrum, and the tones that stand out of it.
        noise = scatter + errors
        weights = InverseCovariance(sampling, psd, noise)
        if index in _SEARCHES:
            fit, p_values = find_uneven_tones(
                y, sampling, trends, weights, freqs, options.false_alarm_rate
            )
            freqs = fit.freqs

        # 2. The samples and the draws go the same way.
        white = loudness.modulate(phases)
        signals = sampling.draw(np.sqrt(psd) * white)
        columns = np.column_stack(
            [fit.residual, signals + np.sqrt(scatter * loudness.values + errors)[:, None] * jitter]
        )
        weighted = weights(np.column_stack([columns, trends]))
        weighted, along = weighted[:, : 1 + n_draws], weighted[:, 1 + n_draws :]
        weighted -= along @ np.linalg.solve(trends.T @ along, trends.T @ weighted)
        sums = sampling.sums(weighted) / (weights.gain * np.sqrt(psd))
        power = squared_modulus(sums)
        # The share of a draw's transform that comes from its own frequency.
        own = (sums[1:] * white.conj()).real.mean(axis=0)
        response = power[1:].mean(axis=0)
        # A sharp peak is passed better than the bins beside it, and there a few draws show that.
        is_clear = 2 * own**2 > response * squared_modulus(white).mean(axis=0)
        response = np.where(is_clear & (n_draws >= _ENOUGH_DRAWS), response, blurred(response))
        own = ndimage.uniform_filter1d(own, width)
        information = np.clip(
            own.clip(0) ** 2 / blurred(response) / squared_modulus(white).mean(),
            _LEAST_INFORMATION,
            1,
        )

        # 3. Their ratio corrects the scatter and the spectrum.
        part = _periodograms(sampling, psd * power[0] / response + FAINTEST, information, loudness)
        new = smooth(part, *DEFAULT_WINDOWS, None, bins.n_fft).psd[0].clip(_HIDDEN * scatter * flat)
        loudness = loudness.corrected(weighted)
        misfits = energy(weighted.T)
        scatter *= np.clip(misfits[0] / misfits[1:].mean(), 0.1, 10)
        scatter = max(scatter, _LEAST_SCATTER * new.mean(), chance_scatter(fit.residual, errors))
        steps = np.log((new + scatter * flat) / (psd + scatter * flat))
        change = np.sqrt(np.mean(steps**2))
        drawn_from = psd
        psd = new
        if change < _TOLERANCE and index > _SEARCHES[-2]:
            break
    # The scatter is white, and well known even where it hides the rest.
    overdispersion = 1 + (1 / information - 1) * (psd / (psd + scatter * flat)) ** 2
    columns -= trends @ np.linalg.lstsq(trends, columns)[0]
    periodogram = with_plain_peaks(part.power[0], drawn_from, sampling, columns)
    part = replace(
        part, power=periodogram[None] + scatter * flat, overdispersion=single(overdispersion[None])
    )
    return Analysis(part, fit, p_values, psd, scatter + errors)
