"""Rhythms and resonances: what rises above the line between a significant summit's feet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .curves import Curves
from .summits import is_even, positions, significant_summits

# A peak's feet are looked for within so many of its half-widths.
_REACH = 7
# A stop band lies this many nepers, 30 dB, under this quantile of the spectrum.
_STOP_BAND = 7.0
_PASS_BAND = 0.97
# A peak there must top by this much the crests within so many of its widths, or of the axis.
_RIPPLE_RISE = 1.5
_RIPPLE_WIDTHS = 5.0
_RIPPLE_SHARE = 0.02


class Shape(NamedTuple):
    frequency: float
    width: float
    power: float


def _measured(freqs: Array, place: Array, psd: Array, summit: int, core: slice) -> Shape | None:
    """Describe what stands above the line, in dB, that touches the curve on both sides."""
    logs = np.log(psd)
    feet = [0, len(psd) - 1]
    for _ in range(3):
        tilted = logs - place * (np.subtract(*logs[feet]) / np.subtract(*place[feet]))
        feet = [int(tilted[:summit].argmin()), summit + 1 + int(tilted[summit + 1 :].argmin())]
    excess = (psd - np.exp(np.interp(place, place[feet], logs[feet]))).clip(0)
    excess[: feet[0] + 1] = excess[feet[1] :] = 0
    top = core.start + int(excess[core].argmax())
    if not excess[top]:
        return None
    ends = excess[[top]], np.array([0]), np.array([len(excess) - 1])
    halves = np.ravel(signal.peak_widths(excess, [top], prominence_data=ends)[2:])
    low, high = np.interp(halves, np.arange(len(freqs)), freqs)
    cap = (excess - excess[top] / 2) * ((freqs >= low) & (freqs <= high))
    return Shape(freqs @ cap / cap.sum(), high - low, float(np.trapezoid(excess, freqs)))


def _is_ripple(logs: Array, freqs: Array, shape: Shape, stop_band: float) -> bool:
    """Tell whether a peak lies in a stop band, and is little higher than the lobes around it."""
    centre = shape.frequency
    if (top := np.interp(centre, freqs, logs)) > stop_band:
        return False
    reach = max(_RIPPLE_WIDTHS * shape.width, _RIPPLE_SHARE * (freqs[-1] - freqs[0]))
    around = np.interp(np.linspace(centre - reach, centre + reach, 501), freqs, logs)
    return bool(top < np.quantile(around, 0.75) + _RIPPLE_RISE)


def find_peaks(curves: Curves, rate: float) -> Iterator[tuple[int, Shape, float]]:
    """Yield the background's peaks; a row without any gets one with about the probability `rate`.

    Each comes with its row and its p-value.
    """
    grid = curves.grid
    if grid.size < 8:
        return
    freqs = grid.freqs
    place = positions(grid, freqs, even=is_even(curves))
    psd = np.fmax(curves.background, SILENCE)
    rows, columns, p_values, narrowest, clearest = significant_summits(curves, psd, place, rate)

    centres = place[columns]
    reaches = np.array([[-_REACH], [-1], [1], [_REACH]]) * clearest
    starts, lows, highs, stops = np.searchsorted(place, centres + reaches)
    starts = np.minimum(starts.clip(int(freqs[0] == 0)), columns - 1)
    stops = np.maximum(stops, columns + 2)
    pairs = np.flatnonzero(rows[1:] == rows[:-1])
    starts[pairs + 1] = np.maximum(starts[pairs + 1], columns[pairs])
    stops[pairs] = np.minimum(stops[pairs], columns[pairs + 1])
    # Each is measured under a blur that takes out the roughness which it had to overcome.
    blurs = (narrowest / (place[columns + 1] - centres)).astype(int) | 1
    logs = np.log(psd)
    depth = np.inf if "noise_floor" in curves.details else _STOP_BAND
    stop_bands = np.quantile(logs, _PASS_BAND, axis=1) - depth
    for row, column, start, low, high, stop, blur, p_value in zip(
        rows, columns, starts, lows, highs, stops, blurs, p_values, strict=True
    ):
        own = psd[row, start:stop]
        own = np.maximum(ndimage.uniform_filter1d(own, blur), own.min())
        core = slice(max(low - start, 0), high - start)
        shape = _measured(freqs[start:stop], place[start:stop], own, column - start, core)
        if shape and not _is_ripple(logs[row], freqs, shape, stop_bands[row]):
            yield row, shape, p_value
