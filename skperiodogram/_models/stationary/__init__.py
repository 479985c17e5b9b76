"""The coefficients are those of the log spectrum, and the window smooths it.

`_analyse` takes records apart into lines, trends and the periodogram of the rest. `background`
smooths that periodogram, and `_assemble` adds the parts up again.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._inference.candidates import Choice, Tuning
from ..._inference.likelihood import Coefficients, Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler, half_grid_size
from ..._numerics.fourier import SILENCE
from ..._numerics.gaps import valley_inflation
from ..._numerics.power import match_power
from ..._numerics.typing import Array
from ..base import Model
from ..estimate import Estimate, Mismatches, add_lines, blank_details
from ..lines import Lines, draw_lines
from ..options import Options
from . import memory
from .analysis import LINE_HALF_WIDTH, Analysis
from .cepstrum import DEPTH, Cepstrum, cepstrum
from .drift import drift_power, remove_drift
from .lines import MIN_LENGTH, remove_tones, steady_lines, with_tones
from .noise import measure_noise
from .periodogram import kept_by_demeaning, periodogram_of
from .pooling import pooled
from .records import Findings, Records, records_of
from .smoothing import Smooth, smooth
from .wandering import gather
from .whitening import whiten
from .windowing import DEFAULT_WINDOWS, Windowing, scored_power, whole_level

# A log spectrum with this variance is known to 40 dB, which is not at all.
_UNKNOWN = 25.0


def _analyse(records: Records, numbers: Array, options: Options) -> Analysis:
    x, observed = records.x, records.observed  # (n_signals, n_repeats, n_times)
    n_repeats, n_times = x.shape[1:]
    rate = options.line_rate if n_times >= MIN_LENGTH else None

    # 1. A dominant trend is kept apart, and a filter whitens the rest.
    drift = remove_drift(x, observed)  # (n_signals, n_repeats, 4)
    white = whiten(x, observed)

    # 2. Steady tones are fitted and subtracted, along with the mean and the trend that they hid.
    if rate is not None:
        linear = options.detrend == "linear"
        tones, verdict, hidden, white = remove_tones(x, observed, white, rate, linear=linear)
        drift += hidden

    # 3. The periodogram of what is left, and how noisy it is.
    periodogram = periodogram_of(white, x, observed)  # (n_signals, n_bins)
    periodogram /= kept_by_demeaning(white.axis, n_times)
    noise = measure_noise(white)  # (n_signals, n_bands, n_scales)

    # 4. The tones give back the noise that they took along; those that wander become one line each.
    lines = Lines.none()
    if rate is not None:
        if verdict is not None:
            lines = steady_lines(periodogram, white, observed, tones, verdict)
        signal_of = partial(with_tones, x, observed, tones)
        lines = gather(white.axis, periodogram, noise.finest[:, 0], lines, signal_of, n_times, rate)
    return Analysis(
        records.rows[:, 0],
        numbers,
        n_times,
        n_repeats,
        x[0].size if observed is None else int(observed[0].sum()),
        white.axis,
        records.unit,
        lines,
        drift_power(drift, n_times, observed),
        periodogram,
        white.gain,
        white.pedestal if observed is None else white.pedestal / white.gain,
        noise,
        records.seen,
    )


def _cepstrum(part: Analysis, options: Options) -> Cepstrum:
    n_repeats = max(round(part.n_samples / part.n_times), 1) if part.n_repeats > 1 else 1
    return cepstrum(part.axis, part.periodogram, part.noise, n_repeats, prewhiten=options.prewhiten)


def background(part: Analysis, windowing: Windowing, options: Options) -> tuple[Array, Smooth]:
    """Return the smooth spectrum on the signal's own grid, and how it came about."""
    # 5. The log spectrum is smoothed about a flat and an autoregressive baseline.
    data = _cepstrum(part, options)  # coefficients: (n_signals, n_lags)
    result = smooth(data, windowing, adaptive=options.adaptive)  # (n_signals, n_bins)

    # 6. Each band gets the periodogram's power back. That is reckoned on the signal's own grid, so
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


def _on_grid(psd: Array, part: Analysis, grid: Grid) -> Array:
    # 7. A trend's power lies at 0 Hz.
    psd = grid.resampled(psd, part.grid)
    rows = np.flatnonzero(part.drift)
    half_widths = _half_widths(np.full(len(rows), part.n_times), grid)
    *cells, density = draw_lines(
        rows, 0.0 * rows, part.drift[rows, 0], half_widths, grid.cycles, real=not grid.is_complex
    )
    np.add.at(psd, tuple(cells), density)
    psd *= part.unit * grid.density_scale
    return np.maximum(psd, SILENCE, out=psd)  # (n_signals, n_freqs)


def _half_widths(lengths: Array, grid: Grid) -> Array:
    """Return a whole number of half steps for each line, which keeps its power exact."""
    half_steps = np.rint(2 * LINE_HALF_WIDTH * grid.n_fft / lengths)
    return np.minimum(np.maximum(half_steps, 2) / (2 * grid.n_fft), 1)


def _describe(estimate: Estimate, part: Analysis, result: Smooth, grid: Grid) -> None:
    sampler, rows, details = Sampler(part.axis, grid.cycles), part.rows, estimate.details
    inflation = part.inflation.astype(np.float32)
    if part.seen.min() < 1:
        inflation = inflation * valley_inflation(result.log_psd, part.seen)
    details["variance"][rows] = sampler.linear(np.minimum(result.variance * inflation, _UNKNOWN))
    details["resolution"][rows] = 0.5 / part.axis.n_lags / sampler.linear(result.leverage)
    details["ar_order"][rows] = result.order[:, 0]
    details["window"][rows], details["alpha"][rows] = result.window, result.alpha
    density = sampler.linear(part.periodogram)
    density *= part.unit * grid.density_scale
    density /= estimate.psd[rows]
    details["ratio"][rows] = np.minimum(density, np.exp(DEPTH), out=density)
    if part.pedestal.any():
        # Where the estimate is little more than what the gaps spread, the truth may be far lower.
        share = (
            sampler.linear(part.pedestal) * (part.unit * grid.density_scale) / estimate.psd[rows]
        )
        usual = np.median(share, axis=1, keepdims=True).clip(0, 0.5)
        details["variance"][rows] += np.log(((1 - share) / (1 - usual)).clip(0.03, 1)) ** 2
    oversampling = grid.n_fft / (2 * part.axis.n_lags)
    noise = result.noise * (inflation * oversampling)
    details["bin_variance"][rows] = sampler.linear(np.broadcast_to(noise, result.leverage.shape))
    if part.n_repeats > 1:
        details["shared_variance"] = sampler.linear(
            part.noise.shared.repeat(part.noise.sizes, axis=1)
        )


class StationaryModel(Model):
    block_samples = 2**19
    default_windows = DEFAULT_WINDOWS
    own_options = ("robust",)
    # Shorter runs of samples say almost nothing about a spectrum's valleys.
    shortest_run = 2.5

    def _analyses(
        self, block: Block, findings: Findings, *, repeats: bool = False
    ) -> list[Analysis]:
        if (parts := memory.recall(block, findings)) is None:
            parts = [
                _analyse(records, block.numbers[records.rows[:, 0]], self.options)
                for records in records_of(block, self.options, findings, repeats=repeats)
            ]
            memory.keep(block, findings, parts)
        return parts

    def _background(self, part: Analysis, tuning: Tuning) -> tuple[Array, Smooth]:
        return background(part, Windowing(tuning, part.axis, self.options.n_fft), self.options)

    def _assemble(
        self, parts: Iterable[Analysis], offsets: Array, tuning: Tuning, grid: Grid, detailed: bool
    ) -> Estimate:
        n_rows, options = len(offsets), self.options
        estimate = Estimate(np.full((n_rows, grid.size), SILENCE))
        if detailed:
            estimate.details = blank_details(n_rows, grid.size) | {
                "ratio": np.ones((n_rows, grid.size), np.float32),
                "bin_variance": np.ones((n_rows, grid.size), np.float32),
                "shared_variance": np.zeros((n_rows, 1), np.float32),
            }
        found = [Lines.offsets(np.arange(n_rows), offsets * (options.detrend is None))]
        lengths, n_repeats = np.full(n_rows, grid.n_fft), 1
        for part in parts:
            psd, result = self._background(part, tuning)
            estimate.psd[part.rows] = _on_grid(psd, part, grid)
            if detailed:
                _describe(estimate, part, result, grid)
            lines = part.lines.scaled(part.unit[part.lines.rows, 0])
            found.append(replace(lines, rows=part.rows[lines.rows]))
            lengths[part.rows], n_repeats = part.n_times, part.n_repeats
        # 8. The lines go on top.
        lines = Lines.concatenate(found)
        add_lines(estimate, lines, _half_widths(lengths[lines.rows], grid), grid, n_repeats)
        return estimate

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        findings = Findings()
        parts = self._analyses(block, findings)
        estimate = self._assemble(parts, findings.offsets, tuning, grid, detailed)
        # The phases were taken where the samples start.
        lines = estimate.lines
        lines.phases[:] -= 2 * np.pi * lines.freqs * findings.starts[lines.rows]
        return replace(estimate, mismatches=findings.mismatches, set_aside=findings.set_aside)

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        findings, total = Findings(), None
        for block in blocks:
            for part in self._analyses(block, findings, repeats=True):
                total = part if total is None else pooled(total, part)
        parts = [] if total is None else [replace(total, rows=np.zeros(1, int))]
        estimate = self._assemble(parts, findings.offsets.mean(keepdims=True), tuning, grid, True)
        estimate.lines.phases[:] = np.nan
        return replace(estimate, mismatches=findings.mismatches, set_aside=findings.set_aside)

    def _coefficients(self, block: Block, parts: Iterable[Analysis]) -> Coefficients:
        power = np.zeros((len(block.values), half_grid_size(block.values.shape[1])))
        observed = np.zeros(power.shape, bool)
        for part in parts:
            cells = part.rows, slice(part.axis.n_lags)
            power[cells], observed[cells] = scored_power(_cepstrum(part, self.options)), True
        law = Law(self.is_complex, known_noise=True)
        return Coefficients(law, power, None if observed.all() else observed)

    def coefficients(self, block: Block) -> tuple[Coefficients, Mismatches]:
        parts = self._analyses(block, findings := Findings())
        return self._coefficients(block, parts), findings.mismatches

    def scores(self, block: Block, tuning: Tuning) -> Array:
        axis = Axis(half_grid_size(block.values.shape[1]), self.is_complex)
        return Windowing(tuning, axis, self.options.n_fft).scores(self.coefficients(block)[0])

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return whole_level(super().weights(choice, n_lags))
