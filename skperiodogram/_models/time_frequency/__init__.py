"""A spectrum that changes with time: the coefficients are those of the log spectrogram.

1. `choose_frame` finds the frame length at which the changes stand out most.
2. `frames_of` gives each record's periodograms and their noise; trials are `pooled`.
3. `smooth_frames` smooths them over time and frequency, and lets the data overrule that.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from ..._io.arrays import Signals
from ..._io.blocks import Runner
from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.checks import warn
from ..._numerics.fourier import SILENCE, energy
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, complete, detrended
from ..estimate import CONSTANT
from .frames import MIN_FRAME, Frames, frames_of, pooled
from .image import CHUNK_CELLS, smooth_frames
from .lengths import choose_frame


class _Record(NamedTuple):
    x: Array
    """Complete, and of unit power."""
    unit: float
    """The power that it had; NaN if it cannot be analysed."""
    observed: Array | None


class TimeFrequency(NamedTuple):
    """Densities are in the user's units."""

    grid: Grid
    psd: Array
    """In shape (n_signals, n_frames, n_freqs)."""
    variance: Array
    """Of its log."""
    periodograms: Array
    """Unsmoothed, in the cells between the frequencies: (n_signals, n_frames, n_cells). Frames that
    lie in gaps have NaN."""
    slow: Array
    """The power that lies at 0 Hz besides: (n_signals, n_frames)."""
    shares: Array
    """Effective parameters per frame and per bin: (n_signals, 2)."""


def _standardised(signals: Signals, row: int, detrend: str) -> _Record:
    block = signals.block(slice(row, row + 1))
    if block.failed.size:
        return _Record(block.values[0], np.nan, None)
    x = detrended(block.values, block.observed, linear=detrend == "linear")[0]
    power = float(energy(x)) / len(x)
    x /= np.sqrt(power) or 1.0
    if block.observed is None:
        return _Record(x, power, None)
    observed = block.observed[0]
    return _Record(complete([Gapped(x, observed)])[0] if power else x, power, observed)


def _batches(read: Callable[[int], _Record], rows: Array, size: int) -> Iterator[Array]:
    """Yield those of these rows that have any power, a few at a time."""
    for batch in gen_batches(len(rows), size):
        if live := [record.x for record in map(read, rows[batch]) if record.unit > 0]:
            yield np.array(live)


def _blank(grid: Grid, n_signals: int, n_frames: int) -> TimeFrequency:
    shape = n_signals, n_frames
    return TimeFrequency(
        grid,
        np.empty((*shape, grid.size)),
        np.empty((*shape, grid.size), np.float32),
        np.empty((*shape, grid.size - (not grid.is_complex))),
        np.empty(shape),
        np.empty((n_signals, 2)),
    )


def _smoothed(grid: Grid, signals: list[Frames]) -> TimeFrequency:
    """Smooth the frames of these signals, and put them on the user's frequencies."""
    result = _blank(grid, len(signals), len(signals[0].power))
    axis = Axis(grid.n_fft // 2, grid.is_complex)
    sampler = Sampler(axis, grid.cycles)
    images = smooth_frames(axis, grid, signals)
    result.shares[:] = images.shares
    for row, frames, psd, variance in zip(
        range(len(signals)), signals, images.psd, images.variance, strict=True
    ):
        if (seen := frames.seen.mean()) < 1:
            # Gaps are imputed from the mean spectrum: anything the signal ever did is plausible.
            unknown = (1 - frames.seen[:, None]) ** frames.count * np.log(psd).var(axis=0)
            variance = variance / seen**2 + unknown / seen
        scale = np.float64(frames.unit * grid.density_scale)
        result.psd[row] = np.maximum(psd * scale, SILENCE)
        result.variance[row] = variance + sampler.linear(
            frames.shared_variance + np.zeros(axis.n_bins)
        )
        shift = axis.n_lags * grid.is_complex
        result.periodograms[row] = np.maximum(np.roll(frames.power, shift, axis=1) * scale, SILENCE)
        result.periodograms[row, frames.missing] = np.nan
        result.slow[row] = frames.slow * frames.unit
        steady = Axis(len(psd), False).blur(result.slow[row], 1, 1, 2)
        result.psd[row, :, 0] += steady / grid.integral_weights[0]
    return result


def estimate_images(
    signals: Signals,
    fs: float,
    frame_length: int | None,
    detrend: str,
    runner: Runner,
    *,
    average: bool,
) -> TimeFrequency:
    """Return the image of each row, or with `average` that of the trials along the first axis."""
    # One signal stays in memory; several are read twice, so that memory does not grow with them.
    read = lru_cache(maxsize=1)(partial(_standardised, signals, detrend=detrend))
    trials = np.arange(signals.n_rows).reshape(*signals.leading[:1] or (1,), -1).T
    size = max(CHUNK_CELLS // signals.n_times, 1)
    if frame_length is None:
        groups = (_batches(read, rows, size) for rows in trials)
        frame_length = choose_frame(groups, signals.n_times)

    dead = []

    def frames(row: int) -> Frames:
        record = read(row)
        if record.unit == 0:
            dead.append(row)
        return frames_of(*record, frame_length)

    grid = Grid(frame_length, fs, signals.is_complex)
    count = len(trials) if average else signals.n_rows
    batches = list(gen_batches(count, size))
    tasks = (
        (
            grid,
            [
                pooled(map(frames, trials[at])) if average else frames(at)
                for at in range(count)[rows]
            ],
        )
        for rows in batches
    )
    result = _blank(grid, count, math.ceil(2 * signals.n_times / frame_length))
    for part, rows in zip(runner.each(_smoothed, tasks, len(batches)), batches, strict=True):
        for whole, values in zip(result[1:], part[1:], strict=True):
            whole[rows] = values
    if dead:
        warn(f"{len(dead)} of {signals.n_rows} signals {CONSTANT.advice}")
    return result


__all__ = ["MIN_FRAME", "estimate_images"]
