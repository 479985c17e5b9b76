"""Functions of frequency at the FFT's own bins, and on cells of 2, 4, 8... of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from .typing import Array


class Neighbourhoods:
    """Local sums along the last axis, which is mirrored at its ends, or a circle if complex."""

    is_complex: bool

    def pad(self, values: Array, width: int) -> Array:
        """Continue `values` beyond both ends."""
        if width > (size := values.shape[-1]):
            circle = values if self.is_complex else np.concatenate([values, values[..., ::-1]], -1)
            return circle.take(np.arange(-width, size + width), axis=-1, mode="wrap")
        first = values[..., :width]
        last = values[..., -width:]
        before, after = (last, first) if self.is_complex else (first[..., ::-1], last[..., ::-1])
        return np.concatenate([before, values, after], axis=-1)

    def neighbours(self, values: Array, reach: int) -> list[Array]:
        """Return each value's neighbours, from `reach` cells below to as many above."""
        padded = self.pad(values, reach)
        return [padded[..., at : at + values.shape[-1]] for at in range(2 * reach + 1)]

    def swept(self, combine: np.ufunc, values: Array, *spans: int) -> Array:
        """`combine` each value with the one `span` cells away, for each span; their sum is even."""
        padded = np.ascontiguousarray(self.pad(values, sum(spans) // 2))
        # One run over all rows is twice as quick as many short ones. They only meet in the padding.
        flat = padded.reshape(-1)
        for span in spans[:-1]:
            flat = combine(flat[span:], flat[:-span])
        span = spans[-1]
        combine(flat[span:], flat[:-span], out=padded.reshape(-1)[: max(len(flat) - span, 0)])
        return padded[..., : values.shape[-1]]

    def blur(self, values: Array, *spans: int) -> Array:
        """Average each value with the one `span` cells away, for each span; their sum is even."""
        return self.swept(np.add, values, *spans) * 0.5 ** len(spans)

    def geometric_blur(self, values: Array, *spans: int, weights: Array | None = None) -> Array:
        """Return the geometric mean, within 6 %, of positive values in single precision.

        Their bits, read as an integer, are a piecewise linear log at a tenth of the cost.
        """
        logs = values.view(np.int32).astype(np.float32)
        if weights is None:
            mean = self.blur(logs, *spans)
        else:
            mean = self.blur(logs * weights, *spans) / self.blur(weights, *spans)
        return mean.astype(np.int32).view(np.float32)


@dataclass(frozen=True)
class Bins(Neighbourhoods):
    """The frequencies ``k / n_fft`` from ``k = 1``: up to 1/2 for real signals, else up to 1."""

    n_fft: int
    is_complex: bool

    @cached_property
    def size(self) -> int:
        return self.n_fft if self.is_complex else self.n_fft // 2

    @property
    def cycles(self) -> Array:
        return np.arange(1, self.size + 1) / self.n_fft

    @property
    def n_lags(self) -> int:
        """The number of Fourier coefficients of a function on these bins."""
        return self.n_fft // 2 + self.is_complex

    @cached_property
    def coarser(self) -> "Bins":
        """The cells that pairs of these make."""
        size = (self.size + 1) // 2
        return Bins(size if self.is_complex else 2 * size, self.is_complex)

    def in_order(self, values: Array) -> Array:
        """Return `values` by ascending frequency. For real signals, 0 Hz repeats the first bin."""
        if self.is_complex:
            return np.roll(values, self.n_fft // 2 + 1, axis=-1)
        return np.concatenate([values[..., :1], values], axis=-1)

    def from_order(self, values: Array) -> Array:
        """Undo `in_order`."""
        if self.is_complex:
            return np.roll(values, -(self.n_fft // 2 + 1), axis=-1)
        return values[..., 1:]

    def analyse(self, values: Array) -> Array:
        """Return the orthonormal Fourier coefficients."""
        return (fft.rfft if self.is_complex else fft.dct)(values, norm="ortho")

    def synthesise(self, coefficients: Array) -> Array:
        """Invert `analyse`; `coefficients` may be overwritten."""
        if self.is_complex:
            return fft.irfft(coefficients, self.size, norm="ortho", overwrite_x=True)
        return fft.idct(coefficients, norm="ortho", overwrite_x=True)

    def autocovariance(self, density: Array) -> Array:
        """Return that of a two-sided `density`, by lag."""
        if self.is_complex:
            return fft.ifft(np.roll(density, 1, axis=-1).astype(float))
        return fft.irfft(self.in_order(density).astype(float), self.n_fft)

    def windowed(self, values: Array, window: Array) -> Array:
        """Return `values` with their Fourier coefficients multiplied by a `window`."""
        coefficients = self.analyse(values)
        coefficients *= window
        return self.synthesise(coefficients)

    def halve(self, values: Array) -> Array:
        """Move to the `coarser` cells, by the mean of each pair."""
        if self.size % 2:
            values = np.concatenate([values, values[..., -1:]], axis=-1)
        pairs = values[..., ::2] + values[..., 1::2]
        pairs *= 0.5
        return pairs

    def double(self, values: Array) -> Array:
        """Move from the `coarser` cells to these, by linear interpolation."""
        # One run over all rows is much quicker than many short ones; their ends are mended after.
        flat = values.reshape(-1)
        steps = flat[1:] - flat[:-1]
        steps *= 0.25
        doubled = np.empty(2 * flat.size, values.dtype)
        np.add(flat[:-1], steps, out=doubled[1:-1:2])
        np.subtract(flat[1:], steps, out=doubled[2::2])
        doubled = doubled.reshape(*values.shape[:-1], -1)
        first = values[..., 0]
        last = values[..., -1]
        across = (first - last) / 4 if self.is_complex else 0
        doubled[..., 0] = first - across
        doubled[..., -1] = last + across
        return doubled[..., : self.size]
