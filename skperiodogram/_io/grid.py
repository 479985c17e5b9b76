"""The frequencies at which a spectrum is given, and integrals over them."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import fft, sparse

from .._numerics.checks import is_number
from .._numerics.typing import Array
from .arrays import Signals
from .time.units import in_unit

# A request may exceed these only in proportion to its input.
MAX_FREQUENCIES = 2**24
MAX_OUTPUT_VALUES = 2**28
_MAX_GROWTH = 4
# Named bands are the base-two ones of acoustics, one of which is centred on this frequency.
_BANDS_PER_OCTAVE = {"octave": 1, "third_octave": 3}
_REFERENCE = 1000.0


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
    """Return the length of the transform, which no coarser result shortens."""
    check_output_size("n_fft", n_fft or 0, n_times, 1)
    return max(n_fft or 0, n_times)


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
    columns: tuple[int, int] | None = None
    """The start and stop of the FFT's bins that are kept, if not all are."""
    bands: Array | None = None
    """The edges of the bands that replace the FFT's bins, if any do."""

    @property
    def whole(self) -> "Grid":
        return replace(self, columns=None) if self.columns else self

    def unwrapped(self, edges: Array) -> tuple[Array, Array]:
        """Return these `edges` of cells up to fs/2, and the cell whose value lies in each stretch.

        The bin at -fs/2 is also the one at +fs/2, so it may have a stretch at either end.
        """
        cells = np.arange(len(edges) - 1)
        if self.is_complex and self.n_fft % 2 == 0 and self.columns is self.bands is None:
            return np.append(edges, self.fs / 2), np.append(cells, 0)
        return edges, cells

    @property
    def kept(self) -> slice:
        """Which of the FFT's bins these frequencies are."""
        return slice(*self.columns or (None,))

    def clipped(self, low: float, high: float) -> tuple[float, float]:
        """Return the part of a band that lies in the range that is kept."""
        if self.columns is None:
            return low, high
        self.band_weights(low, high)
        return max(low, self.edges[0]), min(high, self.edges[-1])

    def between(self, fmin: Any, fmax: Any, unit: str | None = None) -> "Grid":
        """Return the part of the FFT's grid in this range, both ends included."""
        if fmin is None and fmax is None:
            return self
        low = -np.inf if fmin is None else in_unit(fmin, unit)
        high = np.inf if fmax is None else in_unit(fmax, unit)
        check_band(low, high, "fmin and fmax")
        freqs = self.freqs
        rounding = 1e-9 * self.fs / self.n_fft
        start, stop = np.searchsorted(freqs, [low - rounding, high + rounding]).tolist()
        if start == stop:
            raise ValueError(
                f"No frequency lies between {fmin=} and {fmax=}: they run from {freqs[0]:g} to "
                f"{freqs[-1]:g}. Widen the range, or check fs={self.fs:g}."
            )
        return replace(self, columns=(start, stop))

    def signed(self, cycles: Array) -> Array:
        """Return any frequencies, given in cycles per sample, as users see them."""
        cycles = (cycles + 0.5) % 1 - 0.5
        return self.fs * (cycles if self.is_complex else np.abs(cycles))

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
        if self.bands is not None:
            low = self.bands[:-1]
            high = self.bands[1:]
            return (
                np.sqrt(low * high)
                if low[0] > 0 and np.ptp(high - low) > 1e-9 * high[-1]
                else (low + high) / 2
            )
        freqs = fft.rfftfreq(self.n_fft, 1 / self.fs)
        if self.is_complex:
            freqs = fft.fftshift(fft.fftfreq(self.n_fft, 1 / self.fs))
        return freqs if self.columns is None else freqs[slice(*self.columns)].copy()

    @cached_property
    def edges(self) -> Array:
        """Where the bins meet, halfway between the FFT's frequencies, and both ends."""
        if self.bands is not None:
            return self.bands
        half = self.fs / self.n_fft / 2
        edges = np.append(self.freqs - half, self.freqs[-1] + half)
        return edges.clip(-self.fs / 2 * self.is_complex, self.fs / 2)

    @property
    def size(self) -> int:
        if self.chosen is not None:
            return len(self.chosen)
        if self.columns is not None or self.bands is not None:
            return len(self.freqs)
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
        # A coarser grid could miss a peak, so each of its bins averages those in it.
        return (self.means_of(source) @ density.T).T

    def means_of(self, source: "Grid") -> sparse.csr_array:
        """Return the matrix that averages a density on `source` over each of these bins."""
        edges, bins = self.unwrapped(self.edges)
        fold = sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
        weights = fold @ replace(source, fs=self.fs).overlaps(edges)
        return sparse.csr_array(weights / weights.sum(axis=1)[:, None])

    def shares(self, cycles: Array) -> sparse.csr_array:
        """Return the density that a unit of power at each frequency (columns) gives these bins."""
        return (self._neighbours(cycles) / self.integral_weights).T.tocsr()

    def overlaps(self, edges: Array, *, halves: bool = False) -> sparse.csr_array:
        """Return how much of each band between ascending `edges` (rows) each bin covers.

        With `halves`, the lower and the upper half of each bin have a column each.
        """
        own = self.edges
        if halves:
            own = np.insert(own, np.arange(1, len(own)), self.freqs.clip(own[0], own[-1]))
        size = len(own) - 1
        own, bins = self.unwrapped(own)
        for low, high in (edges[:2], edges[-2:]):
            if high <= own[0] or low >= own[-1]:
                raise ValueError(
                    f"The band ({low:g}, {high:g}) lies outside the spectrum, which runs from "
                    f"{own[0] + 0:g} to {own[-1]:g}. Check the band, and fs={self.fs:g}."
                )
        edges = edges.clip(own[0], own[-1])
        cuts = np.union1d(
            own[np.searchsorted(own, edges[0]) : np.searchsorted(own, edges[-1])], edges
        )
        band, place = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (edges, own))
        return sparse.csr_array((np.diff(cuts), (band, bins[place])), (len(edges) - 1, size))

    def band_weights(self, low: float, high: float) -> Array:
        """Return how much of the band each bin covers."""
        check_band(low, high)
        return self.overlaps(np.array([low, high], float)).toarray()[0]

    def banded(self, bands: Any, unit: str | None = None) -> "Grid":
        """Return the grid of these edges, of a number of log-spaced bands, or of named ones."""
        positive = self.freqs[self.freqs > 0]
        is_count = isinstance(bands, Integral) and not isinstance(bands, bool) and int(bands) > 0
        if is_count or (isinstance(bands, str) and bands in _BANDS_PER_OCTAVE):
            if not positive.size:
                raise ValueError("Log-spaced bands need positive frequencies. Pass the edges.")
            low, high = self.edges[len(self.freqs) - len(positive) :][[0, -1]]
            low = low or positive[0] / 2
            if is_count:
                check_output_size("The number of bands", bands, self.n_fft, 1)
                return Grid(
                    self.n_fft, self.fs, self.is_complex, bands=np.geomspace(low, high, bands + 1)
                )
            count = _BANDS_PER_OCTAVE[bands]
            first, last = count * np.log2(np.array([low, high]) / _REFERENCE) + 0.5
            steps = np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9) + 1) - 0.5
            bands = (_REFERENCE * 2 ** (steps / count)).clip(low, high)
        edges = np.array([in_unit(each, unit) for each in bands] if np.iterable(bands) else bands)
        if (
            edges.dtype.kind not in "iuf"
            or edges.ndim != 1
            or len(edges) < 2
            or not (np.isfinite(edges).all() and (edges[1:] > edges[:-1]).all())
        ):
            raise ValueError(
                "Expected the bands' finite, ascending edges, a number of log-spaced bands, "
                f"'octave' or 'third_octave'; got {bands!r}."
            )
        return Grid(self.n_fft, self.fs, self.is_complex, bands=edges.astype(float))
