"""The coefficients are those of the log spectrum, and the window smooths it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from .. import windows
from .._grid import Grid
from .._input import Block
from .._likelihood import COARSE_GROUPS, Coefficients, Law, marginal_variance
from .._search import Bank, Candidates, Choice, Fineness, Tuning, bank_of
from .._signal.axis import Axis, Sampler
from .._signal.cepstrum import Cepstrum, cepstrum, order_cost
from .._signal.lines import Lines
from .._signal.power import tilt_of, tilt_strength
from .._signal.smoothing import Smooth, smooth
from .._signal.whitening import half_grid_size
from .._typing import Array
from .base import SILENCE, Estimate, Model, add_lines, blank_details
from .segments import Segments, offsets, pooled, segments

# Windows are averaged, so a coarse grid serves, and none need keep every lag whole.
_BANK = Fineness(COARSE_GROUPS, shapes=1, alphas=3, headroom=5)
# For the first window, which only sets the ladder's prior odds or serves as a pilot.
_ROUGH_BANK = Fineness(COARSE_GROUPS, shapes=0.5, alphas=1.5, headroom=5)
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


class Stationary(Model):
    name = "stationary"
    mismatch = (
        "clearly decay, so they have no stationary spectrum. Use "
        'model="transient" for a ring-down, an impulse response or an NMR signal.'
    )
    # Some epochs of a steady signal fade by chance.
    tolerated_share = 0.5
    block_samples = 2**20
    default_windows = (
        windows.Cauchy(),
        windows.Sobolev((0, 0, 1)),
        windows.Sobolev((0, 0, 0, 0, 1)),
        windows.Exponential(),
    )

    @staticmethod
    def default_detrend(is_complex: bool) -> str | None:
        return "constant"

    @property
    def _law(self) -> Law:
        return Law(self.settings.is_complex, known_noise=True)

    @property
    def _automatic(self) -> Candidates:
        return Candidates(self.default_windows, None)

    def _bank(self, candidates: Candidates, n_lags: int, fineness: Fineness = _BANK) -> Bank:
        return bank_of(candidates, n_lags, self.settings.n_fft, fineness)

    def _log_posterior(self, bank: Bank, power: Array) -> Array:
        at_zero = self._law.log_likelihood(np.zeros(1), bank.log_det, bank.groups.sizes.sum())
        scores = (bank.groups.sum(power).astype(float) * -self._law.exponent) @ bank.precision.T
        scores += at_zero + bank.log_prior
        return scores

    def weights(self, choice: Choice, n_lags: int) -> Array:
        """The overall level is never shrunk: that would depend on the signal's units."""
        return np.append(1, super().weights(choice, n_lags)[1:])

    def _smooth(self, data: Cepstrum, tuning: Tuning, *, adaptive: bool) -> Smooth:
        n_lags = data.axis.n_lags
        if isinstance(tuning, Choice):
            fixed = self.weights(tuning, n_lags).astype(np.float32)
            return smooth(
                data, lambda power, rough: (fixed, np.zeros(len(power), int)), adaptive=adaptive
            )

        def choose(power: Array, rough: bool) -> tuple[Array, Array]:
            bank = self._bank(tuning, n_lags, _ROUGH_BANK if rough else _BANK)
            scores = self._log_posterior(bank, power)
            return bank.mean_window(scores), scores.argmax(axis=1)

        return smooth(data, choose, adaptive=adaptive)

    def _background(
        self, axis: Axis, n_repeats: int, periodogram: Array, precision: Array
    ) -> tuple[Array, Array]:
        """Smooth by the default windows, so that the lines found never depend on the user's."""
        data = cepstrum(axis, periodogram, precision, n_repeats, prewhiten=False)
        result = self._smooth(data, self._automatic, adaptive=True)
        return result.log_psd + data.log_scale, result.variance

    def _cepstrum(self, part: Segments) -> Cepstrum:
        prewhiten = self.settings.prewhiten
        return cepstrum(
            part.axis, part.periodogram, part.precision, part.n_repeats, prewhiten=prewhiten
        )

    def _scored_power(self, part: Segments) -> Array:
        """Return the squared coefficients about the baseline that the default windows favour.

        No candidate has a say in this, so all are scored on the same numbers.
        """
        data, bank = self._cepstrum(part), self._bank(self._automatic, part.axis.n_lags)
        powers = [data.power(baseline) for baseline in data.baselines]
        evidence = [
            special.logsumexp(self._log_posterior(bank, power), axis=1, keepdims=True)
            - order_cost(baseline.order, data.axis)
            for power, baseline in zip(powers, data.baselines, strict=True)
        ]
        return np.where(evidence[-1] > evidence[0], powers[-1], powers[0])

    def coefficients(self, block: Block) -> tuple[Coefficients, int]:
        power = np.zeros((len(block.values), half_grid_size(block.values.shape[1])))
        observed, n_decaying = np.zeros(power.shape, bool), 0
        for part in segments(block, self.settings, self._background):
            cells = part.rows, slice(part.axis.n_lags)
            power[cells], observed[cells] = self._scored_power(part), True
            n_decaying += part.n_decaying
        return Coefficients(self._law, power, None if observed.all() else observed), n_decaying

    def scores(self, block: Block, tuning: Tuning) -> Array:
        coefficients, n_fft = self.coefficients(block)[0], self.settings.n_fft
        n_lags = coefficients.power.shape[1]
        if isinstance(tuning, Choice):
            return coefficients.log_likelihood(tuning.variance(n_lags, n_fft))
        bank = self._bank(tuning, n_lags)
        sums, counts = coefficients.grouped(bank.groups)
        shapes, alphas = bank.best(self._law, sums, counts, refine=tuning.alphas is None)
        variance = marginal_variance(bank.full_penalties(shapes, n_fft), alphas[:, None])
        return coefficients.log_likelihood(variance)

    def _fill(self, estimate: Estimate, part: Segments, tuning: Tuning, grid: Grid) -> None:
        """Write the background of `part` into its rows of `estimate`."""
        data, axis = self._cepstrum(part), part.axis
        result = self._smooth(data, tuning, adaptive=self.settings.adaptive)
        sampler = Sampler(axis, grid.cycles)
        estimate.psd[part.rows] = _matched_psd(part, data, result, grid, sampler)
        estimate.n_mismatched += part.n_decaying
        if not (details := estimate.details):
            return
        inflation = part.inflation.astype(np.float32)
        details["variance"][part.rows] = sampler.linear(result.variance) * inflation
        details["resolution"][part.rows] = 0.5 / axis.n_lags / sampler.linear(result.leverage)
        details["ar_order"][part.rows] = result.order[:, 0]
        if isinstance(tuning, Choice):
            details["window"][part.rows], details["alpha"][part.rows] = tuning.window, tuning.alpha
        else:
            bank = self._bank(tuning, axis.n_lags)
            details["window"][part.rows] = bank.windows[bank.shape_index[result.label]]
            details["alpha"][part.rows] = bank.alphas[result.label]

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
        kept = mean_power * (self.settings.detrend is None)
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
        parts = segments(block, self.settings, self._background)
        return self._assemble(parts, offsets(block), block.values.shape[1], tuning, grid, detailed)

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        mean_powers, total = [], None
        for block in blocks:
            mean_powers.append(offsets(block))
            for batch in segments(block, self.settings, self._background, repeats=True):
                total = pooled([batch] if total is None else [total, batch])
        parts = [] if total is None else [replace(total, rows=np.zeros(1, int))]
        mean_power = np.concatenate(mean_powers).mean(keepdims=True)
        return self._assemble(parts, mean_power, block.values.shape[1], tuning, grid, True)
