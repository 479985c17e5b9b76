"""What the models share whose coefficients are those of the log spectrum."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._inference.candidates import Choice, Tuning
from .._inference.likelihood import Coefficients, Law
from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.bins import Bins
from .._numerics.fourier import squared_modulus
from .._numerics.typing import Array
from .._stages.fourier import Periodograms, periodograms_of, pooled
from .._stages.lines import Lines, find_lines
from .._stages.smoothing import (
    DEFAULT_WINDOWS,
    Cepstra,
    Smooth,
    adaptive_scores,
    cepstra_of,
    likeliest,
    scores,
    smooth,
    whole_level,
)
from ..windows import WindowPrior
from .assembly import (
    add_means,
    add_own_power,
    blank_estimate,
    density_on,
    describe,
    list_lines,
    own_power,
)
from .base import Model
from .estimate import Estimate, Rows
from .memory import recalled
from .reading import Diagnostics, read_records


class Smoothed(NamedTuple):
    """Some rows, their curves, and the prior and the `alpha` that gave them."""

    part: Periodograms
    result: Smooth
    prior: WindowPrior
    alphas: Array | float


class LogSpectrumModel(Model):
    """Transforms the rows, chooses a shape and bandwidths, and averages about that shape."""

    default_windows = DEFAULT_WINDOWS
    own_options = ("robust",)
    # Shorter runs of samples say almost nothing about a spectrum's valleys.
    shortest_run = 2.5

    def _transform(
        self, block: Block, diagnostics: Diagnostics, *, repeats: bool = False
    ) -> Iterator[Periodograms]:
        """Yield the rows' periodograms, in groups of one length; fill `diagnostics` in place."""
        for records in read_records(block, self.options, diagnostics, repeats=repeats):
            yield periodograms_of(records, prewhiten=self.options.prewhiten)

    def _lines(self, part: Periodograms) -> tuple[Lines, Array]:
        return find_lines(part, self.options.false_alarm_rate)

    def adapts(self, tuning: Tuning) -> bool:
        is_free = tuning.is_fitted if isinstance(tuning, Choice) else tuning.alphas is None
        return is_free and self.options.adaptive

    def _smoothed(
        self, part: Periodograms, numbers: Array, tuning: Tuning, *, detailed: bool
    ) -> Iterator[Smoothed]:
        """Yield the rows that choose each prior; `numbers` are the block's places in the input."""
        options = self.options
        adapts = self.adapts(tuning)
        priors, which, alphas = likeliest(part, tuning, options.n_fft, refine=not adapts)
        settings = {"autoregression": options.prewhiten, "detailed": detailed}
        for number, prior in enumerate(priors):
            rows = np.flatnonzero(which == number)
            some = part.take(rows) if len(priors) > 1 else part
            result = smooth(
                some, prior, None if adapts else alphas[rows], options.n_fft, **settings
            )
            yield Smoothed(some, result, prior, alphas[rows])

    def _assemble(
        self,
        parts: Sequence[Periodograms],
        numbers: Array,
        offsets: Array,
        tuning: Tuning,
        grid: Grid,
        detailed: bool,
    ) -> Estimate:
        estimate = blank_estimate(len(offsets), grid, detailed=detailed)
        for part in parts:
            for some, result, prior, alphas in self._smoothed(
                part, numbers, tuning, detailed=detailed
            ):
                estimate.psd[some.rows] = density_on(grid, some, some.bins.in_order(result.psd))
                if detailed:
                    describe(estimate, some, result, grid)
                    estimate.details["window"][some.rows] = prior
                    estimate.details["alpha"][some.rows] = alphas
            if detailed and self.options.lines:
                list_lines(estimate, part, *self._lines(part), grid)
        add_means(estimate, offsets, grid)
        if detailed:
            estimate.details["adapts"] = np.full(len(offsets), float(self.adapts(tuning)))
            add_own_power(estimate, own_power(parts, offsets, grid))
        return estimate

    def periodograms(self, block: Block) -> tuple[list[Periodograms], Diagnostics]:
        """Return the rows' periodograms, in groups of one length."""
        return recalled(self._read, block)

    def _read(self, block: Block) -> tuple[list[Periodograms], Diagnostics]:
        diagnostics = Diagnostics()
        return list(self._transform(block, diagnostics)), diagnostics

    def unsmoothed(self, block: Block, grid: Grid) -> Rows:
        """Return the rows' own power on the `grid`."""
        parts, diagnostics = self.periodograms(block)
        return Rows(own_power(parts, diagnostics.offsets, grid), diagnostics.mismatches)

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        parts, diagnostics = self.periodograms(block)
        return diagnostics.added_to(
            self._assemble(parts, block.numbers, diagnostics.offsets, tuning, grid, detailed)
        )

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        diagnostics = Diagnostics()
        mean = pooled(
            part for block in blocks for part in self._transform(block, diagnostics, repeats=True)
        )
        offset = diagnostics.offsets.mean(keepdims=True)
        return diagnostics.added_to(
            self._assemble([mean] if mean else [], np.zeros(1, int), offset, tuning, grid, True)
        )

    def _coefficients(self, block: Block, found: Iterable[tuple[Array, Cepstra]]) -> Coefficients:
        """Put together the cepstra that were `found` for some rows each."""
        n_rows, n_times = block.values.shape
        power = np.zeros((n_rows, Bins(n_times, self.is_complex).n_lags))
        observed = np.zeros(power.shape)
        offsets = np.zeros(n_rows)
        for rows, cepstra in found:
            cells = rows, slice(cepstra.values.shape[1])
            power[cells] = squared_modulus(cepstra.values)
            observed[cells] = cepstra.shares
            offsets[rows] = cepstra.offsets
        law = Law(self.is_complex, known_noise=True)
        return Coefficients(law, power, None if observed.min() == 1 else observed, offsets=offsets)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        parts, _ = self.periodograms(block)
        counts = block.counts
        if not self.adapts(tuning):
            found = ((part.rows, cepstra_of(part, counts[part.rows])) for part in parts)
            return scores(self._coefficients(block, found), tuning, self.options.n_fft)
        values = np.zeros(len(counts))
        for part in parts:
            for some, result, *_ in self._smoothed(part, block.numbers, tuning, detailed=True):
                values[some.rows] = adaptive_scores(some, result, counts[some.rows])
        return values

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return whole_level(super().weights(choice, n_lags))
