"""Relations between channels: the spectral matrix, smoothed as much as each frequency allows."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import SILENCE, single, squared_modulus
from ..._numerics.matrices import adjoint, diagonal, outer
from ..._numerics.runs import typical_run
from ..._numerics.typing import Array
from ..._stages.fourier import fourier_coefficients
from ..._stages.smoothing import average_about, exchanges
from .delays import advanced, find_delays
from .periodogram import cell_sums, counts_of
from .pilots import pilots
from .records import Channels, NoOverlap, band_covariance, band_covariances
from .scoring import smoothed
from .sizes import stride_and_grid
from .tones import split_tones

__all__ = [
    "Channels",
    "NoOverlap",
    "SpectralMatrix",
    "band_covariance",
    "band_covariances",
    "spectral_matrix",
    "stride_and_grid",
]

_MIN_SAMPLES = 32
_SAMPLES_PER_CHANNEL = 8
_SHORTEST_RUN = 8
# Channels depend on each other if a mixture of them is this faint; float32 rounds at 1e-14.
_DEPENDENT = 1e-10
# Undoing a delay of so many samples costs a source without it next to nothing.
_HARMLESS_DELAY = 8
# Nats by which the reading without delays must be the better.
_FAVOUR = 3.0
# The last average is over so many cells, about a shape that spans no more than this.
_WIDE = 400.0
_FAINTEST = 1e-30


@dataclass(frozen=True)
class SpectralMatrix:
    """Frequencies run along the last axis."""

    psd: Array
    coherency: Array
    """In SciPy's order, (n_channels, n_channels, n_freqs)."""
    variance: Array
    """Of the coherency's Fisher transform, (1, 1, n_freqs)."""
    is_full_rank: bool

    @classmethod
    def unknown(cls, n_channels: int, n_freqs: int) -> "SpectralMatrix":
        psd = np.full((n_channels, n_freqs), np.nan)
        variance = np.zeros((1, 1, n_freqs), np.float32)
        return cls(psd, psd * psd[:, None] + 0j, variance, True)


def has_overlap(shared: Array, n_channels: int) -> bool:
    needed = max(_MIN_SAMPLES, _SAMPLES_PER_CHANNEL * n_channels)
    return shared.sum() >= needed and typical_run(shared).max() >= _SHORTEST_RUN


def _check_overlap(shared: Array, n_channels: int) -> None:
    if n_channels > 1 and not has_overlap(shared, n_channels):
        needed = max(_MIN_SAMPLES, _SAMPLES_PER_CHANNEL * n_channels)
        if shared.sum() < needed:
            raise NoOverlap(
                f"The {n_channels} channels have {shared.sum()} samples at the same times, and "
                f"need {needed}. Use a longer record or fewer channels, or pool epochs with "
                "average=True."
            )
        raise NoOverlap(
            f"The {n_channels} channels have samples at the same times only in runs of about "
            f"{typical_run(shared).max():.0f}, and need runs of {_SHORTEST_RUN}. Interpolate short "
            "gaps, or drop the channels with many."
        )


def _whitest_first(z: Array, sizes: Array) -> Array:
    """Order the live channels by something that neither their places nor their units affect."""
    live = np.flatnonzero(sizes)
    flatness = [
        np.log(squared_modulus(z[at]).mean(axis=0, dtype=float) + SILENCE)[1:].mean() for at in live
    ]
    return live[np.argsort(-np.array(flatness))]


def _interpolated(values: Array, places: Array) -> Array:
    below = places.astype(int).clip(0, len(values) - 1)
    result = np.diff(values, axis=0, append=values[-1:])[below]
    result *= (places - below).reshape(-1, *[1] * (values.ndim - 1))
    result += values[below]
    return result


def _aligned(shared: Array, delays: Array) -> Array:
    return np.logical_and.reduce([advanced(shared, each) for each in np.unique(delays)])


def _log_determinant(matrices: Array) -> Array:
    """Of the coherency."""
    return np.linalg.slogdet(matrices)[1] - np.log(diagonal(matrices)).sum(axis=-1)


def _average_gain(sums: Array, counts: Array, matrices: Array, is_complex: bool) -> Array:
    """Return the one factor that makes the matrices' power an average of the record's own."""
    bins = Bins(len(sums) * (2 - is_complex), is_complex)
    power, total = (diagonal(each).sum(axis=1)[None] for each in (sums, matrices))
    shape = single(total / total.max()).clip(_FAINTEST) / _FAINTEST**0.5
    plan = list(exchanges(np.full(shape.shape, _WIDE), bins, shape=shape))
    average, _ = average_about(power / counts, bins, shape, lambda rows: plan, detailed=False)
    return (average / total)[0]


def _estimate(
    x: Array, shared: Array, delays: Array, stride: int, n_fft: int, grid: Grid
) -> tuple[Array, Array]:
    """Return the matrices on the `grid` and their noise, smoothed without the `delays`.

    The channels `x` are shifted in place.
    """
    aligned = _aligned(shared, delays)
    for channel, delay in zip(x, delays, strict=True):
        channel[:] = advanced(channel, delay) * aligned
    (z,), (inflation,) = fourier_coefficients(x[None], aligned[None], n_fft, fade=True)
    # Bin 0 is left out: it held the mean.
    bins = np.arange(1, z.shape[-1])
    if grid.is_complex:
        bins = np.sort((bins + n_fft // 2) % n_fft - n_fft // 2)
    z = z[..., bins]
    tones = split_tones(z, grid.is_complex)
    sums, counts = cell_sums(z, stride)
    cells = np.arange(len(bins)) / stride
    cycles = np.interp(np.arange(len(sums)), cells, bins / n_fft)

    measured = counts_of(z, inflation[bins], counts, stride)
    del z
    matrices, noise = smoothed(sums, measured, pilots(sums, measured, cycles, grid.is_complex))
    matrices *= _average_gain(sums, counts, matrices, grid.is_complex)[:, None, None]

    places = np.interp(grid.cycles * n_fft, bins, cells).round(6)
    matrices = _interpolated(matrices, places)
    noise = _interpolated(noise, places)
    matrices *= outer(np.exp(-2j * np.pi * np.outer(grid.cycles, delays)))
    tones = tones.delayed(delays, bins[tones.at], n_fft)
    tones.add_to(matrices, noise, bins[tones.at] / n_fft, n_fft, grid)
    return matrices, noise


def spectral_matrix(
    channels: Channels, z: Array, stride: int, n_fft: int, grid: Grid
) -> SpectralMatrix:
    """Estimate the matrix of one record, whose coefficients are `z`, on `grid`.

    The finest cells are `stride` bins of a transform of length `n_fft` apart.
    """
    size = channels.x.shape[1]
    psd = np.full((size, grid.size), SILENCE)
    coherency = np.zeros((size, size, grid.size), complex)
    coherency[range(size), range(size)] = 1
    # 1. A dead channel is coherent with nothing. The order of the others is ours, not the user's.
    live = _whitest_first(z[0], channels.sizes[0])
    if not live.size:
        return SpectralMatrix(psd, coherency, np.zeros((1, 1, grid.size), np.float32), True)
    shared = channels.shared[0]
    _check_overlap(shared, len(live))
    x = channels.x[0, live]
    x *= shared
    flat = x.reshape(len(live), -1)
    is_full_rank = np.linalg.eigvalsh(flat @ adjoint(flat))[0] > _DEPENDENT * flat.shape[1]

    # 2. Delays are undone, or the phase would turn within the cells.
    delays = find_delays(z[0, live], x.shape[-1], grid.is_complex)
    del flat
    if not has_overlap(_aligned(shared, delays), len(live)):
        delays[:] = 0
    undelayed = None
    if delays.max() > _HARMLESS_DELAY:
        undelayed = _estimate(x.copy(), shared, 0 * delays, stride, n_fft, grid)
    matrices, noise = _estimate(x, shared, delays, stride, n_fft, grid)
    del x

    # 3. One source's delay may not be another's, so each frequency takes the more coherent reading.
    if undelayed is not None:
        gain = _log_determinant(matrices) - _log_determinant(undelayed[0])
        share = special.expit(gain / np.maximum(noise, undelayed[1]) - _FAVOUR)
        matrices += share[:, None, None] * (undelayed[0] - matrices)
        noise += share * (undelayed[1] - noise)

    # 4. Back to the user's order and units.
    psd[live] = diagonal(matrices).T * grid.density_scale * channels.sizes[0, live, None] ** 2
    matrices *= outer(diagonal(matrices) ** -0.5)
    if not grid.is_complex:
        matrices.imag[np.isin(np.arange(grid.size), [0, grid.n_fft / 2])] = 0
    coherency[np.ix_(live, live)] = matrices.T
    coherency[range(size), range(size)] = 1
    variance = noise.astype(np.float32)
    return SpectralMatrix(psd, coherency, variance[None, None], bool(is_full_rank))
