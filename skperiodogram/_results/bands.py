"""A spectrum's mean over bands, unsmoothed or of the curve, and how uncertain that is."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from .._io.grid import Grid
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .curves import Curves

# Rhythms are about this wide, as a share of their frequency.
_RHYTHM_WIDTH = 0.25


def _sums(values: Array, weights: sparse.csr_array) -> Array:
    return (weights @ values.T).T


def _surroundings(grid: Grid, target: Grid) -> tuple[Array, Array]:
    """Return the bands that are narrower than rhythms, and the bins of such a width around them."""
    edges = target.edges.clip(*grid.edges[[0, -1]])
    widths = np.diff(edges)
    centres = edges[:-1] + widths / 2
    reach = _RHYTHM_WIDTH / 2 * np.abs(centres)
    narrow = np.flatnonzero(widths < 2 * reach)
    ends = np.searchsorted(grid.edges, [centres - reach, centres + reach])[:, narrow]
    return narrow, ends.clip(1, grid.size) - [[1], [0]]


def _measured(curves: Curves, weights: sparse.csr_array, background: Array) -> tuple[Array, Array]:
    """Return the periodogram's power in each band over the estimate's, and its variance."""
    ratio = curves.detail("ratio")
    noise = curves.detail("bin_variance")
    total = _sums(background, weights) + SILENCE
    return (
        _sums(background * ratio, weights) / total,
        _sums(background**2 * noise, weights * weights) / total / total,
    )


def _log_normal(noise: Array) -> tuple[Array, Array]:
    """Given the relative variance of a mean of bins, return the truth's centre and log variance.

    The bins are exponential, so a mean of few tends to lie below the truth.
    """
    count = 1 / noise.clip(SILENCE**0.5, 1)
    return count / np.exp(special.digamma(count)), special.polygamma(1, count)


def _judged(curves: Curves, target: Grid, ratio: Array, noise: Array) -> tuple[Array, Array]:
    """Return by what factor the periodogram says that the bands are off, and its log's variance.

    Smoothing may have levelled a rhythm that the record is too short to resolve, and only the bins
    of the band itself can tell. A band narrower than rhythms are is judged with its surroundings.
    """
    narrow, (first, last) = _surroundings(curves.grid, target)
    ratio = ratio.copy()
    noise = noise.copy()
    for values, name, power in ((ratio, "ratio", 1), (noise, "bin_variance", 2)):
        sums = np.pad(np.cumsum(curves.detail(name), axis=1, dtype=float), ((0, 0), (1, 0)))
        values[:, narrow] = (sums[:, last] - sums[:, first]) / (last - first) ** power
    centre, variance = _log_normal(noise)
    return ratio * centre, variance


def _variance_of_sums(curves: Curves, weights: sparse.csr_array, deviations: Array) -> Array:
    """The curve's errors are alike over a resolution, and a band that is narrower has only one."""
    grid = curves.grid
    widths = np.maximum(np.diff(grid.edges) / grid.fs, 1 / grid.n_fft)
    cells = np.maximum(curves.detail("resolution") / widths, 1)
    apart = _sums(deviations**2 * cells, weights * weights)
    return np.minimum(apart, _sums(deviations, weights) ** 2)


def _of_curve(curves: Curves, target: Grid, weights: sparse.csr_array, *, rice: bool) -> Curves:
    """Return the smooth PSD's mean in each band of `target`, under these `weights` of the bins."""
    widths = np.diff(target.edges)
    means = _sums(curves.psd, weights)
    # Squares of densities could leave the range of floats.
    top = curves.psd.max(axis=1, keepdims=True)
    psd = curves.psd / top
    variance = curves.detail("variance")
    background = psd * curves.detail("background_share")
    estimate = _sums(psd, weights) + SILENCE
    if rice:
        # The true amplitudes also hold, on average, the power of their own uncertainty.
        noise = variance / top
        psd, variance = psd + noise, 1 - (psd / (psd + noise)) ** 2
    power = _sums(psd, weights) + SILENCE
    resolution = curves.detail("resolution") * curves.grid.fs
    share = _sums(background, weights) / estimate
    details = {
        "variance": _variance_of_sums(curves, weights, psd * np.sqrt(variance)) / power / power,
        "centre": power / estimate,
        "background_share": share,
        "resolution": np.maximum(_sums(resolution, weights) / weights.sum(axis=1), widths)
        / target.fs,
    }
    if "ratio" in curves.details:
        ratio, noise = _measured(curves, weights, background)
        factor, log_variance = _judged(curves, target, ratio, noise)
        shared = _sums(psd * np.sqrt(curves.detail("shared_variance")), weights) / power
        details |= {
            "variance": np.maximum(details["variance"], share**2 * log_variance),
            "centre": 1 + share * (factor - 1).clip(-0.999),
            "ratio": ratio,
            "bin_variance": noise.clip(SILENCE**0.5),
            "shared_variance": shared**2,
        }
    per_signal = {name: values for name, values in curves.details.items() if values.ndim == 1}
    return replace(curves, grid=target, psd=means, details=per_signal | details)


def _of_periodogram(curves: Curves, smooth: Curves) -> Curves:
    """Replace the `smooth` means by the records' own, which are as noisy as their bins."""
    edges = smooth.grid.edges
    means = curves.own_sums(edges) / np.diff(edges)
    weights = curves.grid.overlaps(edges)
    psd = curves.psd / curves.psd.max(axis=1, keepdims=True)
    total = _sums(psd, weights) + SILENCE
    # A line is uncertain only through its cross term with the background.
    share = curves.detail("background_share")
    noise = psd**2 * (share * (2 - share) * curves.detail("bin_variance"))
    centre, variance = _log_normal(_sums(noise, weights * weights) / total / total)
    # The curve's own variance includes what gaps may hide.
    of_curve = _variance_of_sums(curves, weights, psd * np.sqrt(curves.detail("variance")))
    widths = np.maximum(np.diff(edges) / curves.grid.fs, 1 / curves.grid.n_fft)
    details = smooth.details | {
        "centre": centre,
        "variance": np.maximum(variance, of_curve / total / total),
        "resolution": np.tile(widths, (len(means), 1)),
        "ratio": smooth.details["ratio"] * smooth.psd / means,
    }
    return Curves(smooth.grid, means, details)


def banded(curves: Curves, target: Grid, *, rice: bool, smooth: bool) -> Curves:
    """Return the mean density in each band of `target`; its errors are log-normal."""
    weights = curves.grid.overlaps(target.edges) / np.diff(target.edges)[:, None]
    means = _of_curve(curves, target, sparse.csr_array(weights), rice=rice)
    return means if smooth or not curves.has_own else _of_periodogram(curves, means)


def coarsened(curves: Curves, target: Grid, *, rice: bool) -> Curves:
    """Return the curves' means on a coarser FFT grid, and the records' own power there."""
    weights = target.means_of(curves.grid)
    means = _of_curve(curves, target, weights, rice=rice)
    if curves.has_own:
        own = _sums(curves.psd * curves.details["own"][..., 0], weights)
        means.details["own"] = (own / means.psd)[..., None]
    return means
