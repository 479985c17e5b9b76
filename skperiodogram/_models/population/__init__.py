"""The coefficients are those of the log spectrum's departure from what `fit` saw.

1. `periodograms` gives each row's, tones and all, in two FFTs.
2. `sums` adds up, for each channel, what their logs say.
3. `prior` turns the sums into a prior: a mean, a few modes, and the bins that vary alone.
4. `posterior` fits all rows under those priors at once, with the window on what is left.
5. `revision` holds each row to its data (`fidelity`), moves it a little towards the training rows
   that are like it (`kinds`), and mixes its periodogram in (`own_share`).

No row is searched for lines, unless its details are asked for.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Evidence, Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler, half_grid_size
from ..._numerics.fourier import SILENCE
from ..._numerics.typing import Array
from ..base import Model, Statistics
from ..estimate import Estimate, Mismatches
from ..log_spectrum import LogSpectrumModel
from ..options import Options
from ..reading import Diagnostics
from ..sample import Sample
from .by_channel import ByChannel
from .details import add_offsets, blank, describe, list_lines
from .fidelity import reach
from .format_3 import Format3Model, is_format_3, migrated
from .kinds import Kinds
from .periodograms import Periodograms, periodograms
from .posterior import Posterior, Smoother
from .prior import Moments, Prior, unblurring
from .revision import Revision, kinds_in
from .sums import Sums
from .traits import surprise

# Smoothers are kept for so many lengths and windows.
_KEPT_SMOOTHERS = 8


class _Fit(NamedTuple):
    part: Periodograms
    posterior: Posterior
    places: ByChannel


def _left_over(known: list[Moments | None], new: list[Moments | None], plain: Evidence) -> Evidence:
    """Return what the `known` channels leave of the `new` rows, for the window to explain.

    As far as a prior is not trusted, that is their `plain` evidence, and each row finds its own.
    """
    pairs = [(each, rows) for each, rows in zip(known, new, strict=True) if each and rows]
    total = sum(rows.count for rows in new if rows)
    shares = np.array([each.trust * rows.count / total for each, rows in pairs])
    if not shares.any():
        return plain
    power = shares @ [each.leaves(rows) for each, rows in pairs]
    power += (1 - shares.sum()) * plain.lag_power / np.maximum(plain.lag_counts, 1)
    return Evidence.of_mean(plain.law, power, plain.n_rows)


class PopulationModel(LogSpectrumModel):
    """The stationary model, with a prior for each channel of training signals of this `shape`."""

    block_samples = 2**18

    def __init__(self, options: Options, is_complex: bool, shape: tuple[int, ...]) -> None:
        super().__init__(options, is_complex)
        self.axis = Axis(half_grid_size(shape[-1]), is_complex)
        n_channels = math.prod(shape[:-1])
        Sums.check_size(n_channels, self.axis)
        self.priors: list[Prior | None] = [None] * n_channels
        self._traits = np.zeros((n_channels, 3, self.axis.n_bins + 1))
        self._smoothers: dict[tuple[Axis, bytes], Smoother] = {}
        self._sample: Sample | None = None
        self._kinds: Kinds | None = None
        self._prepared: dict[bytes, Model] = {}

    def statistics(
        self, block: Block, subsets: Sequence[Array | slice]
    ) -> tuple[list[Statistics], Mismatches]:
        parts = list(periodograms(block, self.options, diagnostics := Diagnostics()))
        statistics = []
        for rows in subsets:
            channels = np.full(len(block.values), -1)
            sums = Sums.zeros(len(self.priors), self.axis)
            channels[rows] = block.numbers[rows] % len(self.priors)
            for part in parts:
                sums.add_rows(part, channels[part.rows], self.axis)
            law = Law(self.is_complex, known_noise=True)
            noise = Evidence.of_mean(law, np.ones(self.axis.n_lags), int((channels >= 0).sum()))
            statistics.append(Statistics(noise, vars(sums)))
        # The first subset has all the rows. The others only serve to compare windows.
        if samples := [self._sampled(part) for part in parts if part.axis == self.axis]:
            statistics[0] = replace(statistics[0], sample=reduce(add, samples))
        return statistics, diagnostics.mismatches

    def _sampled(self, part: Periodograms) -> Sample:
        places = ByChannel(part.numbers, len(self.priors))
        logs = part.logs - part.logs.mean(axis=1, keepdims=True)
        return Sample.of(places.spread(logs, 0), places.spread(part.noise, 1), places.present)

    def migrated(self, statistics: Statistics) -> Statistics:
        if statistics.sums is None or not is_format_3(statistics.sums):
            return statistics
        return replace(statistics, sums=vars(migrated(statistics.sums, self.axis)))

    def _moments(self, statistics: Statistics) -> list[Moments | None]:
        sums = Sums(**statistics.sums or {})
        return [
            Moments(sums, at, self.axis) if sums.count[at] else None
            for at in range(len(self.priors))
        ]

    def learned_from(self, statistics: Statistics) -> tuple[Model, Evidence]:
        if statistics.sums and is_format_3(statistics.sums):
            return Format3Model(self.options, self.axis, statistics.sums), statistics.evidence
        model = copy(self)
        model._smoothers = {}
        model._sample = statistics.sample
        model._prepared = {}
        model._traits = Sums(**statistics.sums or {}).traits
        moments = self._moments(statistics)
        model.priors = [each.prior() if each else None for each in moments]
        return model, _left_over(moments, moments, statistics.evidence)

    def held_out(self, train: Statistics, test: Statistics) -> tuple[Evidence, Evidence]:
        known = self._moments(train)
        new = self._moments(test)
        return _left_over(known, known, train.evidence), _left_over(known, new, test.evidence)

    def _smoother(self, axis: Axis, choice: Choice) -> Smoother:
        weights = self.weights(choice, axis.n_lags)
        if (smoother := self._smoothers.get(key := (axis, weights.tobytes()))) is None:
            priors = [
                each.moved(self.axis, axis) if each else Prior.flat(axis) for each in self.priors
            ]
            smoother = Smoother(priors, axis, weights)
            self._smoothers = dict([*self._smoothers.items(), (key, smoother)][-_KEPT_SMOOTHERS:])
        return smoother

    def prepared(self, tuning: Tuning) -> Model:
        assert isinstance(tuning, Choice)
        if not self._sample or not self.options.adaptive:
            return self
        key = self.weights(tuning, self.axis.n_lags).tobytes()
        if (known := self._prepared.get(key)) is not None:
            return known
        model = copy(self)
        model._kinds = kinds_in(self._sample, model._smoother(self.axis, tuning))
        model._sample = None
        model._prepared = {}
        self._prepared = {key: model}
        return model

    def _fits(
        self, block: Block, tuning: Tuning, diagnostics: Diagnostics, *, adaptive: bool
    ) -> Iterator[_Fit]:
        assert isinstance(tuning, Choice)
        for part in periodograms(block, self.options, diagnostics):
            smoother = self._smoother(part.axis, tuning)
            places = ByChannel(part.numbers, len(self.priors))
            logs = places.spread(part.logs, smoother.mean)
            noise = places.spread(part.noise, 1)
            yield _Fit(part, Posterior.of(smoother, logs, noise, adaptive=adaptive), places)

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        assert isinstance(tuning, Choice)
        estimate = blank(len(block.values), grid, tuning, detailed=detailed)
        diagnostics = Diagnostics()
        adaptive = self.options.adaptive
        for part, posterior, places in self._fits(block, tuning, diagnostics, adaptive=adaptive):
            smoother = posterior.smoother
            bin_noise = places.spread(part.bin_noise, 1)
            revision = Revision.of(
                posterior, bin_noise, self._kinds if part.axis == self.axis else None
            )
            psd = places.gather(revision.psd)
            estimate.psd[part.rows] = part.on_grid(psd, grid)
            if detailed:
                leverage, kept_noise = map(places.gather, revision.leverages())
                doubt, mean = (each[places.channels, 0] for each in (smoother.doubt, smoother.mean))
                doubt += reach(psd, part.power, part.bin_noise, mean, part.axis)
                describe(estimate, part, leverage, kept_noise, doubt, grid)
        offsets = self._kept(diagnostics.offsets)
        if detailed:
            list_lines(
                estimate,
                self._decompositions(block, Diagnostics()),
                offsets,
                diagnostics.starts,
                grid,
            )
        if detailed or offsets.any():
            add_offsets(estimate, offsets, grid)
        return replace(estimate, mismatches=diagnostics.mismatches, set_aside=diagnostics.set_aside)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        scores = np.zeros(len(block.values))
        levels = np.full(len(block.values), np.log(SILENCE))
        for part, posterior, places in self._fits(block, tuning, Diagnostics(), adaptive=False):
            scores[part.rows] = places.gather(posterior.log_evidence)
            scores[part.rows] -= surprise(part, places.channels, self._traits, self.axis)
            levels[part.rows] = part.logs.mean(axis=1, dtype=float) + np.log(part.unit[:, 0])
        channels = block.numbers % len(self.priors)
        for channel in np.unique(channels):
            at = channels == channel
            if (known := self.priors[channel]) is None:
                # It was silent throughout the training.
                scores[at] = np.log(SILENCE) - levels[at]
            else:
                scores[at] += stats.norm.logpdf(levels[at], known.level, known.level_variance**0.5)
        return scores

    def summary(self, grid: Grid) -> tuple[Array, Array]:
        """Return each channel's typical PSD, and its modes in decibels, padded with zeros."""
        sampler = Sampler.from_edges(self.axis, grid.cycles)
        n_modes = max((len(prior.modes) for prior in self.priors if prior), default=0)
        means = np.full((len(self.priors), grid.size), SILENCE)
        modes = np.zeros((len(self.priors), n_modes, grid.size))
        for channel, prior in enumerate(self.priors):
            if prior is not None:
                level = np.exp(prior.level + np.euler_gamma) * grid.density_scale
                shape = np.exp(prior.mean) * unblurring(prior.mean, self.axis)
                means[channel] = level * sampler.keeping_power(shape)
                modes[channel, : len(prior.modes)] = 10 / np.log(10) * sampler.linear(prior.modes)
        return means, modes
