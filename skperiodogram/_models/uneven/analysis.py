"""The periodogram of uneven samples, without interpolating them.

The samples are weighted by their inverse covariance, which cancels what the sampling would leak,
and then transformed. The same is done to signals that are drawn from the spectrum at the same
times. The ratio corrects the spectrum, and is smoothed as a periodogram is, until nothing changes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import FAINTEST, energy, squared_modulus
from ..._numerics.typing import Array
from ..._stages.decomposition import Decomposition
from ..._stages.fourier import InverseCovariance, Noise, Sampling
from ..._stages.smoothing import automatic, cepstrum, smooth
from ..._stages.tones import Lines, UnevenTones, find_uneven_tones
from ..options import Options
from .loudness import Loudness
from .peaks import with_plain_peaks
from .samples import chance_scatter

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
    part: Decomposition
    tones: UnevenTones
    p_values: Array
    doubt: Array
    """The factor by which the sampling raises the variance in each bin."""
    psd: Array
    noise: Array
    """These two model what the tones leave: a density, and each sample's own variance."""


def _decomposition(
    sampling: Sampling, periodogram: Array, information: Array, loudness: Loudness
) -> Decomposition:
    """Present a corrected periodogram to the steps that smooth one."""
    axis = sampling.axis
    one = np.ones((1, 1))
    starts = np.unique(np.arange(_BANDS) * axis.n_bins // _BANDS)
    sizes = np.diff(starts, append=axis.n_bins)
    levels = np.minimum(sizes / np.add.reduceat(information, starts), _MOST_CAUTION) * (
        2 * axis.n_lags / sampling.n_times
    )
    table = (levels[None, :, None] * loudness.excess_noise(axis.n_bins.bit_length() + 1)).astype(
        np.float32
    )
    noise = Noise(sizes, table, np.zeros((1, len(sizes))))
    first = np.zeros(1, int)
    return Decomposition(
        first,
        first,
        sampling.n_times,
        1,
        len(sampling.times),
        axis,
        one,
        Lines.none(),
        0 * one,
        periodogram[None],
        0 * one,
        noise,
        one,
    )


def _smoothed(part: Decomposition) -> Array:
    data = cepstrum(part.axis, part.periodogram, part.noise, 1, prewhiten=True)
    return np.exp(smooth(data, automatic(part.axis), adaptive=True).log_psd + data.log_scale)[0]


def analyse(y: Array, sampling: Sampling, errors: Array, options: Options) -> Analysis:
    """Take apart samples of about unit power, whose `errors` are variances."""
    times = sampling.times
    rng = np.random.default_rng(_SEED)
    axis = sampling.axis
    n_draws = int(np.clip(_DRAWN_SAMPLES // max(len(y), sampling.n_times // 8), 2, _MOST_DRAWS))
    phases = np.exp(2j * np.pi * rng.random((n_draws, axis.n_bins)))
    jitter = rng.standard_normal((len(y), n_draws))
    trends = np.vander(times / times[-1] - 0.5, 1 + (options.detrend == "linear"))
    # White scatter of unit variance has this density: dense samples put some beyond the band.
    flat = min(sampling.n_times / len(y), 1)
    width = max(_AVERAGED // n_draws, axis.n_bins // 256) | 1
    # Power beyond half the usual rate must be asked for by the data, or aliases would share it.
    step = max(min(np.median(np.diff(times)), np.diff(times).mean()), 1)
    psd = step * np.where(axis.centres * step < 0.5, 1, _BEYOND)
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
                y, sampling, trends, weights, freqs, options.line_rate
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
        part = _decomposition(sampling, psd * power[0] / response + FAINTEST, information, loudness)
        new = np.maximum(_smoothed(part), _HIDDEN * scatter * flat)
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
    doubt = 1 + (1 / information - 1) * (psd / (psd + scatter * flat)) ** 2
    columns -= trends @ np.linalg.lstsq(trends, columns)[0]
    periodogram = with_plain_peaks(part.periodogram[0], drawn_from, sampling, columns)
    part = replace(part, periodogram=periodogram[None] + scatter * flat)
    return Analysis(part, fit, p_values, doubt, psd, scatter + errors)
