"""Sinusoids of many signals, kept in one flat table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.fourier import fourier_sums, sinusoids
from ..._numerics.runs import run_bounds
from ..._numerics.typing import Array

# Iterations stop once the last step moved less power than this share of a bin's local noise.
_TOLERANCE = 0.5
# Phasors held at once: a few megabytes.
_PHASORS = 2**18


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

    @classmethod
    def new(cls, rows: Array, freqs: Array, noise: Array, n_repeats: int) -> "Tones":
        return cls(rows, freqs, np.zeros((len(rows), n_repeats), complex), noise, noise + np.inf)

    @classmethod
    def none(cls, n_repeats: int) -> "Tones":
        return cls.new(np.zeros(0, int), np.zeros(0), np.zeros(0), n_repeats)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Array | slice) -> "Tones":
        return Tones(*(column[which] for column in vars(self).values()))

    def __neg__(self) -> "Tones":
        return replace(self, amplitudes=-self.amplitudes)

    def __setitem__(self, which: Array, other: "Tones") -> None:
        for column, values in zip(vars(self).values(), vars(other).values(), strict=True):
            column[which] = values

    def __add__(self, other: "Tones") -> "Tones":
        both = Tones(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )
        # Complex numbers sort by both parts, and this sort merely merges the two ordered runs.
        return both[np.argsort(both.rows + 1j * both.freqs, kind="stable")]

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

    def subtract_from(self, x: Array, observed: Array | None) -> None:
        real = not np.iscomplexobj(x)
        n_times = x.shape[-1]
        for rows, index, used in self._batches(x.shape):
            amplitudes = (self.amplitudes[index] * used[..., None]).mT
            waves = sinusoids(amplitudes, self.freqs[index][:, None], n_times, real=real)
            x[rows] -= waves if observed is None else waves * observed[rows]


def padded_groups(first: Array, sizes: Array) -> Iterator[tuple[Array, Array]]:
    """Sort runs of indices by size; yield padded tables of them, and which entries are real."""
    while sizes.size:
        slots = np.arange(sizes.max())
        alike = sizes > len(slots) // 4
        used = slots < sizes[alike, None]
        yield first[alike, None] + slots * used, used
        first = first[~alike]
        sizes = sizes[~alike]
