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
