"""Cross-correlations of white signals, at all lags at once."""

import numpy as np
from scipy import fft

from ..._numerics.circle import Circle
from ..._numerics.fourier import FAINTEST_SINGLE, SILENCE, single, squared_modulus
from ..._numerics.typing import Array

# Nats by which a correlation must beat the highest that chance gives.
_MARGIN = 5.0


class Correlator:
    """Compares white signals of shape (n_channels, n_repeats, n_times), at all lags at once."""

    def __init__(self, white: Array) -> None:
        n_times = white.shape[-1]
        self._circle = Circle(
            fft.next_fast_len(n_times + n_times // 2, real=True), np.iscomplexobj(white)
        )
        self._real = Circle(self._circle.size, False)
        self.lags = self._circle.lags
        samples = np.moveaxis(
            single(white / np.abs(white).max(axis=(1, 2), keepdims=True).clip(SILENCE)), -1, 0
        )
        self._values = self._circle.to_freqs(samples)
        self._powers = self._real.to_freqs(squared_modulus(samples))
        self._is_far = np.abs(self.lags) > n_times // 2

    def clarity(self, first: int, others: slice) -> Array:
        """Return, by lag, how many nats beyond chance the `others` follow the `first`."""
        products, noise = (
            circle.to_lags((each[:, others] @ each[:, first, :, None].conj())[..., 0])
            for circle, each in ((self._circle, self._values), (self._real, self._powers))
        )
        # Bursts that coincide make large products without any correlation.
        noise = np.maximum(noise, noise.mean(axis=0) / 4 + FAINTEST_SINGLE)
        scores = squared_modulus(products) / noise / (2 - self._circle.is_complex)
        scores[self._is_far] = 0
        return scores - np.log(len(scores) * self._values.shape[1] ** 2) - _MARGIN
