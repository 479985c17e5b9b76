"""The untapered transforms of the inputs and outputs, and what the ends of the records are like."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._numerics.fourier import inverse, squared_modulus, transform
from ..._numerics.runs import rise
from ..._numerics.typing import Array

# The ends of a record are this share of it,
_ENDS = 1 / 32
# and quiet below this share of the mean power.
_QUIET = 0.05


def is_running(x: Array) -> bool:
    """Tell whether an input, (n_inputs, n_repeats, n_times), is on at the start or at the end.

    Medians are taken, since a hit may come at once, and stands on an offset once the mean is gone.
    """
    count = max(int(_ENDS * x.shape[-1]), 8)
    ends = np.stack([x[..., :count], x[..., -count:]])
    level = np.median(np.abs(ends - np.median(ends.real, axis=-1, keepdims=True)), axis=-1) ** 2
    steps = np.median(np.abs(np.diff(ends)), axis=-1) ** 2
    return any(
        (near.mean(axis=-1) > _QUIET * squared_modulus(whole).mean(axis=(1, 2))).any()
        for near, whole in ((level, x), (steps, np.diff(x)))
    )


def faded(x: Array) -> Array:
    """Return `x` with its ends faded, so that they leak next to nothing."""
    count = min(max(int(_ENDS * x.shape[-1]), 8), x.shape[-1] // 2)
    ramp = rise(np.arange(1, count + 1), count) ** 2
    x = x.copy()
    x[..., :count] *= ramp
    x[..., -count:] *= ramp[::-1]
    return x


def _coefficients(x: Array) -> Array:
    z = transform(x, x.shape[-1]) / np.sqrt(x.shape[-1])
    # Offsets say nothing about the system.
    z[..., 0] = 0
    return fft.fftshift(z, axes=-1) if np.iscomplexobj(x) else z


@dataclass(frozen=True)
class Spectra:
    """Arrays have the shape (n_channels, n_repeats, n_bins), by rising frequency."""

    x: Array
    y: Array
    leak_free: Array
    """The inputs again, faded if the ends cut them off."""
    n_times: int
    is_complex: bool
    is_cut: bool

    @classmethod
    def of(cls, x: Array, y: Array, *, is_cut: bool) -> "Spectra":
        z = _coefficients(x)
        leak_free = _coefficients(faded(x)) if is_cut else z
        return cls(z, _coefficients(y), leak_free, x.shape[-1], np.iscomplexobj(x), is_cut)

    @property
    def bins(self) -> Array:
        return np.arange(self.x.shape[-1]) - self.is_complex * (self.n_times // 2)

    def in_time(self, z: Array) -> Array:
        z = fft.ifftshift(z, axes=-1) if self.is_complex else z
        return inverse(z, self.n_times, self.is_complex) * np.sqrt(self.n_times)
