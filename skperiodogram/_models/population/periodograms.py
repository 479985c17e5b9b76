"""The periodograms that are learnt from and smoothed. Tones stay in them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE, at_least, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import variance_inflation
from ..options import Options
from ..reading import Diagnostics, read_records
from .quick import filtered_periodogram, quick_periodogram

_STRETCHES = 16
# A stretch with less than this share of the usual power might as well have none.
_FROZEN = 1e-6
# Records of these lengths, over the usual one, take its bins: a sample more or less must not show.
_ABOUT_AS_LONG = 7 / 8, 17 / 16
# A periodogram is smooth on a grid so many times finer than its bins.
_OVERSAMPLING = 4


def axis_for(n_times: int, is_complex: bool) -> Axis:
    """Return the axis nearest to the record's own bins on which an FFT is quick.

    Interpolating from any other would flatten a tone. Epochs that include both of their ends have
    one sample over a round number, and take that number's bins.
    """
    return Axis(fft.next_fast_len(n_times // 2), is_complex)


@dataclass(frozen=True)
class Periodograms:
    """Of signals of one length, which have a row each."""

    rows: Array
    """Where the signals are in their block."""
    numbers: Array
    """And in the user's input."""
    n_times: int
    """Their length, or the usual one if that is about the same."""
    axis: Axis
    unit: Array
    """The power that each was divided by, as a column."""
    power: Array
    """The two-sided density at the `edges` of the axis, like all functions of frequency here."""
    bin_noise: Array
    """How many bins count as one independent value, about each."""
    samples: Array
    """Of unit power, and zero in the gaps."""
    observed: Array | None
    prewhiten: bool

    @cached_property
    def logs(self) -> Array:
        return np.log(self.power)

    @cached_property
    def noise(self) -> Array:
        """The mean of `bin_noise`, as a column."""
        return self.bin_noise.mean(axis=1, keepdims=True, dtype=float)

    @property
    def unsteadiness(self) -> Array:
        """The log of the variance of log loudness from stretch to stretch; gaps do not count."""
        steps = squared_modulus(np.diff(self.samples))
        present = (self.samples[:, 1:] != 0) & (self.samples[:, :-1] != 0)
        starts = np.unique(np.arange(_STRETCHES) * steps.shape[1] // _STRETCHES)
        sums, counts = (
            np.add.reduceat(each, starts, axis=1) for each in (steps * present, present * 1.0)
        )
        logs = np.log(sums / counts.clip(1) + _FROZEN * sums.mean(axis=1, keepdims=True) + SILENCE)
        shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
        logs -= np.vecdot(shares, logs)[:, None]
        return np.log(np.vecdot(shares, logs**2) + _FROZEN)

    def at(self, cycles: Array) -> tuple[Array, Array]:
        """Return the `power` at any frequencies, in cycles per sample, and that when filtered."""
        fine = Axis(_OVERSAMPLING * self.axis.n_lags, self.axis.is_complex)
        filtered, gain, _ = filtered_periodogram(
            self.samples, self.observed, self.axis, fine, prewhiten=self.prewhiten
        )
        sampler = Sampler.from_edges(fine, cycles)
        filtered = sampler.keeping_power(filtered)
        return filtered / sampler.linear(gain), filtered

    @property
    def own_grid(self) -> Grid:
        return Grid(self.n_times, 1.0, self.axis.is_complex)

    def is_coarser_than(self, grid: Grid) -> bool:
        """Whether `grid` asks for what lies between the records' own bins."""
        return grid.chosen is not None or grid.n_fft > self.n_times

    def on_grid(self, psd: Array, grid: Grid, leverage: Array | None = None) -> Array:
        """Return rows of a density on this axis at the user's frequencies, in the user's units.

        Given its `leverage`, it is not merely interpolated `_between` the records' own bins.
        """
        own = self.own_grid
        if self.n_times != 2 * self.axis.n_lags:
            psd = Sampler.from_edges(self.axis, own.freqs).keeping_power(psd)
        elif grid.is_complex:
            psd = psd.take(np.rint(own.freqs * self.n_times).astype(int) - 1, axis=1)
        else:
            psd = np.concatenate([psd[:, :1], psd], axis=1, dtype=float)
        psd = grid.resampled(psd, own) if leverage is None else self._between(psd, grid, leverage)
        psd = psd.astype(float, copy=False)
        psd *= self.unit * grid.density_scale
        return at_least(psd, SILENCE)

    def _between(self, psd: Array, grid: Grid, leverage: Array) -> Array:
        """Follow the periodogram between the bins as far as `psd` does at them, as for a tone."""
        own = self.own_grid
        power, _ = self.at(np.r_[own.freqs, grid.cycles])
        at_bins, power = np.split(power, [own.size], axis=1)
        chord, result = grid.resampled(at_bins, own), grid.resampled(psd, own)
        share = Sampler.from_edges(self.axis, grid.cycles).linear(leverage)
        result += share * np.minimum(result / chord, 1) * (power - chord)
        # The periodogram's nulls are not the spectrum's.
        return np.maximum(result, 1 / grid.resampled(1 / psd, own))


def periodograms(
    block: Block, options: Options, diagnostics: Diagnostics, usual_length: int | None = None
) -> Iterator[Periodograms]:
    """Yield the rows' periodograms, in groups of one length; `diagnostics` is filled in place."""
    for records in read_records(block, options, diagnostics, repeats=False):
        rows = records.rows[:, 0]
        numbers = block.numbers[rows]
        n_times = records.x.shape[-1]
        if usual_length and _ABOUT_AS_LONG[0] <= n_times / usual_length <= _ABOUT_AS_LONG[1]:
            n_times = usual_length
        axis = axis_for(n_times, np.iscomplexobj(records.x))
        observed = None if records.observed is None else records.observed[:, 0]
        power, noise = quick_periodogram(
            records.x[:, 0], observed, axis, prewhiten=options.prewhiten
        )
        if records.seen.min() < 1:
            noise = noise * variance_inflation(records.seen)
        yield Periodograms(
            rows,
            numbers,
            n_times,
            axis,
            records.unit,
            power,
            noise,
            records.x[:, 0],
            observed,
            options.prewhiten,
        )
