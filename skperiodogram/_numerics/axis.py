"""Functions of frequency, sampled at the centres of equal cells.

Nothing in single precision goes through BLAS, whose rounding depends on a row's place in its block:
that would make a row's result depend, slightly, on the other rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .bins import Bins, Neighbourhoods
from .typing import Array


def half_grid_size(n_times: int) -> int:
    """Return the number of bins on [0, 1/2]: about ``n_times / 2``, and easy to halve."""
    half = (n_times + 1) // 2
    unit = 1 << max(half.bit_length() - 4, 0)
    return -(-half // unit) * unit


def low_pass(n_lags: int, cutoff: float) -> Array:
    """Return a window that is flat at the start, 1/2 at `cutoff`, and 0.4 % at twice that."""
    return np.exp2(-(np.minimum(np.arange(n_lags) / cutoff, 3) ** 3))


@dataclass(frozen=True)
class Axis(Neighbourhoods):
    """The frequency axis: half a circle, mirrored, for real signals; a whole one for complex."""

    n_lags: int
    """Number of Fourier coefficients, which is also that of the cells on [0, 1/2]."""
    is_complex: bool

    @property
    def sides(self) -> int:
        return 1 + self.is_complex

    @property
    def n_bins(self) -> int:
        return self.sides * self.n_lags

    @property
    def centres(self) -> Array:
        return (np.arange(self.n_bins) + 0.5) / (2 * self.n_lags)

    @property
    def edges(self) -> Array:
        """The upper edges of the cells."""
        return np.arange(1, self.n_bins + 1) / (2 * self.n_lags)

    @property
    def bins(self) -> Bins:
        """The FFT's bins that lie at the `edges`."""
        return Bins(2 * self.n_lags, self.is_complex)

    @property
    def coarser(self) -> "Axis":
        return Axis((self.n_lags + 1) // 2, self.is_complex)

    def folded(self, freqs: Array) -> Array:
        """Return where on the axis any frequencies, in cycles per sample, fall."""
        return freqs - np.floor(freqs) if self.is_complex else np.abs(freqs - np.rint(freqs))

    def _half_cell(self, sign: int, dtype: np.dtype) -> Array:
        return np.exp(sign * 1j * np.pi / self.n_bins * np.arange(self.n_lags)).astype(dtype)

    def analyse(self, values: Array) -> Array:
        """Return the orthonormal Fourier coefficients."""
        if not self.is_complex:
            return fft.dct(values, norm="ortho")
        coefficients = fft.rfft(values, norm="ortho")[..., :-1]
        return coefficients * self._half_cell(-1, coefficients.dtype)

    def synthesise(self, coefficients: Array) -> Array:
        """Invert `analyse`; `coefficients` may be overwritten."""
        if not self.is_complex:
            return fft.idct(coefficients, norm="ortho", overwrite_x=True)
        shifted = coefficients * self._half_cell(1, coefficients.dtype)
        return fft.irfft(shifted, self.n_bins, norm="ortho")

    def autocovariance(self, periodogram: Array, count: int) -> Array:
        """Return the first lags, up to a factor."""
        if not self.is_complex:
            return fft.dct(periodogram)[..., :count]
        return fft.ifft(periodogram)[..., :count] * np.exp(
            1j * np.pi * np.arange(count) / self.n_bins
        )

    def blur_image(self, image: Array, *spans: int) -> Array:
        """Blur along time, which is the first axis, and along frequency."""
        return self.blur(Axis(len(image), False).blur(image.T, *spans).T, *spans)

    def halve(self, values: Array) -> Array:
        """Move to the `coarser` axis from this one, whose `n_lags` is even."""
        return self.bins.halve(values)

    def double(self, values: Array) -> Array:
        """Move from the `coarser` axis to this one, by linear interpolation."""
        if self.n_lags % 2:
            return Sampler(self.coarser, self.centres).linear(values)
        return self.bins.double(values)


class Sampler:
    """Interpolates functions on an axis at given frequencies, in cycles per sample."""

    def __init__(self, axis: Axis, freqs: Array) -> None:
        position = axis.folded(freqs) * (2 * axis.n_lags) + 0.5
        left = position.astype(int)
        self._axis = axis
        self._fraction = position - left
        # The FFT's own grid usually takes every cell in turn, and slices are quicker than indices.
        in_turn = left[-1] == len(left) - 1 and (np.diff(left) == 1).all()
        self._left: slice | Array = slice(len(left)) if in_turn else left

    @classmethod
    def from_edges(cls, axis: Axis, freqs: Array) -> "Sampler":
        """Return that for functions which are given at the `edges` of the cells."""
        return cls(axis, axis.folded(freqs) - 1 / (4 * axis.n_lags))

    def _neighbours(self, values: Array, *shifts: int) -> list[Array]:
        padded = self._axis.pad(values, 2)
        return [padded[..., 1 + shift :][..., self._left] for shift in shifts]

    def linear(self, values: Array) -> Array:
        left, right = self._neighbours(values, 0, 1)
        return left + (right - left) * self._fraction.astype(values.dtype)
