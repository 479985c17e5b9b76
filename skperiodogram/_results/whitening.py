"""A zero-phase filter that divides samples by the root of a spectrum."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, signal
from sklearn.utils import gen_batches

from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.autoregression import burg
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .._stages.fourier import Gapped, impute

# The filter rings for at most about so many samples, since no prediction holds for longer.
_LONGEST = 2**13
# The ends are continued by an autoregression of at most this order, fitted to so many samples.
_ORDER = 512
_FITTED = 2**15
_TAPS_AT_ONCE = 2**23


def _continuation(x: Array, size: int) -> Array:
    """Return a linear prediction of each row, since a jump at its end would ring in the filter."""
    x = x[:, -_FITTED:]
    scale = np.abs(x).max(axis=1, keepdims=True) + SILENCE
    order = min(x.shape[1] // 8 + 1, _ORDER)
    lengths, orders = np.full((len(x), 2), [x.shape[1], order]).T
    filters = np.vstack(
        [
            burg(x[rows] / scale[rows], lengths[rows], orders[rows])[0][:, -1].copy()
            for rows in gen_batches(len(x), _TAPS_AT_ONCE // order**2)
        ]
    )
    ahead = np.zeros((len(x), size), x.dtype)
    for row, (past, taps) in enumerate(zip(x, filters, strict=True)):
        state = -np.convolve(past[-order:], taps)[order:]
        ahead[row] = signal.lfilter([1], taps, ahead[row], zi=state)[0]
    return ahead


def _gains(psd: Array, grid: Grid, freqs: Array, reach: int) -> Array:
    """Return the filters at these `freqs`, no sharper than can ring out within `reach` samples.

    The power is blurred, not the gain, so that a line is held down over all its width in a stretch.
    """
    low, high = grid.edges[[0, -1]]
    step = max(grid.fs / reach, np.diff(grid.edges).min())
    edges = np.linspace(low, high, int(np.ceil((high - low) / step)) + 1)
    means = (grid.overlaps(edges) @ psd.T).T / np.diff(edges)
    logs = np.log(ndimage.gaussian_filter1d(means, grid.fs / reach / step) + SILENCE)
    centres = (edges[1:] + edges[:-1]) / 2
    gains = np.exp([-np.interp(freqs, centres, each) / 2 for each in logs])
    rounding = grid.fs / grid.n_fft
    is_known = (low - rounding <= freqs) & (freqs <= high + rounding)
    return gains * is_known / np.sqrt(high - low)


def whitened(block: Block, psd: Array, which: Array, grid: Grid) -> Array:
    """Filter each row of the `block` by the row of `psd` that `which` names; NaN where missing."""
    x = block.values - (block.values.sum(axis=1) / block.counts)[:, None]
    if block.observed is not None:
        gapped = [Gapped(*each) for each in zip(x, block.observed, strict=True)]
        x = np.array([each.x for each in impute(gapped)])
    n_times = x.shape[1]
    reach = min(n_times // 2, _LONGEST)
    fade = signal.windows.hann(2 * reach + 1)[reach + 1 :]
    before, after = (fade * _continuation(each, reach) for each in (x[:, ::-1], x))
    x = np.hstack([before[:, ::-1], x, after])

    is_complex = np.iscomplexobj(x) or grid.is_complex
    size = fft.next_fast_len(x.shape[1], real=not is_complex)
    freqs = grid.signed((fft.fftfreq if is_complex else fft.rfftfreq)(size))
    forward, inverse = (fft.fft, fft.ifft) if is_complex else (fft.rfft, fft.irfft)
    white = inverse(forward(x, size) * _gains(psd, grid, freqs, reach)[which], size)
    white = white[:, reach : reach + n_times]
    return replace(block, values=white).with_nan()
