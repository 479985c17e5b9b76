"""A window over the lags of each pair of channels, which may differ between frequencies.

The lags fall into octaves. Each octave's part of a cross-spectrum is signal plus known noise, and
the ratio of the two is one of a few states, which changes along the frequency axis. The states'
probabilities maximise the marginal likelihood, and each place gets its posterior mean weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._numerics.circle import Circle
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array

# Variances, in units of the noise's.
_STATES = np.array([1, 1.4, 2.5, 6, 25, 200, 5000])
# They start as if so many places had been seen in each state,
_PRIOR_COUNTS = np.array([2.0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1])
_EM_STEPS = 15
# and a state lasts for so many points of an octave's grid, which has this many for each lag kept.
_SPAN = 11
_POINTS = 8
# Energies are tabulated at these values.
_LEVELS = np.geomspace(0.02, 1e4, 120)
# A single lag is kept whole if it is this many nats above the highest that chance gives.
_ECHO = 4.0
_SHORTEST_ECHO = 16
# Loudness is measured over at least so many samples.
_BLOCK = 16
# The finest estimate averages about this many bins of all the repeats.
_FEWEST_BINS = 8
# A direction that is still far too quiet is not trusted to be that free of noise.
_LEAST_SCATTER = 0.1


@dataclass(frozen=True)
class Octave:
    grid: Circle
    window: Array
    """Over the lags of its grid."""
    noise: Array
    """The variance of one lag, for each pair."""

    @property
    def variance(self) -> Array:
        """Of the octave's part, at any frequency."""
        return self.noise * (self.window @ self.window)


def _low_pass(lags: Array, reach: float) -> Array:
    return np.cos(np.pi / 2 * np.clip(np.abs(lags) / reach - 1, 0, 1)) ** 2


def _lag_noise(power: Array, reach: int, is_complex: bool) -> Array:
    """Return the variance of the correlations up to this lag, given the `power` in time."""
    n_times = power.shape[-1]
    starts = np.arange(0, n_times - min(max(reach, _BLOCK), n_times) + 1, max(reach, _BLOCK))
    sizes = np.diff(starts, append=n_times)
    means = (np.add.reduceat(power, starts, axis=-1) / np.sqrt(sizes)).reshape(len(power), -1)
    means /= power.sum(axis=(1, 2))[:, None] + np.finfo(float).tiny
    noise = means @ means.T
    noise /= 1 + np.eye(len(power)) * (2 - is_complex) / sizes.mean()
    return np.maximum(noise, 1 / power[0].size)


def octaves_of(white: Array, circle: Circle) -> list[Octave]:
    """Lay out the lags, and measure their noise on signals that are nearly white."""
    power = squared_modulus(white)
    pairs = np.triu_indices(len(white))
    longest = circle.size * min(white.shape[1] / _FEWEST_BINS, 1)
    octaves: list[Octave] = []
    reach = 0.5
    while not octaves or (reach <= longest and reach < circle.size):
        grid = Circle(min(int(_POINTS * reach), circle.size), circle.is_complex)
        window = _low_pass(grid.lags, reach) - (_low_pass(grid.lags, reach / 2) if octaves else 0)
        octaves.append(
            Octave(grid, window, _lag_noise(power, int(reach), circle.is_complex)[pairs])
        )
        reach *= 2
    return octaves


def _weights(energy: Array, degrees: float, n_places: float) -> Array:
    """Return each place's posterior mean weight, from its mean `energy` over so many values."""
    level = np.searchsorted(_LEVELS * (_LEVELS[1] / _LEVELS[0]) ** 0.5, energy).clip(
        0, len(_LEVELS) - 1
    )
    seen = np.bincount(level.ravel(), minlength=len(_LEVELS)) * (n_places / level.size)
    logs = -degrees / 2 * (_LEVELS[:, None] / _STATES + np.log(_STATES))
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    counts = _PRIOR_COUNTS
    for _ in range(_EM_STEPS):
        posterior = likelihood * counts
        posterior /= posterior.sum(axis=1, keepdims=True)
        counts = seen @ posterior + _PRIOR_COUNTS
    return np.interp(energy, _LEVELS, posterior @ (1 - 1 / _STATES))


def _echoes(lags: Array, circle: Circle, octaves: list[Octave]) -> Array:
    """Tell which single lags stand out of their octave, as a second path between channels does."""
    power = squared_modulus(lags)
    usual = np.maximum(
        ndimage.uniform_filter1d(np.minimum(power, 9 * octaves[0].noise), 65, axis=0, mode="wrap"),
        octaves[0].noise,
    )
    found = power > (2 - circle.is_complex) * (np.log(power.size) + _ECHO) * usual
    return found & (np.abs(circle.lags) >= _SHORTEST_ECHO)[:, None]


def _scatter(seen: Array, n_repeats: int, circle: Circle) -> Array:
    """Return the lags of how noisy each pair's products are, relative to what is expected."""
    rows, columns = np.triu_indices(seen.shape[-1])
    powers = np.einsum("fii->fi", seen).real
    return circle.to_lags(
        powers[:, rows] * powers[:, columns] / (1 + (rows == columns) / n_repeats)
    )


def shrunk(
    seen: Array, n_repeats: int, circle: Circle, octaves: list[Octave]
) -> tuple[Array, list[Array]]:
    """Return how matrix periodograms really depart from the identity, and each octave's weights."""
    rows, columns = np.triu_indices(seen.shape[-1])
    is_own = rows == columns
    used = []
    scatter = _scatter(seen, n_repeats, circle)
    lags = circle.to_lags(seen[:, rows, columns] - is_own)
    kept = lags * _echoes(lags, circle, octaves)
    lags -= kept
    for octave in octaves:
        grid = octave.grid
        at = octave.grid.lags
        detail = grid.to_freqs(lags[at] * octave.window[:, None])
        span = min(_SPAN, grid.size) | 1
        # A few large products can pass for a correlation, but they also raise the noise here.
        noise = grid.to_freqs(scatter[at] * (1 - np.abs(at) / (grid.size / 2))[:, None]).real
        energy, noise = (
            ndimage.uniform_filter1d(
                each, span, axis=0, mode="wrap" if grid.is_complex else "mirror"
            )
            for each in (squared_modulus(detail), noise)
        )
        energy /= octave.variance * np.maximum(noise, _LEAST_SCATTER)
        if not grid.is_complex and span < len(detail):
            # Near 0 and Nyquist, half of the values are mirror images.
            ends = np.minimum(np.arange(len(detail)), np.arange(len(detail))[::-1]) / (span / 2)
            energy = 1 + (energy - 1) / np.sqrt(2 - ends.clip(0, 1))[:, None]
        # Real values among the lags; a channel with itself has the same on both sides.
        values = (1 + grid.is_complex) * np.sum(octave.window**2) ** 2 / np.sum(octave.window**4)
        n_places = max(len(detail) / span, 1)
        weights = np.empty(energy.shape)
        for which, count in ((is_own, max(values / 2, 1)), (~is_own, values)):
            weights[:, which] = _weights(energy[:, which], count / n_places, n_places * which.sum())
        # The grid's last lag has no sign, and would favour one order of the channels.
        kept[at] += grid.to_lags(weights * detail) * (2 * np.abs(at) < grid.size)[:, None]
        used.append(weights)
    signal = np.empty_like(seen)
    upper = circle.to_freqs(kept)
    signal[:, rows, columns] = upper
    signal[:, columns, rows] = upper.conj()
    return signal, used
