"""A few sinusoids in white noise, resolved beyond the Fourier limit by a heavy-tailed prior.

`_solve` takes one row through the steps: sparse variances on a grid, a least-squares fit off the
grid, a test of each line, and a search of the residual.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._inference.candidates import Tuning
from ..._inference.likelihood import Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.regression import Regression, at_frequencies, fit_sinusoids
from ..._numerics.typing import Array
from ..._stages.lines import Lines
from ..base import Model
from ..estimate import Estimate, Mismatch, Rows, add_lines, blank_details
from .reweighting import OVERSAMPLING, sparse_variances
from .significance import (
    is_continuum,
    is_crowded,
    is_white,
    joint_power,
    line_powers,
    noise_of,
    p_value,
    pruned,
    sifted,
)

_MAX_LINES = 64
# A line has three parameters, and most samples must be left to measure the noise.
_SAMPLES_PER_LINE = 6


@dataclass(frozen=True)
class _Solution:
    fit: Regression
    p_values: Array
    scale: float
    trend: Array
    """What was removed before the fit, at every time."""
    is_sparse: bool

    @property
    def noise_variance(self) -> float:
        return noise_of(self.fit) * self.scale**2

    def log_likelihood(self) -> float:
        """Return the marginal likelihood with each amplitude's prior variance at its square."""
        fit = self.fit
        noise = noise_of(self.fit)
        deviations = np.abs(fit.coefficients)
        scaled = fit.basis * deviations
        inner = noise * np.eye(len(deviations)) + scaled.conj().T @ scaled
        # Woodbury's identity, written about the least-squares fit so that nothing cancels.
        phases = fit.coefficients / (deviations + SILENCE)
        misfit = (
            fit.misfit / noise
            + len(phases)
            - noise * np.vdot(phases, np.linalg.solve(inner, phases))
        )
        count = len(fit.residual)
        log_det = np.linalg.slogdet(inner / noise)[1] + count * np.log(self.noise_variance)
        return float(Law(not fit.is_real, True).log_likelihood(misfit.real, log_det, count))


class SparseModel(Model):
    mismatch = Mismatch(
        "are not a few sinusoids in white noise, so their lines cannot be trusted. Use "
        'model="stationary", which also finds lines, for a coloured background.'
    )
    max_times = 4096
    # Rows are slow and solved one by one, so small blocks share them out better.
    block_samples = 2**12

    @staticmethod
    def default_detrend(is_complex: bool) -> str | None:
        return None if is_complex else "constant"

    def _solve(self, values: Array, observed: Array) -> _Solution:
        real = not np.iscomplexobj(values)
        times = np.flatnonzero(observed)
        # A real offset has no mirror image, so it always gets a column of its own.
        constant = real or self.options.detrend is not None
        trend = np.zeros_like(values)
        if constant:
            line = np.polyfit(times, values[times], int(self.options.detrend == "linear"))
            trend = np.polyval(line, np.arange(len(values)))
        x = (values - trend) * observed
        scale = float(np.abs(x).max())
        x = x / scale if scale > 16 * np.finfo(float).eps * np.abs(values).max() else 0 * x

        most = min(len(times) // _SAMPLES_PER_LINE, _MAX_LINES)
        rate = self.options.line_rate
        freqs = np.zeros(0)
        if x.any() and most and rate is not None:
            span = slice(times[0], times[-1] + 1)
            freqs = self._peaks(sparse_variances(x[span], observed[span])[0], real)[:most]
        if rate is not None and is_continuum(freqs, int(np.ptp(times)) + 1):
            fit = at_frequencies(x[times], times, freqs, constant)
            return _Solution(*sifted(x[times], times, fit, rate), scale, trend, is_sparse=False)
        fit = fit_sinusoids(x[times], times, freqs, constant=constant)
        fit, p_values = pruned(x[times], times, fit, rate or 0)
        residual = np.zeros_like(x)
        # Tones under the grid's own mismatch only show once the strong ones are fitted exactly.
        while x.any() and rate is not None and len(fit.freqs) < most:
            residual[times] = fit.residual
            power = squared_modulus(fft.fft(residual, OVERSAMPLING * len(x)))
            freqs = np.append(fit.freqs, self._peaks(power, real)[:1])
            larger = fit_sinusoids(x[times], times, freqs, constant=constant)
            larger, p_larger = pruned(x[times], times, larger, rate)
            gain = np.array(max(fit.misfit - larger.misfit, 0))
            if len(larger.freqs) <= len(fit.freqs) or p_value(gain, larger) >= rate:
                break
            fit = larger
            p_values = p_larger
            if is_crowded(fit, most):
                break

        residual[times] = fit.residual
        is_sparse = is_white(residual, fit) and not is_crowded(fit, most)
        return _Solution(fit, p_values, scale * x.any(), trend, is_sparse)

    @staticmethod
    def _peaks(power: Array, real: bool) -> Array:
        """Return the frequencies of the local maxima, highest first."""
        at = np.flatnonzero((power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
        at = at[(at > 0) & (2 * at <= len(power))] if real else at
        # At Nyquist itself a real tone has no gradient to follow.
        return (np.minimum(at, len(power) / 2 - 0.5) if real else at)[np.argsort(-power[at])] / len(
            power
        )

    def _solutions(self, block: Block) -> list[_Solution]:
        observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
        return [self._solve(*row) for row in zip(block.values, observed, strict=True)]

    def scores(self, block: Block, tuning: Tuning) -> Array:
        return np.array(
            [each.log_likelihood() if each.scale else 0.0 for each in self._solutions(block)]
        )

    def denoise(self, block: Block, tuning: Tuning) -> Rows:
        times = np.arange(block.values.shape[1])
        solutions = self._solutions(block)
        values = np.array([each.trend + each.scale * each.fit.at(times) for each in solutions])
        return Rows(values, self.mismatch.times(sum(not each.is_sparse for each in solutions)))

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        solutions = self._solutions(block)
        noise = np.array([solution.noise_variance for solution in solutions])
        floor = np.maximum(noise * grid.density_scale, SILENCE)
        n_dense = sum(not solution.is_sparse for solution in solutions)
        estimate = Estimate(
            np.repeat(floor[:, None], grid.size, axis=1), self.mismatch.times(n_dense)
        )
        if detailed:
            details = estimate.details = blank_details(len(noise), grid.size)
            details["noise_variance"] = noise
            details["variance"] += [[2 / max(each.fit.degrees, 1)] for each in solutions]
            details["resolution"][:] = 1 if grid.is_complex else 0.5
        lines = Lines.concatenate([self._lines(*pair) for pair in enumerate(solutions)])
        # One grid step is the narrowest that keeps a line's power.
        add_lines(estimate, lines, np.full(len(lines.rows), 1 / grid.n_fft), grid)
        return estimate

    def _lines(self, row: int, solution: _Solution) -> Lines:
        fit = solution.fit
        count = len(solution.fit.freqs)
        noise = (1 + fit.is_real) * solution.noise_variance / len(fit.residual)
        power = line_powers(fit)
        if not solution.is_sparse and count:
            # These are no sinusoids, and may cancel each other; the spectrum must still add up.
            power *= joint_power(fit) / power.sum()
        power *= solution.scale**2
        power -= np.minimum(noise, power / 2)
        lines = Lines.steady(
            np.full(count, row), fit.freqs % 1, power, solution.p_values, np.angle(fit.amplitudes)
        )
        if fit.is_real and self.options.detrend is None:
            offset = solution.trend[0] + solution.scale * fit.coefficients[-1].real
            return Lines.concatenate([lines, Lines.offsets(np.array([row]), np.array([offset**2]))])
        return lines
