"""The functions for spectral matrices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._io.arrays import Block, Signals, as_signals
from .._io.blocks import Runner
from .._io.grid import Grid
from .._io.labels import Labelled, read_labelled, read_pair
from .._models.cross import Channels, SpectralMatrix, spectral_matrix, stride_and_grid
from .._models.estimate import Mismatches, dead_rows
from .._numerics.checks import check_switch
from .._numerics.typing import Array
from .._results.cross import CrossSpectrum
from .docstrings import shared_docs
from .engine import warn_mismatches


def _of_record(
    block: Block, size: int, stride: int, n_fft: int, grid: Grid
) -> tuple[SpectralMatrix, Array, Array]:
    channels = Channels.of(block, 1, size)
    z = channels.coefficients()
    return spectral_matrix(channels, z, stride, n_fft, grid), z[0], channels.sizes[0]


def matrices_of(data: Labelled, *, average: bool, n_jobs: int | None) -> CrossSpectrum:
    """Do what `cross_spectrum` does, for an input that has been read."""
    signals = data.signals
    runner = Runner(1, n_jobs)
    if not signals.leading or signals.leading[-1] < 2:
        raise ValueError(
            f"Expected two or more channels, in shape (..., n_channels, n_times); got "
            f"{(*signals.leading, signals.n_times)}. For one channel, use periodogram."
        )
    average = average and len(signals.leading) > 1
    *shape, size = signals.leading[average:]
    own_grid = Grid(signals.n_times, data.fs, signals.is_complex)
    n_repeats = signals.leading[0] if average else 1
    stride, n_fft, grid = stride_and_grid(own_grid, size, n_repeats, math.prod(shape))
    source = signals.loaded().source[...]
    numbers = np.arange(signals.n_rows).reshape(signals.leading)
    dead = Mismatches()

    def record(at: tuple[Any, ...]) -> Block:
        at = (slice(None),) * average + at
        block = replace(signals, source=source[at], numbers=numbers[at].ravel()).block(slice(None))
        dead.update(dead_rows(block))
        return block

    results = Parallel(runner.n_jobs)(
        delayed(_of_record)(record(at), size, stride, n_fft, grid) for at in np.ndindex(*shape)
    )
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
) -> CrossSpectrum:
    """Estimate the cross-spectral densities of several channels, with nothing to tune.

    One record is enough. The result does not depend on the order or the units of the channels.

    Parameters
    ----------
    X : array-like of shape (..., n_channels, n_times), or labelled container
        Real or complex signals, as for :func:`periodogram`. Only the times at which all channels
        have a sample count for their relations.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    average : bool, default=False
        Take the first axis, before the channels, as repeats such as epochs, and pool them.
    axis : int, optional
        The time axis: by default the one that the input names, or else the last. The channels are
        the last of the others.
    %(times)s
    n_jobs : int, optional
        Number of processes that share the records.

    Returns
    -------
    CrossSpectrum
        With ``csd``, ``coherence`` and ``phase``.

    See Also
    --------
    coherence : The same for two signals.
    CrossSpectra : The same as a scikit-learn transformer.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> source, noise = np.random.default_rng(0).standard_normal((2, 4000))
    >>> cross = skp.cross_spectrum([source, np.roll(source, 300) + noise])
    >>> float(cross.coherence[0, 1].mean().round(1))
    0.5
    """
    data = read_labelled(X, fs, axis, time=time, unit=unit)
    return matrices_of(data, average=check_switch("average", average), n_jobs=n_jobs)


def _values(signals: Signals) -> Array:
    block = signals.block(slice(None))
    values = (
        block.values if block.observed is None else np.where(block.observed, block.values, np.nan)
    )
    return values.reshape(*signals.leading, -1)


def coherence(
    x: Any, y: Any, fs: float | None = None, *, unit: str | None = None
) -> tuple[Array, Array]:
    """Estimate the magnitude-squared coherence of two signals, in place of SciPy's ``coherence``.

    Parameters
    ----------
    x, y : array-like of shape (..., n_times), or labelled containers
        Of one length. Their other axes broadcast.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    unit : str, optional
        As for :func:`periodogram`.

    Returns
    -------
    freqs : ndarray
        As in :class:`Spectrum`.
    coherence : ndarray of shape (..., n_freqs)
        From 0 to 1. For its interval and the phase, use :func:`cross_spectrum`.
    """
    first, second = read_pair(x, y, fs, unit)
    pairs = np.stack(np.broadcast_arrays(_values(first.signals), _values(second.signals)), axis=-2)
    cross = matrices_of(replace(first, signals=as_signals(pairs)), average=False, n_jobs=None)
    return cross.freqs, cross.coherence[..., 0, 1, :]
