"""A spectrum that changes with time: the coefficients are those of the log spectrogram."""

from functools import lru_cache, partial

import numpy as np

from ..._io.arrays import Signals
from ..._io.grid import Grid
from ..._numerics.checks import warn
from ..._numerics.fourier import SILENCE, energy
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, complete, detrended
from ..estimate import CONSTANT
from .frames import time_frequency
from .lengths import choose_frame, frame_costs


def _standardised(signals: Signals, row: int, detrend: str) -> tuple[Array, float, Array | None]:
    """Return a complete row of unit power, that power, and which of its samples were observed."""
    block = signals.block(slice(row, row + 1))
    if block.failed.size:
        return block.values[0], np.nan, None
    x = detrended(block.values, block.observed, linear=detrend == "linear")[0]
    power = float(energy(x)) / len(x)
    x /= np.sqrt(power) or 1.0
    if block.observed is None:
        return x, power, None
    return complete([Gapped(x, block.observed[0])])[0] if power else x, power, block.observed[0]


def estimate_images(
    signals: Signals, fs: float, frame_length: int | None, detrend: str
) -> tuple[Grid, Array, Array, Array]:
    """Return the grid, the PSDs, their logs' variance, and the parameters per frame and per bin.

    The two images have the shape (n_rows, n_frames, n_freqs), and the last array (n_rows, 2).
    """
    rows = range(signals.n_rows)
    # One signal stays in memory; several are read twice, so that memory does not grow with them.
    read = lru_cache(maxsize=1)(partial(_standardised, signals, detrend=detrend))
    if frame_length is None:
        frame_length = choose_frame([frame_costs(read(row)[0]) for row in rows])

    grid = Grid(frame_length, fs, signals.is_complex)
    hop = frame_length // 2
    starts = np.arange(0, signals.n_times, hop)
    psd: Array = np.empty((len(rows), len(starts), grid.size))
    variance: Array = np.empty(psd.shape, np.float32)
    shares = np.empty((len(rows), 2))
    dead = 0
    for row in rows:
        samples, power, observed = read(row)
        shares[row] = time_frequency(samples, grid, psd[row], variance[row])
        if observed is not None:
            # Gaps are imputed from the mean spectrum: anything the signal ever did is plausible.
            seen = np.add.reduceat(observed, starts, dtype=float) / np.diff(
                starts, append=len(samples)
            )
            variance[row] /= seen.mean() ** 2
            variance[row] += (1 - seen[:, None]) * np.log(psd[row]).var(axis=0) / seen.mean()
        psd[row] *= power * grid.density_scale
        dead += int(power == 0)
    if dead:
        warn(f"{dead} of {len(rows)} signals {CONSTANT.advice}")
    np.maximum(psd, SILENCE, out=psd)
    return grid, psd, variance, shares
