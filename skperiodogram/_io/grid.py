"""The frequencies at which a spectrum is given, and integrals over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, sparse

from .._numerics.checks import is_number
from .._numerics.typing import Array
from .arrays import Signals

# A request may exceed these only in proportion to its input.
MAX_FREQUENCIES = 2**24
MAX_OUTPUT_VALUES = 2**28
_MAX_GROWTH = 4


def check_output_size(name: str, n_freqs: int, n_times: int, n_rows: int) -> None:
    """Refuse an absurd request before any memory is taken."""
    in_proportion = _MAX_GROWTH * n_times
    limit = max(min(MAX_FREQUENCIES, MAX_OUTPUT_VALUES // n_rows), in_proportion)
    if n_freqs > limit:
        raise ValueError(
            f"{name} asks for {n_freqs} frequencies, but the limit for {n_rows} signal(s) of "
            f"{n_times} samples is {limit}. Ask for fewer, or evaluate the band that "
            "matters with predict(X, freqs=...)."
        )


def check_n_fft(n_fft: int | None, n_times: int) -> int:
    if n_fft is None:
        return n_times
    if n_fft < n_times:
        raise ValueError(
            f"n_fft={n_fft} is below the signals' length, {n_times}. Use n_fft >= "
            f"{n_times}, or None; to shorten the signals, slice them."
        )
    check_output_size("n_fft", n_fft, n_times, 1)
    return n_fft


def check_band(low: Any, high: Any, name: str = "A band's edges") -> None:
    if not all(is_number(edge) or edge in (-np.inf, np.inf) for edge in (low, high)) or low >= high:
        raise ValueError(f"{name} must be two ascending numbers; got ({low!r}, {high!r}).")


@dataclass(frozen=True)
class Grid:
    """The FFT's frequencies, one-sided for real signals, unless others were `chosen`."""

    n_fft: int
    fs: float
    is_complex: bool
    chosen: Array | None = None

    def at(self, freqs: Any, signals: Signals) -> "Grid":
        """Return the grid of the user's `freqs`, or this one if they are None."""
        if freqs is None:
            check_output_size("n_fft", self.size, signals.n_times, signals.n_rows)
            return self
        size = getattr(freqs, "size", None) or (len(freqs) if hasattr(freqs, "__len__") else 1)
        check_output_size("freqs", size, signals.n_times, signals.n_rows)
        chosen = np.atleast_1d(freqs)
        numeric = chosen.dtype.kind in "iuf" and np.isfinite(chosen).all()
        if not numeric or chosen.ndim != 1 or not chosen.size:
            raise ValueError(f"freqs must be a non-empty 1-D list of finite numbers; got {chosen}.")
        return Grid(self.n_fft, self.fs, self.is_complex, chosen.astype(float))

    @cached_property
    def freqs(self) -> Array:
        if self.chosen is not None:
            return self.chosen
        if self.is_complex:
            return fft.fftshift(fft.fftfreq(self.n_fft, 1 / self.fs))
        return fft.rfftfreq(self.n_fft, 1 / self.fs)

    @property
    def size(self) -> int:
        if self.chosen is not None:
            return len(self.chosen)
        return self.n_fft if self.is_complex else self.n_fft // 2 + 1

    @property
    def cycles(self) -> Array:
        """The frequencies in cycles per sample."""
        return self.freqs / self.fs

    @property
    def density_scale(self) -> float:
        """What turns a two-sided density per cycle-per-sample into the PSD that users get."""
        return (1 if self.is_complex else 2) / self.fs

    @property
    def integral_weights(self) -> Array:
        """What `band_weights` gives for the whole spectrum."""
        weights = np.full(self.size, self.fs / self.n_fft)
        if not self.is_complex:
            weights[[0] if self.n_fft % 2 else [0, -1]] /= 2
        return weights

    def _neighbours(self, cycles: Array) -> sparse.csr_array:
        """Return the matrix that interpolates linearly from this FFT grid to other frequencies."""
        place = cycles % 1 * self.n_fft
        upper = place - np.floor(place)
        bins = (np.floor(place).astype(int) + np.array([[0], [1]])) % self.n_fft
        columns = (
            (bins + self.n_fft // 2) % self.n_fft
            if self.is_complex
            else np.minimum(bins, self.n_fft - bins)
        )
        cells = np.tile(np.arange(len(cycles)), 2), columns.ravel()
        return sparse.csr_array((np.r_[1 - upper, upper], cells), shape=(len(cycles), self.size))

    def resampled(self, density: Array, source: "Grid") -> Array:
        """Return rows of a density on the FFT grid `source` at these frequencies, power kept."""
        if self.chosen is None and self.n_fft == source.n_fft:
            return density
        if self.chosen is not None or self.n_fft > source.n_fft:
            return (source._neighbours(self.cycles) @ density.T).T
        # A coarser grid could miss a peak, so each of its bins averages those around it.
        shares = self._neighbours(source.cycles).T * source.integral_weights
        return (shares @ density.T).T / shares.sum(axis=1)

    def band_weights(self, low: float, high: float) -> Array:
        """Return how much of the band each bin covers; a bin reaches halfway to the next."""
        check_band(low, high)
        lowest, nyquist = -self.fs / 2 * self.is_complex, self.fs / 2
        if high <= lowest or low >= nyquist:
            raise ValueError(
                f"The band ({low:g}, {high:g}) lies outside the spectrum, which runs from "
                f"{lowest + 0:g} to {nyquist:g}. Check the band, and fs={self.fs:g}."
            )
        edges, half = (max(low, lowest), min(high, nyquist)), self.fs / self.n_fft / 2
        weights = np.clip(self.freqs + half, *edges) - np.clip(self.freqs - half, *edges)
        if self.is_complex and self.n_fft % 2 == 0:
            # The bin at -fs/2 is also the one at +fs/2.
            weights[0] += max(edges[1] - max(edges[0], nyquist - half), 0)
        return weights
