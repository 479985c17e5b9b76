"""A few sinusoids in white noise, resolved beyond the Fourier limit by a heavy-tailed prior."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .. import windows
from .._grid import Grid
from .._input import Block
from .._likelihood import Coefficients, Evidence, Law
from .._search import Choice, Tuning
from .._signal.fourier import squared_modulus
from .._signal.lines import Lines, false_alarm_probability
from .._signal.regression import Regression, fit_sinusoids
from .._signal.reweighting import OVERSAMPLING, sparse_variances
from .._typing import Array
from .base import SILENCE, Estimate, Model, add_lines, blank_details

_MAX_LINES = 64
# A line has three parameters, and most samples must be left to measure the noise.
_SAMPLES_PER_LINE = 6
# Lines closer than this many bins can stand in for each other, so testing one refits the other.
_NEIGHBOURHOOD = 2.0
# Noise below this share of the power is rounding error.
_NOISE_FLOOR = 1e-20
# The residual is not white if its first correlations are this improbable.
_WHITENESS_LAGS = 8
_WHITENESS_LEVEL = 1e-5
# Coloured noise breaks into many lines of every strength, down to the weakest detectable, and a
# true comb does not: this many under this signal-to-noise ratio are taken for the former.
_MANY_LINES = 6
_MARGINAL_SNR = 40.0
# Opposite tones a fifth of a bin apart hide all but 1/15 of their power; more mimics a decay.
_MAX_CANCELLATION = 30.0


def _noise(fit: Regression) -> float:
    """Return the noise variance of a signal scaled to a peak of 1."""
    return max(fit.misfit * (1 if fit.is_real else 2) / max(fit.degrees, 1), _NOISE_FLOOR)


def _false_alarm(gain: Array, fit: Regression) -> Array:
    """Return the p-value of a line of `fit` whose removal would raise the misfit by `gain`."""
    sides = 1 + fit.is_real
    degrees = 2, max(fit.degrees, 1)
    return false_alarm_probability(gain / sides / _noise(fit), degrees, len(fit.residual) / sides)


def _pruned(x: Array, times: Array, fit: Regression, rate: float) -> tuple[Regression, Array]:
    """Drop lines, weakest first, until all are significant; return their p-values too."""
    while True:
        freqs, count = fit.freqs, len(fit.freqs)
        gains = (1 + fit.is_real) * squared_modulus(fit.amplitudes)
        gains /= fit.inverse_gram.diagonal().real[:count]
        bins = np.abs((freqs - freqs[:, None] + 0.5) % 1 - 0.5) * (np.ptp(times) + 1)
        neighbours = (bins < _NEIGHBOURHOOD) & ~np.eye(count, dtype=bool)
        weakest = ~(neighbours & (gains < gains[:, None])).any(axis=1)
        failed = weakest & (_false_alarm(gains, fit) >= rate)
        if not failed.any():
            for line in np.flatnonzero(weakest & neighbours.any(axis=1)):
                rival = fit_sinusoids(x, times, np.delete(freqs, line), constant=fit.constant)
                gains[line] = max(rival.misfit - fit.misfit, 0)
            failed = weakest & (_false_alarm(gains, fit) >= rate)
        if not failed.any():
            return fit, _false_alarm(gains, fit)
        fit = fit_sinusoids(x, times, freqs[~failed], constant=fit.constant)


def _is_white(residual: Array, fit: Regression) -> bool:
    """Apply Box and Pierce's test; `residual` is zero in the gaps."""
    lags, values = range(1, min(_WHITENESS_LAGS + 1, len(residual))), 2 - fit.is_real
    products = np.array([np.vdot(residual[lag:], residual[:-lag]) for lag in lags])
    statistic = values * squared_modulus(products / _noise(fit)).sum() / len(fit.residual)
    return bool(special.chdtrc(values * len(lags), statistic) > _WHITENESS_LEVEL)


def _powers(fit: Regression) -> Array:
    power = squared_modulus(fit.amplitudes)
    if not fit.is_real:
        return power
    # Within half a bin of 0 or Nyquist a tone merges with its image, and only its samples count.
    merged = np.abs((2 * fit.freqs + 0.5) % 1 - 0.5) * len(fit.residual) < 1
    samples = 2 * (fit.basis[:, : len(power)] * fit.amplitudes).real
    return np.where(merged, samples.var(axis=0), 2 * power)


def _joint_power(fit: Regression) -> float:
    samples = fit.basis @ fit.coefficients
    return float(samples.var() if fit.constant else squared_modulus(samples).mean())


def _is_crowded(fit: Regression, most: int) -> bool:
    if _powers(fit).sum() > _MAX_CANCELLATION * _joint_power(fit):
        return True
    snr = len(fit.residual) * squared_modulus(fit.amplitudes) / _noise(fit)
    return bool(np.sum(snr < _MARGINAL_SNR) >= _MANY_LINES or len(snr) >= max(most, _MANY_LINES))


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
        return _noise(self.fit) * self.scale**2

    def log_likelihood(self) -> float:
        """Return the marginal likelihood with each amplitude's prior variance at its square."""
        fit, noise = self.fit, _noise(self.fit)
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


class Sparse(Model):
    name = "sparse"
    mismatch = (
        "are not a few sinusoids in white noise, so their lines cannot be trusted. Use "
        'model="stationary", which also finds lines, for a coloured background.'
    )
    default_windows = (windows.Rectangular(),)
    shares_window = False
    max_times = 4096
    # Rows are slow and solved one by one, so small blocks share them out better.
    block_samples = 2**12

    @staticmethod
    def default_detrend(is_complex: bool) -> str | None:
        return None if is_complex else "constant"

    def _solve(self, values: Array, observed: Array) -> _Solution:
        real, times = not np.iscomplexobj(values), np.flatnonzero(observed)
        # A real offset has no mirror image, so it always gets a column of its own.
        constant = real or self.settings.detrend is not None
        trend = np.zeros_like(values)
        if constant:
            line = np.polyfit(times, values[times], int(self.settings.detrend == "linear"))
            trend = np.polyval(line, np.arange(len(values)))
        x = (values - trend) * observed
        scale = float(np.abs(x).max())
        x = x / scale if scale > 16 * np.finfo(float).eps * np.abs(values).max() else 0 * x

        most, rate = (
            min(len(times) // _SAMPLES_PER_LINE, _MAX_LINES),
            self.settings.false_alarm_rate,
        )
        freqs = np.zeros(0)
        if x.any() and most and rate is not None:
            span = slice(times[0], times[-1] + 1)
            freqs = self._peaks(sparse_variances(x[span], observed[span])[0], real)[:most]
        fit = fit_sinusoids(x[times], times, freqs, constant=constant)
        fit, p_values = _pruned(x[times], times, fit, rate or 0)
        residual = np.zeros_like(x)
        # Tones under the grid's own mismatch only show once the strong ones are fitted exactly.
        while x.any() and rate is not None and len(fit.freqs) < most:
            residual[times] = fit.residual
            power = squared_modulus(fft.fft(residual, OVERSAMPLING * len(x)))
            freqs = np.append(fit.freqs, self._peaks(power, real)[:1])
            larger = fit_sinusoids(x[times], times, freqs, constant=constant)
            larger, p_larger = _pruned(x[times], times, larger, rate)
            gain = np.array(max(fit.misfit - larger.misfit, 0))
            if len(larger.freqs) <= len(fit.freqs) or _false_alarm(gain, larger) >= rate:
                break
            fit, p_values = larger, p_larger

        residual[times] = fit.residual
        is_sparse = _is_white(residual, fit) and not _is_crowded(fit, most)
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

    def coefficients(self, block: Block) -> tuple[Coefficients, int]:
        """Rows share no hyperparameter, so there is nothing to learn from them."""
        return Coefficients(
            Law(self.settings.is_complex, True), np.zeros((len(block.values), 1))
        ), 0

    def fallback(self, evidence: Evidence, choice: Choice) -> Choice | None:
        return Choice(windows.Rectangular(), 0.0)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        return np.array(
            [each.log_likelihood() if each.scale else 0.0 for each in self._solutions(block)]
        )

    def denoise(self, block: Block, tuning: Tuning) -> Array:
        times = np.arange(block.values.shape[1])
        return np.array(
            [each.trend + each.scale * each.fit.at(times) for each in self._solutions(block)]
        )

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        solutions = self._solutions(block)
        noise = np.array([solution.noise_variance for solution in solutions])
        floor = np.maximum(noise * grid.density_scale, SILENCE)
        n_dense = sum(not solution.is_sparse for solution in solutions)
        estimate = Estimate(np.repeat(floor[:, None], grid.size, axis=1), n_dense)
        if detailed:
            details = estimate.details = blank_details(len(noise), grid.size)
            details["window"][:], details["noise_variance"] = self.default_windows[0], noise
            details["variance"] += [[2 / max(each.fit.degrees, 1)] for each in solutions]
            details["resolution"][:] = 1 if grid.is_complex else 0.5
        lines = Lines.concatenate([self._lines(*pair) for pair in enumerate(solutions)])
        # One grid step is the narrowest that keeps a line's power.
        add_lines(estimate, lines, np.full(len(lines.rows), 1 / grid.n_fft), grid)
        return estimate

    def _lines(self, row: int, solution: _Solution) -> Lines:
        fit, count = solution.fit, len(solution.fit.freqs)
        noise = (1 + fit.is_real) * solution.noise_variance / len(fit.residual)
        power = _powers(fit)
        if not solution.is_sparse and count:
            # These are no sinusoids, and may cancel each other; the spectrum must still add up.
            power *= _joint_power(fit) / power.sum()
        power *= solution.scale**2
        taken = np.minimum(noise, power / 2)
        lines = Lines(np.full(count, row), fit.freqs % 1, power - taken, taken, solution.p_values)
        if fit.is_real and self.settings.detrend is None:
            offset = solution.trend[0] + solution.scale * fit.coefficients[-1].real
            return Lines.concatenate([lines, Lines.offsets(np.array([row]), np.array([offset**2]))])
        return lines
