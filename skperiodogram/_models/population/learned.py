"""The shared model with a shape for each row, from the ways in which the training rows vary."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise

import numpy as np
from scipy import special

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Evidence
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import DEPTH, SILENCE, single, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Periodograms
from ..._stages.smoothing import (
    LOG_VARIANCE,
    Cepstra,
    Common,
    Exchange,
    Smooth,
    cepstra_of,
    errors_at,
    exchanges,
    level_around,
    ratio_to,
    take_tones,
)
from ..base import Model, Statistics
from ..log_spectrum import Smoothed
from .migration import migrated_sums
from .modes import Modes, cells_of, modes_of
from .shape import Departures
from .shared import SharedModel
from .sums import Sums, add_rows, mean_cepstrum, members_of, moments, moved, shapes_of

# Half a gigabyte.
_MOST_PRODUCTS = 2**26
# In bins: an end of the range that is meant to lie on one.
_ROUNDING = 1e-6
# A row may have more or less of the mean's detail, by this share: of its peaks under 17 bins wide,
# and of all that a broad blur takes away.
_DETAIL = 0.2
_PEAK = (1, 2, 4, 8, 1)
_BROAD = (1, 1, 2, 2, 4, 4, 8, 8)
# A blur over these spans holds so many values, and an interval reaches it from so many nats.
_FEW_BINS = (1, 1, 2, 2)
_VALUES_IN_FEW = 5.0
_SUGGESTIVE = 2.0
# The typicality counts one coefficient in so many: the faster ones are mostly luck.
_SLOW = 8


Run = tuple[Array, Departures]
"""Some neighbouring bins, and their fit."""


def _peaks(log_shape: Array, bins: Bins) -> Array:
    return log_shape - bins.swept(np.maximum, bins.swept(np.minimum, log_shape, *_PEAK), *_PEAK)


def _squared_bias(ratio: Array, peaks: Array, bins: Bins) -> Array:
    """Return the variance that lets an interval reach a periodogram with this `ratio` to the curve.

    A few bins are weak evidence, so a row keeps some of the `peaks` of the mean that it lacks.
    """
    few = bins.blur(ratio, *_FEW_BINS)
    logs = np.log(few)
    suggested = special.expit(2 * (_VALUES_IN_FEW * (few - 1 - logs) - _SUGGESTIVE)) / 2
    return np.maximum((few < 1) * peaks.clip(0, 1), suggested) * logs**2


def _by_channel(sums: Sums) -> Iterator[Sums]:
    for channel in range(len(sums["count"])):
        yield {name: each[channel] for name, each in sums.items()}


class LearnedModel(SharedModel):
    """What is declared here is set once it is `fitted`."""

    common: Common
    modes: list[Modes]
    sums: Sums
    tones: Array
    _runs: list[Run]
    _range: tuple[float, ...] = ()

    def confined(self, grid: Grid) -> Model:
        model = copy(self)
        model._range = (grid.cycles[0], grid.cycles[-1]) if grid.columns else ()
        return model

    def _zeros(self) -> Sums:
        size = cells_of(self.bins).size
        if self.n_channels > (most := _MOST_PRODUCTS // size**2):
            raise ValueError(
                f"tune='learned' takes at most {most} channels of this length; got "
                f"{self.n_channels}. The first axis must run over the epochs. If the channels are "
                "alike, reshape the signals to (n_signals, n_times), which learns one population."
            )
        shapes = {"level": (2,), "squares": (self.bins.size,), "products": (size, size)}
        own = {name: np.zeros((self.n_channels, *shape)) for name, shape in shapes.items()}
        return super()._zeros() | own

    def _add(self, sums: Sums, part: Periodograms, cepstra: Cepstra, channels: Array) -> None:
        super()._add(sums, part, cepstra, channels)
        shapes, levels = shapes_of(part, self.bins)
        members = members_of(channels, self.n_channels)
        add_rows(sums["level"], members, levels ** [1, 2])
        add_rows(sums["squares"], members, shapes**2)
        cells = cells_of(self.bins).analyse(shapes)
        for channel in np.unique(channels[channels >= 0]):
            own = cells[channels == channel]
            sums["products"][channel] += own.T @ own

    def migrated(self, statistics: Statistics) -> Statistics:
        if "weight" not in statistics.sums:
            return statistics
        return migrated_sums(statistics, self.bins)

    def left_over(self, train: Statistics, test: Statistics) -> Evidence:
        """Do to the sums what `_departures` does to a row."""
        evidence = self._about_the_mean(train, test)
        bins = self.bins
        power, counts, gain = evidence.lag_power.copy(), evidence.lag_counts.copy(), 0.0
        means = bins.synthesise(mean_cepstrum(train.sums))
        means -= means.mean(axis=1, keepdims=True)
        for mean, known, new in zip(means, *map(_by_channel, (train.sums, test.sums)), strict=True):
            if count := new["count"].item():
                modes = modes_of(known, bins)
                taken, score = modes.take_from_sums(mean, new, bins)
                power -= count * taken
                counts -= count * modes.shares(bins)
                gain += count * score
        return evidence.with_power(power.clip(0), counts.clip(0), gain)

    def mean_scores(self, choices: Sequence[Choice], train: Statistics, test: Statistics) -> Array:
        return self._mean_scores(choices, self.left_over(train, test))

    def _departures(self, part: Periodograms, cepstra: Cepstra, channels: Array) -> Cepstra:
        """Score the modes apart. What they take of each lag counts as missing."""
        values, noise, offsets, _ = super()._departures(part, cepstra, channels)
        departures = part.bins.synthesise(values.astype(np.result_type(values, float)))
        shares = np.ones(values.shape)
        for channel in np.unique(channels):
            rows = channels == channel
            modes = self.modes[channel].moved(self.bins, part.bins)
            departures[rows], scores = modes.take_from(departures[rows], noise[rows])
            offsets[rows] += scores
            shares[rows] -= modes.shares(part.bins)
        return Cepstra(part.bins.analyse(departures), noise, offsets, shares.clip(0))

    def fitted(self, statistics: Statistics, choice: Choice) -> Model:
        model = copy(self)
        model.sums = sums = statistics.sums
        model.is_known = sums["count"][:, 0] > 1
        model.departure_choice = choice
        model.mean_cepstrum = mean_cepstrum(sums)
        model.common = common = self._common(sums, choice)
        model.modes = [modes_of(each, self.bins) for each in _by_channel(sums)]
        # A row may lack a tone, so there it keeps its own value.
        model.tones = common.tones * self.options.adaptive
        model.log_shape = common.log_shape - model.tones * common.heights
        model._runs = list(model._fits(self.bins, choice))
        return model._planned()

    def _deviations(self) -> Array:
        """Return the modes of all channels, padded with zeros."""
        n_modes = max(len(each.variances) for each in self.modes)
        deviations = np.zeros((self.n_channels, n_modes, self.bins.size))
        for padded, (directions, variances) in zip(deviations, self.modes, strict=True):
            padded[: len(variances)] = directions * np.sqrt(variances)[:, None]
        return deviations

    def _runs_of(self, bins: Bins) -> Iterator[Array]:
        """Yield the bins below, within and above the user's range, which are fitted apart.

        A fit at one frequency draws on all the others, and a range is set to keep those out.
        """
        first = -(bins.n_fft // 2) if bins.is_complex else 1
        cuts = [0, bins.size]
        if self._range:
            low, high = np.multiply(self._range, bins.n_fft) - first
            cuts += [math.floor(low + _ROUNDING), math.ceil(high - _ROUNDING) + 1]
        for start, stop in pairwise(np.unique(np.clip(cuts, 0, bins.size))):
            yield (np.arange(start, stop) + first - 1) % bins.size

    def _fits(self, bins: Bins, choice: Choice) -> Iterator[Run]:
        shape = self.log_shape
        details = [_peaks(shape, self.bins), shape - self.bins.blur(shape, *_BROAD)]
        modes = np.concatenate([self._deviations(), _DETAIL * np.stack(details, axis=1)], axis=1)
        modes = moved(modes.reshape(-1, self.bins.size), self.bins, bins)
        modes = modes.reshape(self.n_channels, -1, bins.size)
        for run in self._runs_of(bins):
            yield run, Departures(modes[..., run], choice, bins, self.options.n_fft)

    def _exchanges(self, bins: Bins) -> Iterator[Exchange]:
        """The shape has a row's power already, so the average is as wide as it can be."""
        labels = np.empty((1, bins.size), int)
        for run in self._runs_of(bins):
            labels[:, run] = run[0]
        tones = bins.swept(np.maximum, moved(self.tones, self.bins, bins), 1, 1)
        return exchanges(2 / tones.clip(1 / bins.n_fft), bins, runs=labels)

    def _without_tones(self, ratio: Array, tones: Array, bins: Bins) -> Array:
        """Return `ratio` with the level around them in place of the population's and its own."""
        others = 1 - tones + np.float32(1e-6)
        level = level_around(ratio, bins, weights=others)
        ratio *= others
        ratio += tones * level
        take_tones(ratio, level, bins)
        return ratio

    def _with_the_mean(
        self, part: Periodograms, channels: Array, choice: Choice, *, detailed: bool
    ) -> Smoothed:
        bins = part.bins
        log_shape = self._of_rows(self.log_shape, part, channels)
        tones = self._of_rows(self.tones, part, channels)
        shape = np.exp(log_shape)
        ratio, scale = ratio_to(part.power, shape)
        if self.options.adaptive:
            ratio = self._without_tones(ratio, tones, bins)
        fit, leverage = np.empty((2, *ratio.shape), np.float32)
        for run, departures in self._runs if bins == self.bins else self._fits(bins, choice):
            data = ratio.take(run, axis=1)
            fit[:, run], leverage[:, run] = departures(data, part.mean_dof, channels)
        fit *= shape
        if self.options.adaptive:
            psd, more = self._averaged(part, fit, channels, detailed=detailed)
            leverage = leverage if more is None else leverage + more * (1 - leverage)
        else:
            psd = fit * scale
        errors = None
        if detailed:
            bias = _squared_bias(part.power / psd, _peaks(log_shape, bins), bins)
            bias += self._of_rows(self.common.variance, part, channels)
            errors = errors_at(leverage, part, bias)
        return Smoothed(part, Smooth(psd, np.zeros(len(psd)), errors), choice.window, choice.alpha)

    def typicality(self, block: Block, tuning: Tuning) -> Array:
        """Return the log density of each row's level, outline and tones, up to a constant."""
        assert isinstance(tuning, Choice)
        bins = self.bins
        channels = block.numbers % self.n_channels
        levels = np.full(len(channels), np.log(SILENCE))
        scores = np.zeros(len(channels))
        means, variances = moments(self.sums["logs"], self.sums["squares"], self.sums["count"])
        for part in self.periodograms(block)[0]:
            at = channels[part.rows]
            cepstra = cepstra_of(part, np.zeros(len(at)))._replace(offsets=np.zeros(len(at)))
            values, _, along_modes, _ = self._departures(part, cepstra, at)
            slow = slice(1, 1 + min(bins.n_lags, part.bins.n_lags) // _SLOW)
            prior = tuning.variance(part.bins.n_lags, self.options.n_fft)
            outline = (squared_modulus(values[:, slow]) / prior[slow]).sum(axis=1) / (
                2 - self.is_complex
            )

            shapes, levels[part.rows, None] = shapes_of(part, bins)
            shapes -= means[at]
            known = (self.common.tones[at] * shapes**2 / variances[at]).sum(axis=1) / 2
            rest = np.exp(single(shapes.clip(-DEPTH / 2, DEPTH / 2)))
            new = _SLOW * np.log1p(take_tones(rest, level_around(rest, bins), bins) / rest).sum(
                axis=1
            )
            scores[part.rows] = along_modes - outline - known - new

        # The level is one value among many. It gets as much say as the scatter of all the others.
        mean, variance = self._levels()
        weight = max(math.sqrt(bins.n_lags / _SLOW / 2), 1)
        return scores - weight * (levels - mean[channels]) ** 2 / variance[channels] / 2

    def _levels(self) -> tuple[Array, Array]:
        """Return the mean and the variance of each channel's log level."""
        counts = self.sums["count"][:, 0]
        sums, squares = self.sums["level"].T
        mean, variance = moments(sums, squares, counts, LOG_VARIANCE / self.bins.size)
        return np.where(counts, mean, np.log(SILENCE)), variance

    def summary(self, grid: Grid) -> tuple[Array, Array]:
        """Return each channel's typical PSD, and its modes in decibels, padded with zeros."""
        bins = self.bins
        own = Grid(bins.n_fft, 1.0, bins.is_complex)
        # The log of noise lies low, but not that of a tone.
        logs = self.common.log_shape + self._levels()[0][:, None]
        logs += np.euler_gamma * (1 - self.common.tones)
        means = grid.resampled(bins.in_order(np.exp(logs)), own)
        modes = self._deviations()
        flat = grid.resampled(bins.in_order(modes.reshape(-1, bins.size)), own)
        return means * grid.density_scale, 10 / np.log(10) * flat.reshape(
            *modes.shape[:2], grid.size
        )
