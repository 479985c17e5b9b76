"""The untapered transforms of the inputs and outputs."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ..._numerics.autoregression import burg
from ..._numerics.fourier import FAINTEST, inverse, transform
from ..._numerics.runs import rise
from ..._numerics.typing import Array

# A record is continued by an autoregression of at most this order, fitted to its last samples.
_ORDER = 24
_LAST_SAMPLES = 1024


def _forecast(x: Array, count: int) -> Array:
    """Return the next `count` samples of each row."""
    last = x[:, -min(_LAST_SAMPLES, x.shape[1] // 2) :]
    order = min(_ORDER, last.shape[1] // 4)
    if not order:
        return np.zeros((len(x), count))
    filters = burg(last, np.full(len(x), last.shape[1]), np.full(len(x), order))[0][:, -1]
    # A faint drive keeps the decay from subnormal numbers, which are slow.
    drive = np.full(count, FAINTEST)
    states = (
        -np.convolve(taps, row[-order:])[order : 2 * order]
        for taps, row in zip(filters, last, strict=True)
    )
    return np.array(
        [
            signal.lfilter([1], taps, drive, zi=state)[0]
            for taps, state in zip(filters, states, strict=True)
        ]
    )


def _continued(x: Array) -> Array:
    """Let `x` go on and fade out beyond both ends, around the circle.

    The ends then leak nothing, and unlike under a taper, a hit at the very start is kept.
    """
    rows = x.reshape(-1, x.shape[-1]).copy()
    count = x.shape[-1] // 2
    fade = rise(np.arange(count, 0, -1), count) ** 2
    after = _forecast(rows, count) * fade
    before = _forecast(rows[:, ::-1], count) * fade
    rows[:, :count] += after
    rows[:, -count:] += before[:, ::-1]
    return rows.reshape(x.shape)


def rising_coefficients(x: Array) -> Array:
    """Return the untapered transform, in the order of rising frequency."""
    z = transform(x, x.shape[-1]) / np.sqrt(x.shape[-1])
    # Offsets say nothing about the system.
    z[..., 0] = 0
    return fft.fftshift(z, axes=-1) if np.iscomplexobj(x) else z


def inverse_of_rising(z: Array, n_times: int, is_complex: bool) -> Array:
    """Return the inverse transform of values that are in the order of rising frequency."""
    return inverse(fft.ifftshift(z, axes=-1) if is_complex else z, n_times, is_complex)


@dataclass(frozen=True)
class Spectra:
    """Arrays have the shape (n_channels, n_repeats, n_bins), by rising frequency."""

    x: Array
    y: Array
    leak_free: Array
    """The inputs again, without what their ends leak."""
    n_times: int
    is_complex: bool
    is_cut: bool

    @classmethod
    def of(cls, x: Array, y: Array, *, is_cut: bool) -> "Spectra":
        z = rising_coefficients(x)
        leak_free = rising_coefficients(_continued(x)) if is_cut else z
        return cls(z, rising_coefficients(y), leak_free, x.shape[-1], np.iscomplexobj(x), is_cut)

    @property
    def bins(self) -> Array:
        return np.arange(self.x.shape[-1]) - self.is_complex * (self.n_times // 2)

    def in_time(self, z: Array) -> Array:
        return inverse_of_rising(z, self.n_times, self.is_complex) * np.sqrt(self.n_times)
