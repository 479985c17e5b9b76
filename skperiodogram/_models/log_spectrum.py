"""What the models share whose coefficients are those of the log spectrum."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._inference.candidates import Choice, Tuning
from .._inference.likelihood import Coefficients, Law
from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.bins import Bins
from .._numerics.typing import Array
from .._stages.fourier import Periodograms, periodograms_of, pooled
from .._stages.lines import Lines, find_lines
from .._stages.smoothing import (
    DEFAULT_WINDOWS,
    Smooth,
    likeliest,
    scored_power,
    scores,
    smooth,
    whole_level,
)
from .assembly import (
    add_means,
    add_own_power,
    blank_estimate,
    density_on,
    describe,
    list_lines,
    own_power,
)
from .base import Model, Statistics
from .estimate import Estimate, Mismatches, Rows
from .reading import Diagnostics, read_records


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
        self, part: Periodograms, tuning: Tuning, estimate: Estimate
    ) -> Iterator[tuple[Periodograms, Smooth]]:
        """Yield the rows that choose each prior, with their curves; note the choices."""
        options = self.options
        details = estimate.details
        priors, which, alphas = likeliest(
            part, tuning, options.n_fft, refine=not self.adapts(tuning)
        )
        if details:
            details["window"][part.rows] = priors[which]
            details["alpha"][part.rows] = alphas
        for number, prior in enumerate(priors):
            rows = np.flatnonzero(which == number)
            some = part.take(rows) if len(priors) > 1 else part
            own = None if self.adapts(tuning) else alphas[rows]
            settings = {"autoregression": options.prewhiten, "detailed": bool(details)}
            yield some, smooth(some, prior, own, options.n_fft, **settings)

    def _finish(
        self, estimate: Estimate, parts: Sequence[Periodograms], offsets: Array, grid: Grid
    ) -> None:
        """Read the lines off, and keep the rows' own power beside their curves."""
        offsets = self._kept(offsets)
        for part in parts if estimate.details and self.options.lines else ():
            list_lines(estimate, part, *self._lines(part), grid)
        add_means(estimate, offsets, grid)
        if estimate.details:
            add_own_power(estimate, own_power(parts, offsets, grid))

    def _assemble(
        self,
        parts: Sequence[Periodograms],
        offsets: Array,
        tuning: Tuning,
        grid: Grid,
        detailed: bool,
    ) -> Estimate:
        estimate = blank_estimate(len(offsets), grid, detailed=detailed)
        for part in parts:
            for some, result in self._smoothed(part, tuning, estimate):
                estimate.psd[some.rows] = density_on(grid, some, some.bins.in_order(result.psd))
                if detailed:
                    describe(estimate, some, result, grid)
        self._finish(estimate, parts, offsets, grid)
        return estimate

    def _kept(self, offsets: Array) -> Array:
        """Return the power of the means, if the user keeps them."""
        return offsets * (self.options.detrend is None)

    def unsmoothed(self, block: Block, grid: Grid) -> Rows:
        """Return the rows' own power on the `grid`."""
        parts = list(self._transform(block, diagnostics := Diagnostics()))
        return Rows(own_power(parts, self._kept(diagnostics.offsets), grid), diagnostics.mismatches)

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        parts = list(self._transform(block, diagnostics := Diagnostics()))
        return diagnostics.added_to(
            self._assemble(parts, diagnostics.offsets, tuning, grid, detailed)
        )

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        diagnostics = Diagnostics()
        mean = pooled(
            part for block in blocks for part in self._transform(block, diagnostics, repeats=True)
        )
        offset = diagnostics.offsets.mean(keepdims=True)
        return diagnostics.added_to(
            self._assemble([mean] if mean else [], offset, tuning, grid, True)
        )

    def coefficients(self, block: Block) -> tuple[Coefficients, Mismatches]:
        n_rows, n_times = block.values.shape
        power = np.zeros((n_rows, Bins(n_times, self.is_complex).n_lags))
        observed = np.zeros(power.shape, bool)
        for part in self._transform(block, diagnostics := Diagnostics()):
            cells = part.rows, slice(part.bins.n_lags)
            power[cells] = scored_power(part)
            observed[cells] = True
        law = Law(self.is_complex, known_noise=True)
        return Coefficients(
            law, power, None if observed.all() else observed
        ), diagnostics.mismatches

    def migrated(self, statistics: Statistics, n_times: int) -> Statistics:
        # Up to format 4, the number of lags was rounded up.
        return Statistics(statistics.evidence.resized(Bins(n_times, self.is_complex).n_lags))

    def scores(self, block: Block, tuning: Tuning) -> Array:
        return scores(self.coefficients(block)[0], tuning, self.options.n_fft)

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return whole_level(super().weights(choice, n_lags))
