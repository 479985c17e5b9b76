"""The waves that a signal of a trial period is made of, and the windows that may be their prior."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._inference.grids import shape_grid
from ..._numerics.typing import Array
from ...windows import WindowPrior

# Beyond Nyquist, a harmonic's prior variance falls as this power of its frequency, to this share.
_ROLL_OFF = 8
_ALIASED = 0.01


def waves(times: Array, freqs: Array, n_harmonics: int, sidebands: Array) -> Array:
    """Return a cosine and a sine at each of the `sidebands` of each harmonic in turn.

    The shape is (n_freqs, 2 * n_harmonics * n_sidebands, n_times).
    """
    first = np.exp(2j * np.pi * (np.outer(freqs, times) % 1))[:, None]
    wave = first * np.exp(2j * np.pi * np.outer(sidebands, times)) if sidebands.any() else first
    basis = np.empty((len(freqs), n_harmonics, len(sidebands), 2, len(times)))
    for index in range(n_harmonics):
        basis[:, index, :, 0] = wave.real
        basis[:, index, :, 1] = wave.imag
        wave = wave * first
    return basis.reshape(len(freqs), 2 * n_harmonics * len(sidebands), len(times))


@dataclass(frozen=True)
class Basis:
    times: Array
    shapes: Array
    """The waves' relative prior variances under each window, in shape (n_windows, n_waves)."""
    sidebands: Array = field(default_factory=lambda: np.zeros(1))
    """Offsets from each harmonic's frequency. A steady signal has only 0."""
    width: float = 0.0
    """The half-width in frequency over which a wandering signal spreads."""
    gains: Array | None = None
    """Each sample's amplitude, if the groups differ."""
    price: float = 0.0
    """What it cost, in nats, to choose the width."""
    gains_price: float = 0.0
    nyquist: float = np.inf
    """Half the rate, if the times are even."""
    windows: Sequence[WindowPrior] = ()
    """Those of the `shapes`."""

    @property
    def n_waves(self) -> int:
        return self.shapes.shape[1]

    def shapes_at(self, freq: float) -> Array:
        """Return the `shapes`, less what a recorder's averaging takes from beyond Nyquist.

        Else the aliases of a fifth of a year would trace the same monthly samples as the whole.
        """
        numbers = 1 + np.arange(self.n_waves) // len(self.sidebands)
        # A period's own alias has the same samples, and so the same prior.
        place = abs((freq / self.nyquist + 1) % 2 - 1)
        gains = np.maximum(numbers * place, 1) ** -_ROLL_OFF
        return self.shapes * gains.clip(_ALIASED)

    def waves(self, freqs: Array, count: int) -> Array:
        """Return the first `count` waves at each frequency, as the samples see them."""
        basis = waves(self.times, freqs, count // len(self.sidebands), self.sidebands)
        return basis if self.gains is None else basis * self.gains

    def signal(self, freq: float, coefficients: Array) -> Array:
        return coefficients @ self.waves(np.array([freq]), len(coefficients) // 2)[0]

    def powers(self, coefficients: Array) -> Array:
        """Return twice the power of each harmonic."""
        return (coefficients.reshape(-1, 2 * len(self.sidebands)) ** 2).sum(axis=1)


def window_shapes(priors: Sequence[WindowPrior], count: int) -> tuple[list[WindowPrior], Array]:
    """Return the usable shapes of these windows, and their variances for `count` harmonics."""
    shaped = [
        prior._with_shape(shape)
        for prior in priors
        for shape in shape_grid(prior.shape_bounds(count), 0.7)
    ]
    penalties = np.array(
        [each._checked_penalty(np.arange(1.0, count + 1), 4 * count) for each in shaped]
    )
    usable = np.flatnonzero((penalties > 0).all(axis=1) & np.isfinite(penalties[:, 0]))
    if not usable.size:
        raise ValueError("The window must keep the first harmonic, and penalise all. Use another.")
    penalties = penalties[usable]
    return [shaped[at] for at in usable], penalties.min(axis=1, keepdims=True) / penalties
