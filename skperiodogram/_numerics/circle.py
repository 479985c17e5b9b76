"""Frequencies and lags around a circle. Real signals have real lags, and half the frequencies."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .typing import Array


@dataclass(frozen=True)
class Circle:
    """Both run along the first axis, in the FFT's order."""

    size: int
    is_complex: bool

    @property
    def cycles(self) -> Array:
        return fft.fftfreq(self.size) if self.is_complex else fft.rfftfreq(self.size)

    @property
    def lags(self) -> Array:
        return np.rint(fft.fftfreq(self.size) * self.size).astype(int)

    def to_freqs(self, lags: Array) -> Array:
        return (fft.fft if self.is_complex else fft.rfft)(lags, self.size, axis=0)

    def to_lags(self, values: Array) -> Array:
        return (fft.ifft if self.is_complex else fft.irfft)(values, self.size, axis=0)

    def resampled(self, values: Array, source: "Circle") -> Array:
        """Interpolate linearly from the frequencies of `source`, which keeps positive values so."""
        place = self.cycles % 1 * source.size
        below = np.floor(place).astype(int)
        shape = (-1,) + (1,) * (values.ndim - 1)
        above = (
            (below + 1) % source.size if self.is_complex else np.minimum(below + 1, len(values) - 1)
        )
        return values[below] + (values[above] - values[below]) * (place - below).reshape(shape)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def matrix_power(matrices: Array, exponent: float, floor: float = 0.0) -> Array:
    """Raise Hermitian matrices to a power, once their eigenvalues are at least `floor`."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, floor)[..., None, :] ** exponent @ adjoint(vectors)


def unit_diagonal(matrices: Array) -> Array:
    sizes = np.sqrt(np.einsum("...ii->...i", matrices).real)
    return matrices / sizes[..., None] / sizes[..., None, :]
