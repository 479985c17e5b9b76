"""The coefficients are those of the log spectrum's departure from what `fit` saw.

1. `periodograms` gives each row's, tones and all, in two or three FFTs.
2. `sums` adds up, for each channel, what their logs say.
3. `prior` turns the sums into a prior: a mean, a few modes, and the bins that vary alone.
4. `posterior` fits all rows under those priors at once, with the window on what is left.
5. `revision` moves each row a little towards the training rows that are like it (`kinds`), and
   holds it to its data (`fidelity`).

`span` says which frequencies are fitted together.

No row is searched for lines, unless its details are asked for.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy import stats

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Evidence, Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE
from ..._numerics.typing import Array
from ..base import Model, Statistics
from ..estimate import Estimate, Mismatches
from ..log_spectrum import LogSpectrumModel
from ..options import Options
from ..reading import Diagnostics
from ..sample import Sample
from .by_channel import ByChannel
from .details import blank, describe
from .fidelity import reach
from .kinds import Kinds
from .migration import from_format_3
from .periodograms import Periodograms, axis_for, periodograms
from .posterior import Posterior, Smoother
from .prior import Moments, Prior, unblurring
from .revision import kinds_in, revised
from .span import Span
from .sums import BINS_IN_OUTLINE, Sums
from .traits import surprise

# Smoothers are kept for so many lengths and windows.
_KEPT_SMOOTHERS = 8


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

    def __init__(self, options: Options, is_complex: bool, shape: tuple[int, ...]) -> None:
        super().__init__(options, is_complex)
        self.axis = axis_for(shape[-1], is_complex)
        n_channels = math.prod(shape[:-1])
        Sums.check_size(n_channels, self.axis)
        self.priors: list[Prior | None] = [None] * n_channels
        self._traits = np.zeros((n_channels, 3, self.axis.n_bins + 1))
        self._n_times = shape[-1]
        self._range: tuple[float, float] | None = None
        self._needs_all = True
        self._smoothers: dict[tuple[Span, bytes, bool], Smoother] = {}
        self._sample: Sample | None = None
        # These two are filled in the copy that is `prepared` for one window.
        self._ready: dict[Span, Smoother] = {}
        self._kinds: dict[Span, Kinds | None] = {}
        self._prepared: dict[tuple[bytes, bool], Model] = {}

    def adapts(self, tuning: Tuning) -> bool:
        return False

    def confined(self, grid: Grid) -> Model:
        model = copy(self)
        model._range = (grid.cycles[0], grid.cycles[-1]) if grid.columns else None
        return model

    def _periodograms(self, block: Block, diagnostics: Diagnostics) -> Iterator[Periodograms]:
        return periodograms(block, self.options, diagnostics, self._n_times)

    def statistics(
        self, block: Block, subsets: Sequence[Array | slice]
    ) -> tuple[list[Statistics], Mismatches]:
        parts = list(self._periodograms(block, diagnostics := Diagnostics()))
        statistics = []
        for rows in subsets:
            channels = np.full(len(block.values), -1)
            sums = Sums.zeros(len(self.priors), self.axis)
            channels[rows] = block.numbers[rows] % len(self.priors)
            for part in parts:
                sums.add_rows(part, channels[part.rows], self.axis)
            statistics.append(self._of_sums(sums, int((channels >= 0).sum())))
        # The first subset has all the rows. The others only serve to compare windows.
        if samples := [self._sampled(part) for part in parts if part.axis == self.axis]:
            statistics[0] = replace(statistics[0], sample=reduce(add, samples))
        return statistics, diagnostics.mismatches

    def _of_sums(self, sums: Sums, n_rows: int) -> Statistics:
        law = Law(self.is_complex, known_noise=True)
        return Statistics(Evidence.of_mean(law, np.ones(self.axis.n_lags), n_rows), vars(sums))

    def _sampled(self, part: Periodograms) -> Sample:
        places = ByChannel(part.numbers, len(self.priors))
        logs = part.logs - part.logs.mean(axis=1, keepdims=True)
        return Sample.of(places.spread(logs, 0), places.spread(part.noise, 1), places.present)

    def migrated(self, statistics: Statistics, n_times: int) -> Statistics:
        if "lines" not in (sums := statistics.sums or {}):
            return statistics
        return self._of_sums(from_format_3(sums, self.axis), statistics.evidence.n_rows)

    def _moments(self, statistics: Statistics) -> list[Moments | None]:
        sums = Sums(**statistics.sums or {})
        return [
            Moments(sums, at, self.axis) if sums.count[at] else None
            for at in range(len(self.priors))
        ]

    def learned_from(self, statistics: Statistics) -> tuple[Model, Evidence]:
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

    def _spans(self, axis: Axis) -> list[Span]:
        """Return the spans to fit; a later one replaces an earlier one where it reaches."""
        whole = Span.all(axis)
        if self._range is None:
            return [whole]
        # Unless the bins are the user's, those are interpolated.
        span = Span.between(*self._range, axis, margin=2 * axis.n_lags != self._n_times)
        return [whole, span] if self._needs_all and span != whole else [span]

    def _smoother(self, span: Span, choice: Choice, *, scoring: bool = False) -> Smoother:
        if span in self._ready and not scoring:
            return self._ready[span]
        axis = span.whole
        weights = self.weights(choice, axis.n_lags)
        if (smoother := self._smoothers.get(key := (span, weights.tobytes(), scoring))) is None:
            priors = [
                each.moved(self.axis, axis) if each else Prior.flat(axis) for each in self.priors
            ]
            if scoring:
                priors = [replace(each, outside=0 * each.outside) for each in priors]
            smoother = Smoother(priors, span, weights)
            self._smoothers = dict([*self._smoothers.items(), (key, smoother)][-_KEPT_SMOOTHERS:])
        return smoother

    def prepared(self, tuning: Tuning, *, in_range_only: bool = False) -> Model:
        assert isinstance(tuning, Choice)
        key = self.weights(tuning, self.axis.n_lags).tobytes(), in_range_only and bool(self._range)
        if (known := self._prepared.get(key)) is not None:
            return known
        model = copy(self)
        model._needs_all = not in_range_only
        model._sample = None
        model._prepared = {}
        model._ready = {span: self._smoother(span, tuning) for span in model._spans(self.axis)}
        if self._sample and self.options.adaptive:
            model._kinds = {
                span: kinds_in(self._sample, each) for span, each in model._ready.items()
            }
        self._prepared = dict([*self._prepared.items(), (key, model)][-2:])
        return model

    def _curves(self, part: Periodograms, choice: Choice, *, detailed: bool) -> list[Array]:
        """Return the rows' PSDs on their axis; if `detailed`, also what `describe` needs."""
        places = ByChannel(part.numbers, len(self.priors))
        curves: list[Array] = []
        for span in self._spans(part.axis):
            smoother = self._smoother(span, choice)
            logs = places.spread(part.logs, smoother.whole_mean)
            bin_noise = places.spread(span.crop(part.bin_noise), 1)
            noise = np.einsum("crf->cr", bin_noise)[..., None] / np.float64(span.count)
            posterior = Posterior.of(smoother, logs, noise, adaptive=self.options.adaptive)
            power = places.spread(span.crop(part.power), smoother.typical)
            found = revised(posterior, power, bin_noise, self._kinds.get(span), detailed=detailed)
            for known, new in zip(curves, found, strict=False):
                known[:, span.bins] = places.gather(new)
            curves = curves or [span.extended(places.gather(each)) for each in found]
        if detailed:
            doubt, mean = (
                each[places.channels, 0] for each in (smoother.doubt, smoother.whole_mean)
            )
            curves.append(doubt + reach(curves[0], part.power, part.bin_noise, mean, part.axis))
        return curves

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        assert isinstance(tuning, Choice)
        estimate = blank(len(block.values), grid, tuning, detailed=detailed)
        for part in self._periodograms(block, diagnostics := Diagnostics()):
            between = part.is_coarser_than(grid)
            psd, *details = self._curves(part, tuning, detailed=detailed or between)
            estimate.psd[part.rows] = part.on_grid(psd, grid, details[0] if between else None)
            if detailed:
                describe(estimate, part, *details, grid=grid)
        parts = list(self._transform(block, Diagnostics())) if detailed else []
        self._finish(estimate, parts, diagnostics.offsets, grid)
        return diagnostics.added_to(estimate)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        assert isinstance(tuning, Choice)
        scores = np.zeros(len(block.values))
        levels = np.full(len(block.values), np.log(SILENCE))
        for part in self._periodograms(block, Diagnostics()):
            smoother = self._smoother(Span.all(part.axis), tuning, scoring=True)
            places = ByChannel(part.numbers, len(self.priors))
            logs = places.spread(part.logs, smoother.mean)
            posterior = Posterior.of(smoother, logs, places.spread(part.noise, 1), adaptive=False)
            scores[part.rows] = places.gather(posterior.log_evidence + posterior.fine_scatter)
            scores[part.rows] -= surprise(part, places.channels, self._traits, self.axis)
            levels[part.rows] = part.logs.mean(axis=1, dtype=float) + np.log(part.unit[:, 0])
        channels = block.numbers % len(self.priors)
        # The level is one value among many. It gets as much say as the scatter of all the others.
        weight = max(math.sqrt(self.axis.n_bins / BINS_IN_OUTLINE / 2), 1)
        for channel in np.unique(channels):
            at = channels == channel
            if (known := self.priors[channel]) is None:
                # It was silent throughout the training.
                scores[at] = np.log(SILENCE) - levels[at]
            else:
                deviation = known.level_variance**0.5
                scores[at] += weight * stats.norm.logpdf(levels[at], known.level, deviation)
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
