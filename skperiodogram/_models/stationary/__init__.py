"""The coefficients are those of the log spectrum, and the window smooths it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Coefficients, Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE
from ..._numerics.power import tilt_of, tilt_strength
from ..._numerics.typing import Array
from ..base import Model
from ..estimate import Estimate, add_lines, blank_details
from ..lines import Lines
from .cepstrum import Cepstrum, cepstrum
from .segments import Segments, offsets, pooled, segments
from .smoothing import Smooth, smooth
from .whitening import half_grid_size
from .windowing import DEFAULT_WINDOWS, Windowing, scored_power, whole_level

# Lines are drawn as wide as the main lobe of the Hann taper through which they are fitted.
_LINE_HALF_WIDTH = 2.0


def _matched_psd(
    part: Segments, data: Cepstrum, result: Smooth, grid: Grid, sampler: Sampler
) -> Array:
    """Return the background on `grid`, adjusted so that its integral is the background's power.

    The integral is taken on the signal's own grid, so the result is one function of frequency
    whichever grid is asked for.
    """
    own, power = Grid(part.n_times, 1.0, grid.is_complex), part.power + SILENCE
    same_grid = grid.chosen is None and grid.n_fft == own.n_fft
    own_sampler = sampler if same_grid else Sampler(part.axis, own.freqs)
    weights = own.integral_weights * own.density_scale
    # Each repeat lost its own mean, but together they have the power that lies at 0 Hz.
    weights[own.freqs == 0] /= part.n_repeats

    tilt = tilt_of(result.log_psd, result.variance)
    log_psd, own_tilt = own_sampler.cubic(result.log_psd), own_sampler.linear(tilt)
    strength = tilt_strength(log_psd, own_tilt, weights, power / np.exp(data.log_scale))
    psd = np.exp(log_psd + strength * own_tilt).astype(float)
    scale = power / (psd @ weights)[:, None] * part.unit * grid.density_scale
    if not same_grid:
        psd = np.exp(sampler.cubic(result.log_psd) + strength * sampler.linear(tilt)).astype(float)
    psd *= scale
    return np.maximum(psd, SILENCE, out=psd)


class StationaryModel(Model):
    mismatch = (
        "clearly decay, so they have no stationary spectrum. Use "
        'model="transient" for a ring-down, an impulse response or an NMR signal.'
    )
    # Some epochs of a steady signal fade by chance.
    tolerated_share = 0.5
    block_samples = 2**20
    default_windows = DEFAULT_WINDOWS

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return whole_level(super().weights(choice, n_lags))

    def _cepstrum(self, part: Segments) -> Cepstrum:
        prewhiten = self.options.prewhiten
        return cepstrum(
            part.axis, part.periodogram, part.precision, part.n_repeats, prewhiten=prewhiten
        )

    def coefficients(self, block: Block) -> tuple[Coefficients, int]:
        power = np.zeros((len(block.values), half_grid_size(block.values.shape[1])))
        observed, n_decaying = np.zeros(power.shape, bool), 0
        for part in segments(block, self.options):
            cells = part.rows, slice(part.axis.n_lags)
            power[cells], observed[cells] = scored_power(self._cepstrum(part)), True
            n_decaying += part.n_decaying
        law = Law(self.is_complex, known_noise=True)
        return Coefficients(law, power, None if observed.all() else observed), n_decaying

    def scores(self, block: Block, tuning: Tuning) -> Array:
        axis = Axis(half_grid_size(block.values.shape[1]), self.is_complex)
        return Windowing(tuning, axis, self.options.n_fft).scores(self.coefficients(block)[0])

    def _fill(self, estimate: Estimate, part: Segments, tuning: Tuning, grid: Grid) -> None:
        """Write the background of `part` into its rows of `estimate`."""
        data, axis = self._cepstrum(part), part.axis
        windowing = Windowing(tuning, axis, self.options.n_fft)
        result = smooth(data, windowing, adaptive=self.options.adaptive)
        sampler = Sampler(axis, grid.cycles)
        estimate.psd[part.rows] = _matched_psd(part, data, result, grid, sampler)
        estimate.n_mismatched += part.n_decaying
        if not (details := estimate.details):
            return
        inflation = part.inflation.astype(np.float32)
        details["variance"][part.rows] = sampler.linear(result.variance) * inflation
        details["resolution"][part.rows] = 0.5 / axis.n_lags / sampler.linear(result.leverage)
        details["ar_order"][part.rows] = result.order[:, 0]
        details["window"][part.rows], details["alpha"][part.rows] = windowing.describe(result.label)

    def _assemble(
        self,
        parts: Iterable[Segments],
        mean_power: Array,
        n_times: int,
        tuning: Tuning,
        grid: Grid,
        detailed: bool,
    ) -> Estimate:
        n_rows = len(mean_power)
        details = blank_details(n_rows, grid.size) if detailed else {}
        estimate = Estimate(np.full((n_rows, grid.size), SILENCE), details=details)
        kept = mean_power * (self.options.detrend is None)
        found, lengths = [Lines.offsets(np.arange(n_rows), kept)], np.full(n_rows, n_times)
        n_repeats = 1
        for part in parts:
            self._fill(estimate, part, tuning, grid)
            lines = part.lines.scaled(part.unit[part.lines.rows, 0])
            found.append(replace(lines, rows=part.rows[lines.rows]))
            lengths[part.rows], n_repeats = part.n_times, part.n_repeats
        lines, step = Lines.concatenate(found), 1 / grid.n_fft
        # A whole number of half steps keeps each line's power exact on the grid.
        half_steps = np.rint(2 * _LINE_HALF_WIDTH / lengths[lines.rows] / step)
        half_widths = np.minimum(np.maximum(half_steps, 2) * step / 2, 1)
        add_lines(estimate, lines, half_widths, grid, n_repeats)
        return estimate

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        parts = segments(block, self.options)
        return self._assemble(parts, offsets(block), block.values.shape[1], tuning, grid, detailed)

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        mean_powers, total = [], None
        for block in blocks:
            mean_powers.append(offsets(block))
            for batch in segments(block, self.options, repeats=True):
                total = pooled([batch] if total is None else [total, batch])
        parts = [] if total is None else [replace(total, rows=np.zeros(1, int))]
        mean_power = np.concatenate(mean_powers).mean(keepdims=True)
        return self._assemble(parts, mean_power, block.values.shape[1], tuning, grid, True)
