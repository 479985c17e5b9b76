"""The paper's model: the coefficients are the samples, and the window apodizes them.

Rows, of shape (n_rows, n_times), are aligned on their origin (`_align`), given a window (`_tune`),
bridged over their gaps (`_filled`), and transformed (`_estimate`).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ... import windows
from ..._inference.bank import FINE, bank_of
from ..._inference.candidates import Choice, Tuning, no_window
from ..._inference.likelihood import Coefficients, Evidence, Law
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.fourier import SILENCE, fourier_sums, squared_modulus
from ..._numerics.shrinkage import marginal_variance, window_weights
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, detrended, impute
from ..base import Model
from ..estimate import Estimate, Mismatch, Mismatches, Rows, blank_details
from .bands import envelope_power
from .envelope import decay_is_real, onsets


@dataclass(frozen=True)
class _Aligned:
    """Rows shifted so that each starts at its origin."""

    block: Block
    origins: Array


@dataclass(frozen=True)
class _Tuned:
    """A window for each row, or arrays without the row axis if they share one."""

    windows: Array | windows.WindowPrior
    alphas: Array | float
    penalty: Array
    is_fitted: bool
    n_flat: int = 0

    @classmethod
    def of(cls, choice: Choice, n_times: int, n_fft: int) -> "_Tuned":
        return cls(choice.window, choice.alpha, choice.penalty(n_times, n_fft), choice.is_fitted)

    @property
    def shrinkage(self) -> Array:
        """The window that gives the posterior mean."""
        return window_weights(self.penalty, np.asarray(self.alphas)[..., None])

    @property
    def weights(self) -> Array:
        """A fitted window's height depends on the noise, so it is scaled to start at 1."""
        weights = self.shrinkage
        return (
            weights / (weights.max(axis=-1, keepdims=True) + SILENCE) if self.is_fitted else weights
        )

    @property
    def energy_gain(self) -> Array | float:
        """What gives back the energy that a fitted window takes from the decay it was fitted to."""
        if not self.is_fitted:
            return 1.0
        envelope = (self.variance - 1)[..., 1:] + SILENCE
        kept = np.vecdot(envelope, self.weights[..., 1:] ** 2)
        return (envelope.sum(axis=-1) / kept)[..., None]

    @property
    def variance(self) -> Array:
        return marginal_variance(self.penalty, np.asarray(self.alphas)[..., None])


def _shifted(values: Array, shifts: Array) -> Array:
    """Move each row left by its shift, bringing in zeros."""
    index = np.arange(values.shape[1]) + shifts[:, None]
    inside = (index >= 0) & (index < values.shape[1])
    return np.take_along_axis(values, index * inside, axis=1) * inside


class TransientModel(Model):
    mismatch = Mismatch(
        "do not decay as far as these windows can tell, so the plain periodogram is used. Use "
        'model="stationary" for a steady signal, or origin="auto" for one that starts late.'
    )
    default_windows = (
        windows.Cauchy(),
        windows.InverseCosine(),
        windows.Hann(),
        windows.Hamming(),
        windows.Triangular(),
        windows.Exponential(),
        windows.Gaussian(),
        windows.Sobolev(),
    )
    rice_errors = True
    own_options = ("origin",)

    @staticmethod
    def default_detrend(is_complex: bool) -> str | None:
        return None

    def _align(self, block: Block) -> _Aligned:
        values = block.values
        observed = block.observed
        if self.options.detrend is not None:
            values = detrended(values, observed, linear=self.options.detrend == "linear")
        origin = self.options.origin
        origins = (
            onsets(values) if isinstance(origin, str) else np.full(len(values), math.ceil(origin))
        )
        if origins.any():
            observed = np.ones(values.shape, bool) if observed is None else observed
            values = _shifted(values, origins)
            observed = _shifted(observed, origins)
            if not observed.any(axis=1).all():
                raise ValueError(f"A signal has no sample from {origin=} on. Lower the origin.")
        return _Aligned(Block(values, observed), origins)

    def _coefficients(self, block: Block) -> Coefficients:
        law = Law(self.is_complex, known_noise=False)
        power, shares = envelope_power(block)
        return Coefficients(law, power, block.observed, shares)

    def _of_all_samples(self, coefficients: Coefficients, block: Block) -> Coefficients:
        """Score the first sample, and any before the origin, as white noise of the mean power."""
        count = coefficients.count
        power = coefficients.power[:, 1:].sum(axis=1) / count.clip(1)
        each = coefficients.law.log_likelihood(power, np.zeros(1), 1)
        return replace(coefficients, offsets=(block.counts - count) * each)

    def coefficients(self, block: Block) -> tuple[Coefficients, Mismatches]:
        found = self._coefficients(self._align(block).block)
        return self._of_all_samples(found, block), Mismatches()

    def fallback(self, evidence: Evidence, choice: Choice) -> Choice | None:
        groups = evidence.groups
        penalty = choice.window._checked_penalty(groups.centres, self.options.n_fft)
        sums = groups.sum(evidence.lag_power[None])
        counts = groups.sum(evidence.lag_counts)
        variance = marginal_variance(penalty, choice.alpha)
        share = 1 - evidence.scatter_removed / evidence.n_rows
        is_real = decay_is_real(sums, counts, variance, evidence.law.exponent, share)[0]
        return None if is_real else no_window()

    def _tune(self, block: Block, tuning: Tuning) -> _Tuned:
        n_times = block.values.shape[1]
        n_fft = self.options.n_fft
        if isinstance(tuning, Choice):
            return _Tuned.of(tuning, n_times, n_fft)
        bank = bank_of(tuning, n_times, n_fft, FINE)
        coefficients = self._coefficients(block)
        law = coefficients.law
        sums, counts = coefficients.grouped(bank.groups)
        sums /= sums.sum(axis=1, keepdims=True) + SILENCE
        shapes, alphas = bank.best(law, sums, counts, refine=tuning.alphas is None)
        flat = np.zeros(len(shapes), bool)
        if tuning.select_alpha:
            variance = marginal_variance(bank.penalties[shapes], alphas[:, None])
            flat = ~decay_is_real(sums, counts, variance, law.exponent, coefficients.shares)
        chosen = bank.windows[shapes]
        penalty = bank.full_penalties(shapes, n_fft)
        chosen[flat] = windows.Rectangular()
        alphas[flat] = 0.0
        penalty[flat] = 1.0
        n_flat = int((flat & sums.any(axis=1)).sum())
        return _Tuned(chosen, alphas, penalty, tuning.alphas is None, n_flat)

    def reports_alpha(self, choice: Choice) -> bool:
        return not choice.is_fitted

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return _Tuned.of(choice, n_lags, self.options.n_fft).weights

    def scores(self, block: Block, tuning: Tuning) -> Array:
        coefficients, _ = self.coefficients(block)
        variance = self._tune(self._align(block).block, tuning).variance
        scores = coefficients.log_likelihood(variance)
        if isinstance(tuning, Choice):
            return scores
        bank = bank_of(tuning, block.values.shape[1], self.options.n_fft, FINE)
        return scores + bank.occam_factors(coefficients)

    def _filled(self, block: Block) -> Array:
        """Bridge gaps by linear prediction: zeros there would spread each line's power."""
        if block.observed is None:
            return block.values
        values = block.values.copy()
        stops = block.spans()[1]
        rows = np.flatnonzero((block.observed.sum(axis=1) < stops) & values.any(axis=1))
        spans = [(row, slice(stops[row])) for row in rows]
        found = impute([Gapped(values[span], block.observed[span]) for span in spans], mean=True)
        for span, each in zip(spans, found, strict=True):
            values[span] = each.x
        return values

    def denoise(self, block: Block, tuning: Tuning) -> Rows:
        aligned = self._align(block)
        tuned = self._tune(aligned.block, tuning)
        origins = aligned.origins
        signal = self._filled(aligned.block) * tuned.shrinkage
        return Rows(
            _shifted(signal, -origins) if origins.any() else signal,
            self.mismatch.times(tuned.n_flat),
        )

    def _transform(self, windowed: Array, grid: Grid) -> Array:
        if grid.chosen is not None or windowed.shape[1] > grid.n_fft:
            return fourier_sums(windowed, grid.cycles)
        if grid.is_complex:
            return fft.fftshift(fft.fft(windowed, grid.n_fft, overwrite_x=True), axes=1)
        return fft.rfft(windowed, grid.n_fft, overwrite_x=True)

    def amplitude(self, block: Block, tuning: Tuning, grid: Grid) -> Rows:
        block = self._align(block).block
        tuned = self._tune(block, tuning)
        fine = replace(grid, n_fft=max(grid.n_fft, self.options.n_fft))
        values = self._transform(self._filled(block) * tuned.weights, fine)
        if grid.chosen is None:
            values = grid.resampled(values, fine)
        return Rows(values, self.mismatch.times(tuned.n_flat))

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        return self._estimate(self._align(block).block, tuning, grid, detailed)

    def _estimate(self, block: Block, tuning: Tuning, grid: Grid, detailed: bool) -> Estimate:
        tuned = self._tune(block, tuning)
        lengths = block.spans()[1][:, None]
        weights = tuned.weights
        filled = self._filled(block)
        psd = squared_modulus(self._transform(filled * weights, grid))
        scale = tuned.energy_gain * grid.density_scale / lengths
        psd *= scale
        estimate = Estimate(np.maximum(psd, SILENCE, out=psd), self.mismatch.times(tuned.n_flat))
        if not detailed:
            return estimate

        coefficients = self._coefficients(block)
        variance = tuned.variance
        noise = coefficients.misfit(variance) / np.maximum(coefficients.count, 1)
        inside = np.arange(filled.shape[1]) < lengths
        weights = weights * inside
        shrinkage = tuned.shrinkage
        # A missing sample keeps its prior variance, which the first sample borrows from the next.
        prior = variance[..., np.maximum(np.arange(filled.shape[1]), 1)] - 1
        unknown = (
            shrinkage if block.observed is None else np.where(block.observed, shrinkage, prior)
        )
        spread = noise * np.sum(unknown * inside, axis=1)
        spread *= (weights.max(axis=1) / (shrinkage.max(axis=-1) + SILENCE)) ** 2
        floor = noise * np.vecdot(weights, weights) * scale[:, 0]
        if (is_plain := np.equal(tuned.alphas, 0)).any():
            # Nothing says that the whole signal is not noise, but most bins hold little else.
            spread = np.where(is_plain, coefficients.power.sum(axis=1), spread)
            floor = np.where(is_plain, np.median(psd, axis=1) / np.log(2), floor)
        details = estimate.details = blank_details(len(psd), 1, float)
        details["window"][:] = tuned.windows
        details["alpha"][:] = tuned.alphas
        details["noise_variance"] = noise * np.not_equal(tuned.alphas, 0)
        details["variance"] = spread[:, None] * scale
        details["noise_floor"] = floor
        weights /= weights.max(axis=1, keepdims=True) + SILENCE
        details["resolution"][:, 0] = (weights**2).sum(axis=1) / weights.sum(axis=1).clip(1) ** 2
        return estimate

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the signals themselves, as a spectrometer adds its scans."""
        total = np.zeros(1)
        count = np.zeros(1)
        for raw in blocks:
            block = self._align(raw).block
            present = np.ones(block.values.shape) if block.observed is None else block.observed
            total = total + block.values.sum(axis=0)
            count = count + np.delete(present, raw.failed, axis=0).sum(axis=0)
        observed = None if count.all() or not count.any() else count[None] > 0
        return self._estimate(Block((total / count.clip(1))[None], observed), tuning, grid, True)
