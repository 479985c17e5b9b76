"""Sinusoids of many signals, kept in one flat table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.fourier import fourier_sums, sinusoids
from ..._numerics.runs import ranks, run_bounds
from ..._numerics.typing import Array

# Iterations stop once the last step moved less power than this share of a bin's local noise.
_TOLERANCE = 0.5
# Phasors held at once: a few megabytes.
_PHASORS = 2**18
# Of a tone's envelope.
MAX_DEGREE = 6


def envelope_basis(n_times: int, observed: Array | None) -> Array:
    """Return a constant, and Legendre's polynomials less their means, on the `observed` samples.

    The shape is (n_signals, n_repeats, 1 + MAX_DEGREE, n_times), or starts with ones if all are.
    """
    time = (2 * np.arange(n_times) + 1) / n_times - 1
    basis = np.polynomial.legendre.legvander(time, MAX_DEGREE).T[None, None]
    if observed is not None:
        basis = basis * observed[:, :, None]
    constant = basis[:, :, :1]
    means = basis[:, :, 1:].sum(axis=-1, keepdims=True) / constant.sum(-1, keepdims=True).clip(1)
    basis[:, :, 1:] -= means * constant
    return basis


@dataclass
class Tones:
    """Sinusoids of several signals, sorted by signal and frequency. Repeats share frequencies."""

    rows: Array
    freqs: Array
    """In cycles per sample. A real tone at exactly 1/2 stays there."""
    amplitudes: Array
    """At sample 0, of shape (n_tones, n_repeats)."""
    noise: Array
    """A rough two-sided density of the noise around each tone."""
    moved: Array
    """The power, as a density, that the last step of the fit moved."""
    envelopes: Array
    """How the amplitudes vary in the `envelope_basis`: (n_tones, n_repeats, MAX_DEGREE)."""
    swing: Array
    """The mean square of that."""

    @classmethod
    def new(cls, rows: Array, freqs: Array, noise: Array, n_repeats: int) -> "Tones":
        amplitudes = np.zeros((len(rows), n_repeats), complex)
        envelopes = np.zeros((*amplitudes.shape, MAX_DEGREE), complex)
        return cls(rows, freqs, amplitudes, noise, noise + np.inf, envelopes, np.zeros(len(rows)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Array | slice) -> "Tones":
        return Tones(*(column[which] for column in vars(self).values()))

    def __neg__(self) -> "Tones":
        return replace(self, amplitudes=-self.amplitudes, envelopes=-self.envelopes)

    def __setitem__(self, which: Array, other: "Tones") -> None:
        for column, values in zip(vars(self).values(), vars(other).values(), strict=True):
            column[which] = values

    def __add__(self, other: "Tones") -> "Tones":
        both = Tones(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )
        # Complex numbers sort by both parts, and this sort merely merges the two ordered runs.
        return both[np.argsort(both.rows + 1j * both.freqs, kind="stable")]

    def steady(self, amplitudes: Array) -> "Tones":
        """Return plain sinusoids of the same frequencies."""
        return replace(
            self, amplitudes=amplitudes, envelopes=0 * self.envelopes, swing=0 * self.swing
        )

    @property
    def degrees(self) -> Array:
        """Of the envelopes; 0 for a steady tone."""
        return (self.envelopes.any(axis=1) * np.arange(1, MAX_DEGREE + 1)).max(axis=1)

    @property
    def unsettled(self) -> Array:
        return self.moved > _TOLERANCE * self.noise

    def sides(self, real: bool) -> Array:
        """Return 2 for a real tone, which has a mirror image, and 1 for any other."""
        return 1 + (real & (self.freqs != 0.5))

    @property
    def leads(self) -> Array:
        """Which tones are the first of their signal."""
        leads = np.ones(len(self), bool)
        leads[1:] = self.rows[1:] != self.rows[:-1]
        return leads

    def gaps(self, n_times: int) -> Array:
        """Return how many bins each tone lies above the previous one of its signal."""
        gaps = np.empty(len(self))
        gaps[1:] = n_times * (self.freqs[1:] - self.freqs[:-1])
        gaps[self.leads] = np.inf
        return gaps

    def _batches(self, shape: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
        """Yield signals with about as many tones each, with a padded table of those tones."""
        first, counts = run_bounds(self.leads)
        most = max(_PHASORS // (math.isqrt(shape[-1]) * shape[1]), 1)
        while first.size:
            for index, used in padded_groups(first, np.minimum(counts, most)):
                step = max(most // index.shape[1], 1)
                for at in range(0, len(index), step):
                    some = slice(at, at + step)
                    yield self.rows[index[some, 0]], index[some], used[some]
            left = counts > most
            first = first[left] + most
            counts = counts[left] - most

    def sums(self, x: Array) -> Array:
        """Return the transform of `x`, (n_signals, any, n_times), at each tone."""
        sums = np.empty((len(self), x.shape[1]), complex)
        for rows, index, used in self._batches(x.shape):
            sums[index[used]] = fourier_sums(x[rows], self.freqs[index][:, None]).mT[used]
        return sums

    def _waves(self, amplitudes: Array, x: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some rows of `x`, and the sum of their sinusoids with these `amplitudes`."""
        for rows, index, used in self._batches(x.shape):
            padded = (amplitudes[index] * used[..., None]).mT
            freqs = self.freqs[index][:, None]
            yield rows, sinusoids(padded, freqs, x.shape[-1], real=not np.iscomplexobj(x))

    def subtract_from(self, x: Array, observed: Array | None) -> None:
        for rows, waves in self._waves(self.amplitudes, x):
            x[rows] -= waves if observed is None else waves * observed[rows]
        if not self.swing.any():
            return
        varying = self[self.swing > 0]
        signals, local = ranks(varying.rows)
        varying.rows = local
        basis = envelope_basis(x.shape[-1], None if observed is None else observed[signals])
        for degree in range(varying.degrees.max()):
            for rows, waves in varying._waves(varying.envelopes[..., degree], x):
                shape = basis[rows if len(basis) > 1 else 0, :, degree + 1]
                x[signals[rows]] -= waves * shape


def padded_groups(first: Array, sizes: Array) -> Iterator[tuple[Array, Array]]:
    """Sort runs of indices by size; yield padded tables of them, and which entries are real."""
    while sizes.size:
        slots = np.arange(sizes.max())
        alike = sizes > (len(slots) + 2) // 4
        used = slots < sizes[alike, None]
        yield first[alike, None] + slots * used, used
        first = first[~alike]
        sizes = sizes[~alike]
