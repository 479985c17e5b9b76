"""Least-squares fit of sinusoids whose frequencies are roughly known."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.fourier import fourier_sums, sinusoids
from ..._numerics.typing import Array
from .whitening import Whitened, hann, tukey_kernel

# In Fourier bins. Two tones closer than this mimic one that swells, with huge opposite amplitudes.
MIN_SEPARATION = 0.5
_MAX_STEP = 0.3
_MAX_ITERATIONS = 12
# Iterations stop once the last step moved less power than this share of a bin's local noise.
_TOLERANCE = 0.05
_DIFFERENCE_STEP = 1e-3
_RIDGE = 1e-9


@dataclass
class Tones:
    """Sinusoids of several signals, padded to one length. Repeats share their frequencies."""

    freqs: Array
    """In cycles per sample, of shape (n_signals, n_slots)."""
    amplitudes: Array
    """At sample 0, of shape (n_signals, n_repeats, n_slots); zero in slots not `used`."""
    noise: Array
    """A rough two-sided density of the noise around each tone."""
    used: Array

    @classmethod
    def none(cls, n_signals: int, n_repeats: int) -> "Tones":
        empty = np.zeros((n_signals, 0))
        return cls(empty, np.zeros((n_signals, n_repeats, 0), complex), empty, empty.astype(bool))

    def add(self, rows: Array, freqs: Array, noise: Array) -> None:
        """Append tones of zero amplitude; `rows` must be sorted."""
        ends = (self.used * np.arange(1, self.used.shape[1] + 1)).max(axis=1, initial=0)
        slots = ends[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
        extra = max(slots.max() + 1 - self.used.shape[1], 0)
        self.freqs, self.amplitudes, self.noise, self.used = (
            np.concatenate([each, np.zeros((*each.shape[:-1], extra), each.dtype)], axis=-1)
            for each in (self.freqs, self.amplitudes, self.noise, self.used)
        )
        self.freqs[rows, slots], self.noise[rows, slots] = freqs, noise
        self.used[rows, slots] = True

    def subtract_from(self, x: Array, rows: Array) -> Array:
        real, n_times = not np.iscomplexobj(x), x.shape[-1]
        return x[rows] - sinusoids(
            self.amplitudes[rows], self.freqs[rows, None], n_times, real=real
        )


def separations(freqs: Array, n_times: int) -> Array:
    """Return each frequency minus each other one, in Fourier bins."""
    return n_times * (freqs[:, None, :] - freqs[:, :, None])


def _gram_matrices(gaps: Array, used: Array) -> tuple[Array, Array, Array]:
    """Return the Hann-weighted inner products of the tones and of their frequency derivatives."""
    # Beyond this many bins the products are below 1e-4, and they only steer the iteration.
    near = used[:, None] & used[:, :, None] & (np.abs(gaps) < 16)
    step = _DIFFERENCE_STEP
    below, at, above = tukey_kernel(gaps[near] + [[-step], [0], [step]], 1.0)
    grams = np.zeros((3, *gaps.shape))
    grams[:, near] = at, (above - below) / (2 * step), (2 * at - above - below) / step**2
    return grams[0] + (~used + _RIDGE)[:, None] * np.eye(used.shape[1]), grams[1], grams[2]


def refine(x: Array, residual: Array, tones: Tones, rows: Array) -> None:
    """Fit all tones of `rows` jointly by Gauss-Newton, updating `tones` and `residual`.

    A Hann weight shields each tone from whatever lies more than a few bins away. The residual is
    exact, so the approximate Gram matrices affect only the speed of convergence.
    """
    n_times, sides = x.shape[-1], 1 if np.iscomplexobj(x) else 2
    centre = (n_times - 1) / 2
    weight = hann(n_times) * sides / hann(n_times).sum()
    slope_weight = weight * 2 * np.pi * (np.arange(n_times) - centre) / n_times
    for _ in range(_MAX_ITERATIONS):
        freqs, used = tones.freqs[rows], tones.used[rows]
        # About the centre of the record the Gram matrices are real.
        centring = np.exp(2j * np.pi * centre * freqs)[:, None] * used[:, None]
        current = residual[rows]
        level = (fourier_sums(current * weight, freqs[:, None]) * centring).mT
        slope = (fourier_sums(current * slope_weight, freqs[:, None]) * centring).mT * -1j
        gram, cross, curvature = _gram_matrices(separations(freqs, n_times), used)

        inverse = np.linalg.inv(gram)
        correction, drift = inverse @ level, inverse @ cross
        amplitudes = (tones.amplitudes[rows] * centring).mT + correction
        hessian = (curvature - cross.mT @ drift) * (amplitudes.conj() @ amplitudes.mT).real
        diagonal = np.einsum("rll->rl", hessian)
        diagonal += _RIDGE * diagonal + (diagonal <= 0)
        gradient = (amplitudes.conj() * (slope - cross.mT @ correction)).real.sum(-1)[..., None]
        step = np.clip(np.linalg.solve(hessian, gradient), -_MAX_STEP, _MAX_STEP)
        amplitudes -= drift @ (amplitudes * step)

        freqs = freqs + step[..., 0] / n_times
        close = np.abs(separations(freqs, n_times)) < MIN_SEPARATION
        collided = used & np.tril(close & used[:, None], -1).any(axis=2)
        tones.freqs[rows], tones.used[rows] = freqs, used & ~collided
        uncentring = np.exp(-2j * np.pi * centre * freqs) * tones.used[rows]
        tones.amplitudes[rows] = amplitudes.mT * uncentring[:, None]
        residual[rows] = tones.subtract_from(x, rows)

        moved = n_times * (np.abs(amplitudes * step) ** 2).mean(axis=-1)
        rows = rows[(collided | (used & (moved > _TOLERANCE * tones.noise[rows]))).any(axis=1)]
        if not rows.size:
            return


def sharpen(white: Whitened, tones: Tones, rows: Array) -> None:
    """Turn the Hann-weighted amplitudes into generalised least-squares ones, which are less noisy.

    `white` is the whitened residual of `rows`.
    """
    n_times = white.innovations.shape[-1]
    sides = 1 if np.iscomplexobj(white.innovations) else 2
    freqs, used = tones.freqs[rows], tones.used[rows]
    n_kept, taper = white.n_kept[:, :, None], white.taper[:, :, None]
    centring = np.exp(2j * np.pi * freqs[..., None] * (n_times - (n_kept + 1) / 2))
    sums = fourier_sums(white.innovations, freqs[:, None]).mT * centring * used[..., None]
    gram = tukey_kernel(separations(freqs, 1) * n_kept, taper)
    gram = np.where(used[:, None] & used[:, :, None], gram, np.eye(used.shape[1]))
    scale = n_kept * (1 - taper / 2) * centring * fourier_sums(white.taps, freqs)[..., None]
    tones.amplitudes[rows] += (sides * np.linalg.solve(gram, sums) / scale).mT
