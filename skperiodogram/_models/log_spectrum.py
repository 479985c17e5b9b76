"""What the models share whose coefficients are those of the log spectrum."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._inference.candidates import Choice, Tuning
from .._inference.likelihood import Coefficients, Law
from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.axis import Axis, Sampler, half_grid_size
from .._numerics.typing import Array
from .._stages.decomposition import Decomposition, decompose
from .._stages.fourier import kept_by_demeaning
from .._stages.smoothing import (
    DEFAULT_WINDOWS,
    DEPTH,
    Cepstrum,
    Smooth,
    Windowing,
    cepstrum,
    match_power,
    scored_power,
    smooth,
    whole_level,
)
from . import memory
from .assembly import assemble
from .base import Model
from .estimate import Estimate, Mismatches
from .options import Options
from .reading import Diagnostics, read_records


def _cepstrum(part: Decomposition, options: Options) -> Cepstrum:
    n_repeats = max(round(part.n_samples / part.n_times), 1) if part.n_repeats > 1 else 1
    return cepstrum(part.axis, part.periodogram, part.noise, n_repeats, prewhiten=options.prewhiten)


def smooth_background(
    part: Decomposition, windowing: Windowing, options: Options
) -> tuple[Array, Smooth]:
    """Return the smooth density on the signals' own grid, (n_signals, n_freqs), and its making."""
    # The log spectrum is smoothed about a flat and an autoregressive baseline.
    data = _cepstrum(part, options)  # coefficients: (n_signals, n_lags)
    result = smooth(data, windowing, adaptive=options.adaptive)  # (n_signals, n_bins)

    # Each band gets the periodogram's power back. That is reckoned on the signal's own grid, so
    # the result is one function of frequency whichever grid is asked for.
    own = part.grid
    weights = own.integral_weights * own.density_scale
    # A record has only the power that its mean has left, but repeats together have the rest too.
    power = part.periodogram * (
        1 - (1 - kept_by_demeaning(part.axis, part.n_times)) / part.n_repeats
    )
    top = result.log_psd.max(axis=1, keepdims=True)
    relative = np.maximum(power / np.exp(data.log_scale + top), np.exp(-DEPTH))
    psd = np.exp(
        Sampler(part.axis, own.freqs).cubic(result.log_psd - top).clip(-DEPTH), dtype=float
    )
    psd = match_power(
        psd,
        own.freqs,
        weights,
        part.axis,
        relative,
        result.log_psd,
        result.leverage,
        result.variance,
    )
    # This undoes the scaling, and the rounding of single precision with it.
    return psd * (power.mean(axis=1) / (psd * weights).sum(axis=1))[:, None], result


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
        if (parts := memory.recall(block, diagnostics)) is None:
            rate = self.options.line_rate
            linear = self.options.detrend == "linear"
            parts = [
                decompose(records, block.numbers[records.rows[:, 0]], rate, linear=linear)
                for records in read_records(block, self.options, diagnostics, repeats=repeats)
            ]
            memory.keep(block, diagnostics, parts)
        return parts

    def _background(self, part: Decomposition, tuning: Tuning) -> tuple[Array, Smooth]:
        return smooth_background(
            part, Windowing(tuning, part.axis, self.options.n_fft), self.options
        )

    def _assemble(
        self,
        parts: Iterable[Decomposition],
        offsets: Array,
        tuning: Tuning,
        grid: Grid,
        detailed: bool,
    ) -> Estimate:
        smoothed = ((part, *self._background(part, tuning)) for part in parts)
        kept_offsets = offsets * (self.options.detrend is None)
        return assemble(smoothed, kept_offsets, grid, detailed=detailed)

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
