"""What the models share whose coefficients are those of the log spectrum."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from .._inference.candidates import Choice, Tuning
from .._inference.likelihood import Coefficients, Law
from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.axis import Axis, Sampler, half_grid_size
from .._numerics.fourier import SILENCE, at_least
from .._numerics.typing import Array
from .._stages.decomposition import Decomposition, decompose
from .._stages.smoothing import (
    DEFAULT_WINDOWS,
    DEPTH,
    Cepstrum,
    Smooth,
    Windowing,
    cepstrum,
    match_bands,
    match_power,
    overruled,
    scored_power,
    smooth,
    whole_level,
    with_combs,
    with_own_share,
    with_weak_tones,
)
from . import memory
from .assembly import assemble
from .base import Model
from .estimate import Estimate, Mismatches, Rows
from .options import Options
from .reading import Diagnostics, read_records
from .unsmoothed import unsmoothed


def _cepstrum(part: Decomposition, options: Options) -> Cepstrum:
    n_repeats = max(round(part.n_samples / part.n_times), 1) if part.n_repeats > 1 else 1
    return cepstrum(part.axis, part.periodogram, part.noise, n_repeats, prewhiten=options.prewhiten)


def smooth_background(
    part: Decomposition, windowing: Windowing, options: Options, *, narrow: bool = True
) -> tuple[Array, Smooth]:
    """Return the smooth density on the signals' own grid, (n_signals, n_freqs), and its making.

    The result is then one function of frequency, whichever grid is asked for. Without `narrow`,
    what is too narrow for any test is left out, as in the learned model of format 3.
    """
    # 1. The log spectrum is smoothed about a flat and an autoregressive baseline.
    data = _cepstrum(part, options)  # coefficients: (n_signals, n_lags)
    result = smooth(data, windowing, adaptive=options.adaptive)  # (n_signals, n_bins)

    # 2. Each band gets the periodogram's power back.
    top = result.log_psd.max(axis=1, keepdims=True)
    scale = np.exp(data.log_scale + top)
    power = at_least(part.power / scale, np.exp(-DEPTH))
    psd = np.exp((result.log_psd - top).clip(-DEPTH), dtype=float)
    psd = match_power(psd, power, part.axis, result.leverage, result.variance)

    # 3. The data overrule what is still wrong, and what is too narrow for that is added. The total
    # is then mended where most of it lies.
    if options.adaptive:
        periodogram = at_least(part.periodogram / scale, np.exp(-DEPTH))
        revised, result = overruled(psd, result, periodogram, part.axis, part.noise)
        doubt = psd / revised
        if narrow:
            for restored in (with_weak_tones, with_combs, with_own_share):
                revised, result = restored(revised, result, periodogram, part.axis, part.noise)
        psd = match_bands(revised, power, np.full(psd.shape, 0.5), doubt)

    own = part.grid
    psd = Sampler(part.axis, own.freqs).keeping_power(psd)
    total = (psd * own.integral_weights * own.density_scale).sum(axis=1)
    return psd * (part.power.mean(axis=1) / total)[:, None], result


class LogSpectrumModel(Model):
    """Decomposes records, smooths the periodogram that is left, and adds the parts up again."""

    block_samples = 2**19
    default_windows = DEFAULT_WINDOWS
    own_options = ("robust",)
    # Shorter runs of samples say almost nothing about a spectrum's valleys.
    shortest_run = 2.5

    def _decompositions(
        self, block: Block, diagnostics: Diagnostics, *, repeats: bool = False
    ) -> list[Decomposition]:
        """Decompose the rows, in groups of one length; `diagnostics` is filled in place."""

        def analyse() -> list[Decomposition]:
            rate = self.options.line_rate
            linear = self.options.detrend == "linear"
            return [
                decompose(records, block.numbers[records.rows[:, 0]], rate, linear=linear)
                for records in read_records(block, self.options, diagnostics, repeats=repeats)
            ]

        return memory.remembered(analyse, block, self.options, diagnostics)

    def _background(self, part: Decomposition, tuning: Tuning) -> tuple[Array, Smooth]:
        return smooth_background(
            part, Windowing(tuning, part.axis, self.options.n_fft), self.options
        )

    def _assemble(
        self,
        parts: Sequence[Decomposition],
        offsets: Array,
        tuning: Tuning,
        grid: Grid,
        detailed: bool,
    ) -> Estimate:
        smoothed = ((part, *self._background(part, tuning)) for part in parts)
        offsets = self._kept(offsets)
        estimate = assemble(smoothed, offsets, grid, detailed=detailed)
        if detailed:
            halves = unsmoothed(parts, offsets, grid).reshape(*estimate.psd.shape, 2)
            halves /= estimate.psd[..., None]
            estimate.details["halves"] = halves
        return estimate

    def _kept(self, offsets: Array) -> Array:
        """Return the power of the means, if the user keeps them."""
        return offsets * (self.options.detrend is None)

    def without_lines(self) -> Self:
        model = copy(self)
        model.options = replace(self.options, lines=False)
        return model

    def unsmoothed(self, block: Block, grid: Grid) -> Rows:
        """Return the rows' own power in the halves of the grid's bins.

        Nothing is smoothed, and no line is looked for: a tone's power is in the periodogram anyway.
        """
        parts = self.without_lines()._decompositions(block, diagnostics := Diagnostics())
        density = unsmoothed(parts, self._kept(diagnostics.offsets), grid)
        return Rows(at_least(density, SILENCE), diagnostics.mismatches)

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        diagnostics = Diagnostics()
        parts = self._decompositions(block, diagnostics)
        estimate = self._assemble(parts, diagnostics.offsets, tuning, grid, detailed)
        # The phases were taken where the samples start.
        lines = estimate.lines
        lines.phases[:] -= 2 * np.pi * lines.freqs * diagnostics.starts[lines.rows]
        return replace(estimate, mismatches=diagnostics.mismatches, set_aside=diagnostics.set_aside)

    def _coefficients(self, block: Block, parts: Iterable[Decomposition]) -> Coefficients:
        power = np.zeros((len(block.values), half_grid_size(block.values.shape[1])))
        observed = np.zeros(power.shape, bool)
        for part in parts:
            cells = part.rows, slice(part.axis.n_lags)
            power[cells] = scored_power(_cepstrum(part, self.options))
            observed[cells] = True
        law = Law(self.is_complex, known_noise=True)
        return Coefficients(law, power, None if observed.all() else observed)

    def coefficients(self, block: Block) -> tuple[Coefficients, Mismatches]:
        parts = self._decompositions(block, diagnostics := Diagnostics())
        return self._coefficients(block, parts), diagnostics.mismatches

    def scores(self, block: Block, tuning: Tuning) -> Array:
        axis = Axis(half_grid_size(block.values.shape[1]), self.is_complex)
        return Windowing(tuning, axis, self.options.n_fft).scores(self.coefficients(block)[0])

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return whole_level(super().weights(choice, n_lags))
