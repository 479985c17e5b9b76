"""The stationary model on uneven samples, without interpolating them.

The samples are weighted by their inverse covariance, which cancels what the sampling would leak,
and then transformed. The same is done to signals that are drawn from the spectrum at the same
times. The ratio corrects the spectrum, and is smoothed as a periodogram is, until nothing changes.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._inference.candidates import Tuning
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Sampler
from ..._numerics.fourier import FAINTEST, energy, squared_modulus
from ..._numerics.typing import Array
from ..._stages.decomposition import Decomposition
from ..._stages.fourier import InverseCovariance, Noise, Sampling
from ..._stages.smoothing import automatic, cepstrum, smooth
from ..._stages.tones import Lines, UnevenTones, find_uneven_tones
from ..estimate import Estimate
from ..log_spectrum import LogSpectrumModel
from ..options import Options
from .loudness import Loudness
from .peaks import with_plain_peaks
from .samples import chance_scatter, merged, without_drift

_MAX_ROUNDS = 24
# Rounds in which tones are looked for, as the background comes into view.
_SEARCHES = 0, 2, 5, 9
# Rounds end when the spectrum changes by less than this many nepers.
_TOLERANCE = 0.02
# Signals are drawn up to this many samples in all, but at least twice and at most so often.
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
# The variance of a log spectrum of which nothing is known: intervals of 25 dB either way.
_UNKNOWN = 9.0
_LEAST_INFORMATION = 0.01
# Beyond half the samples' usual rate, the spectrum starts this low.
_BEYOND = 1e-3
_ENOUGH_DRAWS = 5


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


def _analyse(
    y: Array, times: Array, errors: Array, options: Options
) -> tuple[Decomposition, UnevenTones, Array, Array]:
    """Take samples of unit power; return their analysis, tones, p-values, and excess variance."""
    sampling = Sampling(times)
    rng = np.random.default_rng(_SEED)
    axis = sampling.axis
    n_draws = int(np.clip(_DRAWN_SAMPLES // len(y), 2, _MOST_DRAWS))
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
    return replace(part, periodogram=periodogram[None] + scatter * flat), fit, p_values, doubt


class UnevenModel(LogSpectrumModel):
    """For samples at these `times`, in steps of the output's rate, with errors of size `sigma`."""

    # Rows are solved one by one, so small blocks share them out better.
    block_samples = 2**13

    def __init__(self, options: Options, times: Array, sigma: Array) -> None:
        super().__init__(options, False)
        self.times = times
        self.sigma = sigma

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        parts = []
        doubts = []
        offsets = np.zeros(len(block.values))
        for row in np.flatnonzero(~block.constant()):
            known = slice(None) if block.observed is None else block.observed[row]
            sigma = self.sigma[block.numbers[row] % len(self.sigma), known]
            y, times, errors = merged(block.values[row, known], self.times[known], sigma**2)
            offsets[row] = y.mean() ** 2
            size = block.values[row, known].std()
            y, drift = without_drift((y - y.mean()) / size, times, self.options)
            part, fit, p_values, doubt = _analyse(
                y, times - times[0], errors / size**2, self.options
            )
            phases = np.angle(fit.amplitudes) - 2 * np.pi * fit.freqs * times[0]
            lines = Lines.steady(
                np.zeros(len(phases), int),
                fit.freqs,
                squared_modulus(fit.amplitudes) / 2,
                p_values,
                phases,
            )
            parts.append(
                replace(
                    part,
                    rows=np.array([row]),
                    unit=part.unit * size**2,
                    lines=lines,
                    drift=part.drift + drift,
                )
            )
            doubts.append(Sampler(part.axis, grid.cycles).linear(doubt))
        estimate = self._assemble(parts, offsets, tuning, grid, detailed)
        for part, doubt in zip(parts, doubts, strict=True) if detailed else ():
            for name in ("variance", "bin_variance"):
                estimate.details[name][part.rows] *= doubt
            variance = estimate.details["variance"]
            np.minimum(variance, _UNKNOWN, out=variance)
        return estimate
