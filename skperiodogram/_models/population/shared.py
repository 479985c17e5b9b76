"""One smoother for each channel, so that the rows' curves may be averaged and compared."""

import math
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np

from ..._inference.candidates import Choice, Tuning, no_window
from ..._inference.likelihood import Evidence
from ..._inference.search import rough_choice
from ..._io.arrays import Block
from ..._numerics.bins import Bins
from ..._numerics.typing import Array
from ..._stages.fourier import Periodograms
from ..._stages.smoothing import (
    Cepstra,
    Common,
    Exchange,
    Means,
    Smooth,
    average_about,
    cepstra_of,
    choose_for_all,
    errors_at,
    exchanges,
    n_parameters,
    scores,
)
from ..base import Model, Statistics
from ..estimate import Mismatches
from ..log_spectrum import LogSpectrumModel, Smoothed
from ..options import Options
from .sums import Sums, add_rows, explained, gains_of, mean_cepstrum, members_of, moved, terms_of

# A difference between conditions may be in no mean, so the bandwidth is at most this share of the
# frequency, which a rhythm is wider than. That limit has half come in at so many rows.
_WIDEST = 0.15
_FEW_ROWS = 6
# Up to so many bins in all channels, the exchanges are kept ready.
_SMALL = 2**16


class SharedModel(LogSpectrumModel):
    """For training signals whose entries have this `shape`. Unless it `shares`, it only sums."""

    def __init__(
        self, options: Options, is_complex: bool, shape: tuple[int, ...], *, shares: bool
    ) -> None:
        super().__init__(options, is_complex)
        self.bins = Bins(shape[-1], is_complex)
        self.n_channels = math.prod(shape[:-1])
        self.shares = shares
        # These are set once it is `fitted`.
        self.is_known = np.zeros(self.n_channels, bool)
        self.mean_cepstrum = self.log_shape = self.bandwidth = np.zeros((self.n_channels, 0))
        self.departure_choice = no_window()
        self._plan: list[Exchange] = []

    def _known(self, sums: Sums, choice: Choice) -> Array:
        """Tell which channels are smoothed about their mean."""
        return (sums["count"][:, 0] > 1) & self.shares & self.adapts(choice)

    def _zeros(self) -> Sums:
        bins = self.bins
        sizes = {"count": 1, "precision": bins.n_lags} | dict.fromkeys(
            ["logs", "ratios", "dof"], bins.size
        )
        sums = {name: np.zeros((self.n_channels, size)) for name, size in sizes.items()}
        kind = complex if self.is_complex else float
        return sums | {"cepstrum": np.zeros((self.n_channels, bins.n_lags), kind)}

    def _add(self, sums: Sums, part: Periodograms, cepstra: Cepstra, channels: Array) -> None:
        """Add the rows, in place, to their `channels`; -1 leaves one out."""
        members = members_of(channels, self.n_channels)
        for name, terms in terms_of(part, cepstra, self.bins):
            add_rows(sums[name], members, terms)

    def statistics(
        self, block: Block, subsets: Sequence[Array | slice]
    ) -> tuple[Iterable[Statistics], Mismatches]:
        parts, diagnostics = self.periodograms(block)
        found = [(part.rows, cepstra_of(part, block.counts[part.rows])) for part in parts]
        coefficients = self._coefficients(block, found)

        def of(rows: Array | slice) -> Statistics:
            channels = np.full(len(block.values), -1)
            channels[rows] = block.numbers[rows] % self.n_channels
            sums = self._zeros()
            for part, (_, cepstra) in zip(parts, found, strict=True):
                self._add(sums, part, cepstra, channels[part.rows])
            return Statistics(Evidence.of(coefficients.take(rows)), sums)

        return map(of, subsets), diagnostics.mismatches

    def migrated(self, statistics: Statistics) -> Statistics:
        # Up to format 4 there were no sums, and the number of lags was rounded up.
        evidence = statistics.evidence.resized(self.bins.n_lags)
        return Statistics(evidence, statistics.sums or self._zeros())

    def _about_the_mean(self, train: Statistics, test: Statistics) -> Evidence:
        """Return the evidence of the `test` rows' departures from the mean of `train`."""
        evidence = test.evidence
        power = evidence.lag_power - explained(mean_cepstrum(train.sums), test.sums)
        return evidence.with_power(power.clip(0), evidence.lag_counts)

    def _for_departures(self, train: Statistics, choice: Choice) -> Choice:
        """Return the same window at the `alpha` that suits the rows' departures from their mean."""
        return rough_choice(self._about_the_mean(train, train), choice.window, self.options.n_fft)

    def mean_scores(self, choices: Sequence[Choice], train: Statistics, test: Statistics) -> Array:
        if not self._known(train.sums, choices[0]).any():
            return super().mean_scores(choices, train, test)
        choices = [self._for_departures(train, each) for each in choices]
        return self._mean_scores(choices, self._about_the_mean(train, test))

    def _common(self, sums: Sums, choice: Choice) -> Common:
        counts = sums["count"].clip(1)
        logs, ratios, dof = (
            np.where(sums["count"] > 0, sums[name] / counts, 1)
            for name in ("logs", "ratios", "dof")
        )
        means = Means(counts, logs, ratios, dof)
        return choose_for_all(means, choice.window, self.bins, self.options.n_fft)

    def fitted(self, statistics: Statistics, choice: Choice) -> Model:
        model = copy(self)
        sums = statistics.sums
        model.is_known = self._known(sums, choice)
        if not model.is_known.any():
            return model
        bins = self.bins
        model.mean_cepstrum = mean_cepstrum(sums)
        common = self._common(sums, choice)
        # A row may lack a tone, so that is no part of the shape, and just stops the averaging.
        model.log_shape = common.log_shape - common.heights
        tones = bins.swept(np.maximum, common.tones, 1, 1) / 2
        # The rows' departures from their mean must be resolved too.
        model.departure_choice = self._for_departures(statistics, choice)
        departures = (
            n_parameters(self.weights(model.departure_choice, bins.n_lags), bins) / bins.size
        )
        places = bins.n_fft * np.minimum(bins.cycles, 1 - bins.cycles)
        limit = _WIDEST * places * (1 + (_FEW_ROWS / sums["count"].clip(1)) ** 2)
        model.bandwidth = np.minimum(1 / np.maximum(common.leverage, tones).clip(departures), limit)
        return model._planned()

    def _exchanges(self, bins: Bins) -> Iterator[Exchange]:
        """Yield each channel's, for rows that have these `bins`."""
        bandwidth = moved(self.bandwidth, self.bins, bins) * (bins.size / self.bins.size)
        return exchanges(bandwidth, bins, shape=np.exp(moved(self.log_shape, self.bins, bins)))

    def _planned(self) -> Self:
        is_small = self.n_channels * self.bins.size <= _SMALL
        self._plan = list(self._exchanges(self.bins)) if is_small else []
        return self

    def _averaged(
        self, part: Periodograms, shape: Array, channels: Array, *, detailed: bool
    ) -> tuple[Array, Array | None]:
        def plan(rows: Array | slice) -> Iterator[Exchange]:
            is_ready = self._plan and part.bins == self.bins
            at = channels[rows] if self.n_channels > 1 else slice(None)
            for down, up in self._plan if is_ready else self._exchanges(part.bins):
                yield down[at], up[at]

        return average_about(part.power, part.bins, shape, plan, detailed=detailed)

    def _of_rows(self, values: Array, part: Periodograms, channels: Array) -> Array:
        """Return each channel's function of frequency for these rows, or one row for them all."""
        values = moved(values, self.bins, part.bins)
        return values if len(values) == 1 else values[channels]

    def _with_the_mean(
        self, part: Periodograms, channels: Array, choice: Choice, *, detailed: bool
    ) -> Smoothed:
        shape = np.exp(self._of_rows(self.log_shape, part, channels))
        psd, leverage = self._averaged(part, shape, channels, detailed=detailed)
        errors = None if leverage is None else errors_at(leverage, part)
        return Smoothed(part, Smooth(psd, np.zeros(len(psd)), errors), choice.window, choice.alpha)

    def _smoothed(
        self, part: Periodograms, numbers: Array, tuning: Tuning, *, detailed: bool
    ) -> Iterator[Smoothed]:
        """Smooth the rows of a channel that has had fewer than two in training on their own."""
        if not self.is_known.any():
            yield from super()._smoothed(part, numbers, tuning, detailed=detailed)
            return
        assert isinstance(tuning, Choice)
        channels = numbers[part.rows] % self.n_channels
        if not (is_known := self.is_known[channels]).all():
            yield from super()._smoothed(part.take(~is_known), numbers, tuning, detailed=detailed)
            part, channels = part.take(is_known), channels[is_known]
        if channels.size:
            yield self._with_the_mean(part, channels, tuning, detailed=detailed)

    def _departures(self, part: Periodograms, cepstra: Cepstra, channels: Array) -> Cepstra:
        """Return what is left of the rows' `cepstra` for the window to explain."""
        n_lags = min(part.bins.n_lags, self.bins.n_lags)
        mean = self.mean_cepstrum[channels, :n_lags]
        cepstra.values[:, :n_lags] -= gains_of(part, cepstra, self.bins) * mean
        return cepstra

    def scores(self, block: Block, tuning: Tuning) -> Array:
        if not self.is_known.any():
            return super().scores(block, tuning)
        found = []
        for part in self.periodograms(block)[0]:
            cepstra = cepstra_of(part, block.counts[part.rows])
            channels = block.numbers[part.rows] % self.n_channels
            found.append((part.rows, self._departures(part, cepstra, channels)))
        return scores(self._coefficients(block, found), self.departure_choice, self.options.n_fft)
