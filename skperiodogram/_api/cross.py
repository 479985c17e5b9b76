"""The functions for spectral matrices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._io.arrays import Block, as_signals
from .._io.blocks import Runner
from .._io.grid import Grid
from .._io.labels import Labelled
from .._io.pairs import read_pair
from .._io.reading import read_labelled
from .._models.cross import Channels, NoOverlap, SpectralMatrix, spectral_matrix, stride_and_grid
from .._models.estimate import Mismatches, dead_rows
from .._numerics.checks import check_switch
from .._numerics.typing import Array, Errors
from .._results.cross import CrossSpectrum
from .docstrings import shared_docs
from .engine import warn_mismatches
from .screening import usable, without_artefacts


def _usable_channels(block: Block, size: int) -> tuple[Channels, Array]:
    """Return the record without its failed repeats, and which channels have not failed."""
    failed = block.has_failed.reshape(-1, size)
    repeats, live = usable(failed)
    if failed.any() and repeats.any():
        rows = repeats.repeat(size)
        is_live = np.tile(live, repeats.sum())[:, None]
        observed = None if block.observed is None else block.observed[rows] | ~is_live
        block = Block(block.values[rows] * is_live, observed)
    return Channels.of(block, 1, size), live & repeats.any()


def _of_record(
    block: Block, size: int, stride: int, n_fft: int, grid: Grid, tolerant: bool
) -> tuple[SpectralMatrix, Array, Array]:
    """Return the matrix in the grid's range, and the record's own coefficients and sizes."""
    channels, live = _usable_channels(block, size)
    z = channels.coefficients()
    try:
        matrix = spectral_matrix(channels, z, stride, n_fft, grid.whole)
    except NoOverlap:
        if not tolerant:
            raise
        matrix = SpectralMatrix.unknown(size, grid.whole.size)
        live[:] = False
    matrix.psd[~live] = matrix.coherency[~live] = matrix.coherency[:, ~live] = np.nan
    if grid.columns:
        parts = matrix.psd, matrix.coherency, matrix.variance
        psd, coherency, variance = (each[..., grid.kept].copy() for each in parts)
        matrix = SpectralMatrix(psd, coherency, variance, matrix.is_full_rank)
    # Zeros stand for the repeats that failed, so that all records have as many.
    if lacking := len(block.values) // size - z.shape[2]:
        z = np.pad(z * (1 + lacking / z.shape[2]) ** 0.5, ((0, 0), (0, 0), (0, lacking), (0, 0)))
    return matrix, z[0], np.where(live, channels.sizes[0], np.nan)


def _matrices_of(
    data: Labelled, runner: Runner, band: tuple[Any, Any], *, average: bool, robust: bool
) -> CrossSpectrum:
    """Do what `cross_spectrum` does, for an input that has been read."""
    signals = data.signals
    tolerant = signals.tolerant
    if not signals.leading or signals.leading[-1] < 2:
        raise ValueError(
            f"Expected two or more channels, in shape (..., n_channels, n_times); got "
            f"{(*signals.leading, signals.n_times)}. For one channel, use periodogram."
        )
    average = check_switch("average", average) and len(signals.leading) > 1
    *shape, size = signals.leading[average:]
    own_grid = Grid(signals.n_times, data.fs, signals.is_complex)
    n_repeats = signals.leading[0] if average else 1
    stride, n_fft, grid = stride_and_grid(own_grid, size, n_repeats, math.prod(shape))
    grid = grid.between(*band, data.labels.unit)
    if check_switch("robust", robust):
        signals = without_artefacts(signals, repeats=average)
    source = signals.loaded().source[...]
    numbers = np.arange(signals.n_rows).reshape(signals.leading)
    dead = Mismatches()

    def record(at: tuple[Any, ...]) -> Block:
        at = (slice(None),) * average + at
        block = replace(signals, source=source[at], numbers=numbers[at].ravel()).block(slice(None))
        dead.update(dead_rows(block))
        return block

    tasks = ((record(at), size, stride, n_fft, grid, tolerant) for at in np.ndindex(*shape))
    results = list(runner.each(_of_record, tasks, math.prod(shape)))
    warn_mismatches(dead, signals.n_rows)

    def stacked(parts: Sequence[Array]) -> Array:
        whole = parts[0] if len(parts) == 1 else np.array(parts)
        return whole.reshape(*shape, *parts[0].shape)

    matrices, coefficients, sizes = zip(*results, strict=True)
    return CrossSpectrum(
        grid,
        data.labels,
        stacked([each.psd for each in matrices]),
        stacked([each.coherency for each in matrices]),
        stacked([each.variance for each in matrices]),
        is_full_rank=all(each.is_full_rank for each in matrices),
        own={"n_times": signals.n_times, "z": stacked(coefficients), "sizes": stacked(sizes)},
    )


@shared_docs
def cross_spectrum(
    X: Any,
    fs: float | None = None,
    *,
    average: bool = False,
    axis: int | None = None,
    time: Any = None,
    unit: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    robust: bool = False,
    errors: Errors = "raise",
) -> CrossSpectrum:
    """Estimate the cross-spectral densities of several channels, with nothing to tune.

    One record is enough. The result does not depend on the order or the units of the channels.

    Parameters
    ----------
    X : array-like of shape (..., n_channels, n_times), or labelled container
        Real or complex signals, as for :func:`periodogram`. Only the times at which all channels
        have a sample count for their relations. A stream's traces, or a list's series, are aligned
        on their own times.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    average : bool, default=False
        Take the first axis, before the channels, as repeats such as epochs, and pool them.
    axis : int, optional
        The time axis: by default the one that the input names, or else the last. The channels are
        the last of the others.
    %(times)s
    %(jobs)s
    %(range)s
    %(robust)s
    errors : {"raise", "nan"}, default="raise"
        What to do with a signal that cannot be analysed, such as one that is all NaN: stop, or give
        NaN for its channel and keep the others. With `average`, its repeat is left out instead.

    Returns
    -------
    CrossSpectrum
        With ``csd``, ``coherence`` and ``phase``.

    See Also
    --------
    coherence : The same for two signals.
    CrossSpectra : The same as a scikit-learn transformer.

    References
    ----------
    Whittle, *Estimation and information in stationary time series*.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> source, noise = np.random.default_rng(0).standard_normal((2, 4000))
    >>> cross = skp.cross_spectrum([source, np.roll(source, 300) + noise])
    >>> float(cross.coherence[0, 1].mean().round(1))
    0.5
    """
    data = read_labelled(X, fs, axis, time=time, unit=unit, errors=errors, align=True)
    runner = Runner(1, n_jobs, progress)
    return _matrices_of(data, runner, (fmin, fmax), average=average, robust=robust)


@shared_docs
def coherence(
    x: Any,
    y: Any,
    fs: float | None = None,
    *,
    average: bool = False,
    time: Any = None,
    unit: str | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    robust: bool = False,
    errors: Errors = "raise",
    n_jobs: int | None = None,
    progress: bool = False,
) -> tuple[Array, Array]:
    """Estimate the magnitude-squared coherence of two signals, in place of SciPy's ``coherence``.

    Parameters
    ----------
    x, y : array-like of shape (..., n_times), or labelled containers
        If both carry times, they are aligned on those and cut to their overlap; otherwise they
        must have one length. Their other axes broadcast.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    average : bool, default=False
        Take the first of the other axes as repeats, such as epochs, and pool them.
    %(times)s
    %(range)s
    %(robust)s
    %(errors)s
    %(jobs)s

    Returns
    -------
    freqs : ndarray
        As in :class:`Spectrum`.
    coherence : ndarray of shape (..., n_freqs)
        From 0 to 1. For its interval and the phase, use :func:`cross_spectrum`.
    """
    first, second, _ = read_pair(x, y, fs, time=time, unit=unit, errors=errors, pairwise=True)
    both = (
        each.block(slice(None)).with_nan().reshape(*each.leading, -1)
        for each in (first.signals, second.signals)
    )
    pairs = as_signals(np.stack(np.broadcast_arrays(*both), axis=-2))
    data = replace(first, signals=replace(pairs, tolerant=errors == "nan"))
    runner = Runner(1, n_jobs, progress)
    cross = _matrices_of(data, runner, (fmin, fmax), average=average, robust=robust)
    return cross.freqs, cross.coherence[..., 0, 1, :]
