"""The coefficients are those of the log spectrum's departure from what `fit` saw.

1. `sums` adds up, for each channel, what its rows' log periodograms say.
2. `prior` turns the sums into a prior: a mean, a few modes, and the bins that vary alone.
3. `posterior` fits a row under that prior, with the window on what is left.
4. `own_features` gives the row back, band by band, whatever it has of its own.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import stats

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Evidence
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler, half_grid_size
from ..._numerics.fourier import SILENCE
from ..._numerics.typing import Array
from ..._stages.decomposition import Decomposition
from ..._stages.smoothing import Smooth, Windowing, automatic
from ..base import Statistics
from ..estimate import Mismatches
from ..log_spectrum import LogSpectrumModel, smooth_background
from ..options import Options
from ..reading import Diagnostics
from .own_features import own_share
from .posterior import Posterior, posterior, unblurred
from .prior import Moments, Prior
from .sums import LOG_NOISE, Sums, logs_of


@dataclass(frozen=True)
class _Released(Windowing):
    """Each row's own window, as far as the shared one has gone over to serve the learned prior."""

    trust: Array

    def take(self, rows: Array) -> Windowing:
        return replace(self, trust=self.trust[rows])

    def choose(self, power: Array, *, rough: bool = False) -> tuple[Array, Array]:
        shared, labels = super().choose(power)
        own = automatic(self.axis).choose(power, rough=rough)[0]
        return shared + self.trust * (own - shared), labels


def _left_over(known: list[Moments | None], new: list[Moments | None], plain: Evidence) -> Evidence:
    """Return what the `known` channels leave of the `new` rows, for the window to explain.

    As far as a prior is not trusted, that is their `plain` evidence: the rows are on their own.
    """
    pairs = [(each, rows) for each, rows in zip(known, new, strict=True) if each and rows]
    total = sum(rows.count for rows in new if rows)
    shares = np.array([each.trust * rows.count / total for each, rows in pairs])
    if not shares.any():
        return plain
    power = shares @ [each.leaves(rows) for each, rows in pairs]
    power += (1 - shares.sum()) * plain.lag_power / np.maximum(plain.lag_counts, 1)
    return Evidence.of_mean(plain.law, np.maximum(power, 0), plain.n_rows)


class PopulationModel(LogSpectrumModel):
    """The stationary model, with a prior for each channel of training signals of this `shape`."""

    def __init__(self, options: Options, is_complex: bool, shape: tuple[int, ...]) -> None:
        super().__init__(options, is_complex)
        self.axis = Axis(half_grid_size(shape[-1]), is_complex)
        n_channels = math.prod(shape[:-1])
        Sums.check_size(n_channels, self.axis)
        self.priors: list[Prior | None] = [None] * n_channels

    def statistics(
        self, block: Block, subsets: Sequence[Array | slice]
    ) -> tuple[list[Statistics], Mismatches]:
        diagnostics = Diagnostics()
        statistics = []
        parts = self._decompositions(block, diagnostics)
        coefficients = self._coefficients(block, parts)
        for rows in subsets:
            channels = np.full(len(block.values), -1)
            sums = Sums.zeros(len(self.priors), self.axis)
            channels[rows] = block.numbers[rows] % len(self.priors)
            for part in parts:
                sums.add_rows(part, channels[part.rows], self.axis)
            statistics.append(Statistics(Evidence.of(coefficients.take(rows)), vars(sums)))
        return statistics, diagnostics.mismatches

    def _moments(self, statistics: Statistics) -> list[Moments | None]:
        sums = Sums(**statistics.sums or {})
        return [
            Moments(sums, at, self.axis) if sums.count[at] else None
            for at in range(len(self.priors))
        ]

    def learned_from(self, statistics: Statistics) -> tuple[Self, Evidence]:
        model = copy(self)
        moments = self._moments(statistics)
        model.priors = [each.prior() if each else None for each in moments]
        return model, _left_over(moments, moments, statistics.evidence)

    def held_out(self, train: Statistics, test: Statistics) -> tuple[Evidence, Evidence]:
        known = self._moments(train)
        new = self._moments(test)
        return _left_over(known, known, train.evidence), _left_over(known, new, test.evidence)

    def _posteriors(
        self, part: Decomposition, choice: Choice
    ) -> Iterator[tuple[Array, Prior, Posterior]]:
        """Yield the rows of each channel that has a prior, the prior, and their fit."""
        channels = part.numbers % len(self.priors)
        logs = np.log(part.periodogram)
        weights = self.weights(choice, part.axis.n_lags)
        noise = part.broad_noise.astype(float)
        for channel in np.unique(channels):
            if (prior := self.priors[channel]) is not None:
                rows = np.flatnonzero(channels == channel)
                prior = prior.moved(self.axis, part.axis)
                yield rows, prior, posterior(prior, part.axis, logs[rows], noise[rows], weights)

    def _background(self, part: Decomposition, tuning: Tuning) -> tuple[Array, Smooth]:
        assert isinstance(tuning, Choice)
        trust = np.array([prior.trust if prior else 0 for prior in self.priors], np.float32)
        axis = part.axis
        trust = trust[part.numbers % len(self.priors), None]
        psd, alone = smooth_background(
            part, _Released(tuning, axis, self.options.n_fft, trust), self.options
        )
        leverage, variance = (
            np.broadcast_to(each, part.periodogram.shape).astype(float)
            for each in (alone.leverage, alone.variance)
        )
        sampler = Sampler(axis, part.grid.freqs)
        noise = part.broad_noise
        for rows, prior, fit in self._posteriors(part, tuning):
            periodogram = part.periodogram[rows]
            own = alone.log_psd[rows].astype(float)
            own += np.log((periodogram / np.exp(own)).mean(axis=1, keepdims=True))
            gap = fit.log_psd - own
            saving = (gap + periodogram * (np.exp(-fit.log_psd) - np.exp(-own))) / noise[rows]
            share = prior.trust * (1 - own_share(axis, saving, leverage[rows] - fit.leverage))
            # The log of an average is low by half its variance.
            learned = np.exp(fit.log_psd + fit.leverage / 2)
            learned = unblurred(learned, axis, np.exp(prior.log_gain), part.noise.finest[rows])
            psd[rows] *= (sampler.keeping_power(learned) / psd[rows]) ** sampler.linear(share)
            leverage[rows] += share * (fit.leverage - leverage[rows])
            # The stand-alone variance has yet to be raised for the samples that were imputed.
            doubt = (fit.variance + (1 - share) * gap**2) / part.inflation[rows]
            variance[rows] += share * (doubt - variance[rows])
        return psd, replace(alone, leverage=leverage, variance=variance)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        assert isinstance(tuning, Choice)
        scores = np.zeros(len(block.values))
        levels = np.full(len(block.values), np.log(SILENCE))
        for part in self._decompositions(block, Diagnostics()):
            logs = logs_of(part)
            levels[part.rows] = logs.level
            for rows, prior, fit in self._posteriors(part, tuning):
                # A line that is lower than the noise of the logs may as well be there as not.
                surprise = (logs.lines[rows] - prior.lines) ** 2 / (prior.line_variance + LOG_NOISE)
                scores[part.rows[rows]] = fit.log_evidence - surprise.sum(axis=1) / 2
        channels = block.numbers % len(self.priors)
        for channel in np.unique(channels):
            if (known := self.priors[channel]) is not None:
                at = channels == channel
                deviation = known.level_variance**0.5
                scores[at] += stats.norm.logpdf(levels[at], known.level, deviation)
        return scores

    def summary(self, grid: Grid) -> tuple[Array, Array]:
        """Return each channel's typical PSD, and its modes in decibels, padded with zeros."""
        sampler = Sampler(self.axis, grid.cycles)
        n_modes = max((len(prior.modes) for prior in self.priors if prior), default=0)
        means = np.full((len(self.priors), grid.size), SILENCE)
        modes = np.zeros((len(self.priors), n_modes, grid.size))
        for channel, prior in enumerate(self.priors):
            if prior is not None:
                level = np.exp(prior.level + np.euler_gamma) * grid.density_scale
                means[channel] = level * sampler.keeping_power(np.exp(prior.mean + prior.lines))
                modes[channel, : len(prior.modes)] = 10 / np.log(10) * sampler.linear(prior.modes)
        return means, modes
