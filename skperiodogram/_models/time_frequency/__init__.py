"""A spectrum that changes with time: the coefficients are those of the log spectrogram.

1. `choose_frame` finds the frame length at which the changes stand out most.
2. `frames_of` gives each record's periodograms and their noise; trials are `pooled`.
3. A signal gets its `own_image`, an average of those about a shape that is smoothed over time and
   frequency. Several get a `shared_smoother`.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from ..._io.arrays import Signals
from ..._io.blocks import Runner
from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.checks import warn
from ..._numerics.fourier import SILENCE
from ..._numerics.runs import since_gap
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, Records, complete, records_of, with_short_gaps_imputed
from ..estimate import CONSTANT
from .frames import MIN_FRAME, Frames, frames_of, pooled
from .image import CHUNK_CELLS, Smoother, own_image, shared_image, shared_smoother
from .lengths import choose_frame

# A gap is bridged by at most so many samples.
_BRIDGE = 64


class TimeFrequency(NamedTuple):
    """Densities are in the user's units."""

    grid: Grid
    psd: Array
    """In shape (n_signals, n_frames, n_freqs)."""
    variance: Array
    """Of its log."""
    periodograms: Array
    """Unsmoothed, in that shape too. Frames that lie in gaps have NaN."""
    slow: Array
    """The power that lies at 0 Hz besides: (n_signals, n_frames)."""
    shares: Array
    """Effective parameters per frame and per bin: (n_signals, 2)."""


def _read(signals: Signals, row: int, detrend: str) -> Records:
    """Return one row; its `unit` is 0 if it is constant, and NaN if it cannot be analysed."""
    block = signals.block(slice(row, row + 1))
    whole = np.zeros(1, int), np.full(1, signals.n_times)
    for records in records_of(block, whole, linear=detrend == "linear", repeats=False):
        return next(with_short_gaps_imputed(records))
    unit = np.full((1, 1), np.nan if block.failed.size else 0.0)
    return Records(whole[0], 0 * block.values[None], None, unit, np.ones((1, 1)))


def _bridged(record: Records) -> Array:
    """Return the samples with their gaps shortened and imputed, to choose the frame length from."""
    x = record.x.ravel()
    if record.observed is None:
        return x
    observed = record.observed.ravel()
    kept = since_gap(~observed) <= _BRIDGE
    return complete([Gapped(x[kept], observed[kept])])[0]


def _blank(grid: Grid, n_signals: int, n_frames: int) -> TimeFrequency:
    shape = n_signals, n_frames, grid.size
    psd, variance, periodograms = (np.empty(shape, kind) for kind in (float, np.float32, float))
    return TimeFrequency(
        grid, psd, variance, periodograms, np.empty(shape[:2]), np.empty((n_signals, 2))
    )


def _smoothed(grid: Grid, signals: list[Frames], smoother: Smoother | None) -> TimeFrequency:
    """Smooth the frames of these signals, and put them on the user's frequencies."""
    result = _blank(grid, len(signals), len(signals[0].power))
    bins = Bins(grid.n_fft, grid.is_complex)
    for row, frames in enumerate(signals):
        image = shared_image(frames, bins, smoother) if smoother else own_image(frames, bins)
        result.shares[row] = image.shares
        scale = np.float64(frames.unit * grid.density_scale)
        present, missing = ~frames.missing, frames.missing
        psd = result.psd[row]
        psd[present] = bins.in_order(image.psd) * scale + SILENCE
        seen = frames.seen[present].mean()
        result.variance[row, present] = bins.in_order(
            image.variance / seen + frames.shared_variance
        )
        result.periodograms[row] = bins.in_order(frames.power) * scale + SILENCE
        if missing.any():
            # In a gap, anything that the signal ever did is plausible.
            psd[missing] = psd[present].mean(axis=0)
            usual = result.variance[row, present].mean(axis=0)
            result.variance[row, missing] = 2 * usual + np.log(psd[present]).var(axis=0)
            result.periodograms[row, missing] = np.nan
        result.slow[row] = frames.slow * frames.unit
        zero = grid.n_fft // 2 * grid.is_complex
        slow = Bins(2 * len(psd), False).blur(result.slow[row], 1, 1)
        psd[:, zero] += slow / grid.integral_weights[zero]
        # Averages of unequal reach need not add up, but no frame may outdo the loudest.
        own = result.periodograms[row] @ grid.integral_weights + result.slow[row]
        loudest = own[present].max()
        psd *= np.minimum(loudest / (psd @ grid.integral_weights), 1)[:, None]
    return result


def estimate_images(
    signals: Signals,
    fs: float,
    frame_length: int | None,
    detrend: str,
    runner: Runner,
    *,
    average: bool,
    shared: bool,
) -> TimeFrequency:
    """Return the image of each row, or with `average` that of the trials along the first axis."""
    # One signal stays in memory; several are read twice, so that memory does not grow with them.
    read = lru_cache(maxsize=1)(partial(_read, signals, detrend=detrend))
    trials = np.arange(signals.n_rows).reshape(*signals.leading[:1] or (1,), -1).T
    size = max(CHUNK_CELLS // signals.n_times, 1)

    def batches(rows: Array, n_times: int) -> Iterator[Array]:
        for batch in gen_batches(len(rows), size):
            if live := [_bridged(each) for each in map(read, rows[batch]) if each.unit > 0]:
                yield np.array([np.resize(each, n_times) for each in live])

    if (length := frame_length) is None:
        n_times = max(len(_bridged(read(0))), 2 * MIN_FRAME)
        length = choose_frame((batches(rows, n_times) for rows in trials), n_times)
    grid = Grid(length, fs, signals.is_complex)
    dead = []

    def frames(row: int) -> Frames:
        record = read(row)
        if record.unit == 0:
            dead.append(row)
        return frames_of(record, length)

    def tasks() -> Iterator[tuple[Grid, list[Frames], Smoother | None]]:
        for rows in trials:
            if average:
                yield grid, [pooled(map(frames, rows))], None
                continue
            found = list(map(frames, rows))
            live = [each for each in found if each.unit > 0]
            bins = Bins(length, signals.is_complex)
            smoother = shared_smoother(live, bins) if shared and len(live) > 1 else None
            for batch in gen_batches(len(rows), size):
                yield grid, found[batch], smoother

    places = [
        [channel] if average else rows[batch]
        for channel, rows in enumerate(trials)
        for batch in gen_batches(1 if average else len(rows), size)
    ]
    result = _blank(grid, sum(map(len, places)), math.ceil(2 * signals.n_times / length))
    for part, at in zip(runner.each(_smoothed, tasks(), len(places)), places, strict=True):
        for whole, values in zip(result[1:], part[1:], strict=True):
            whole[at] = values
    if dead:
        warn(f"{len(dead)} of {signals.n_rows} signals {CONSTANT.advice}")
    return result


__all__ = ["MIN_FRAME", "estimate_images"]
