"""The resonances of decays: where the amplitude stands above both its sides, at any width.

White noise moves the root of a mean power by about the same amount whatever lies under it, so one
test serves on the noise floor and on the tail of a strong line.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from .._numerics.fourier import FAINTEST, SILENCE
from .._numerics.typing import Array
from .curves import Curves
from .peaks import Peak

# The gap to a flank and its width, in widths of the band. The first fits between close lines.
_FLANKS = (0.5, 1), (1, 4)
# Within so many of its widths of a line, a band only shows that line.
_CLEARANCE = 2
# The valley between two peaks is at least so many deviations deep.
_VALLEY = 3.0
# A rebound is at least this many times as wide as the line that causes it.
_REBOUND = 3.0
# The widest band, as a share of the axis.
_WIDEST = 1 / 8
# All widths together are worth so many tries in each cell of the finest.
_TRIES = 4.0


class _Top(NamedTuple):
    place: int
    width: int
    """Of the narrowest band that shows it, in bins."""
    p_value: float


def _mean(psd: Array, width: int) -> Array:
    # Rounding in the running sums could make a valley negative.
    return np.maximum(ndimage.uniform_filter1d(psd, width), SILENCE)


def _deviations(
    psd: Array, band: Array, width: int, cell: float, noise: float
) -> tuple[Array, Array]:
    """Return the summits of `band`, and how clearly they top both sides.

    `band` is the root of the mean over `width` bins. `noise` is the power that noise adds to a bin,
    and it is alike over `cell` bins.
    """
    tops = signal.find_peaks(band)[0]
    sides = np.zeros((2, len(tops)))
    for gap, span in _FLANKS:
        reach = round(width * (0.5 + gap + span / 2))
        # Nothing is known beyond the ends.
        flanks = np.pad(np.sqrt(_mean(psd, span * width | 1)), reach, constant_values=np.inf)
        flanks = flanks[np.array([tops, tops + 2 * reach])]
        # On the floor itself, the noise moves an amplitude less.
        variance = noise / 2 * (1 - noise / 2 / np.maximum(band[tops] * flanks, noise))
        variance *= min(cell / width, 1) + min(cell / (span * width), 1)
        sides = np.maximum(sides, (band[tops] - flanks) / np.sqrt(variance))
    return tops, sides.min(axis=0)


def _is_apart(band: Array, width: int, variance: float, top: int, other: int) -> bool:
    """Tell whether a summit of the `band` amplitudes has a valley between it and the `other`."""
    between = band[min(top, other) : max(top, other) + 1]
    depth = band[top] - between.min()
    return abs(top - other) > _CLEARANCE * width and depth > _VALLEY * variance**0.5


def _tops(psd: Array, cell: float, noise: float, rate: float) -> list[_Top]:
    """Return the significant summits in ascending order, each once."""
    found: list[_Top] = []
    width = int(cell) | 1
    widest = max(_WIDEST * len(psd), width)
    while width <= widest:
        band = np.sqrt(_mean(psd, width))
        tops, deviations = _deviations(psd, band, width, cell, noise)
        p_values = _TRIES * len(psd) / cell * special.ndtr(-deviations)
        is_apart = partial(_is_apart, band, width, noise * min(cell / width, 1))
        for index in np.argsort(-deviations)[: (p_values < rate).sum()]:
            if all(is_apart(tops[index], each.place) for each in found):
                found.append(_Top(tops[index], width, p_values[index]))
        width = 2 * width + 1
    return sorted(found)


def _measured(freqs: Array, psd: Array, place: int, reach: int) -> tuple[float, float]:
    """Return the frequency and width of what rises, near `place`, above the higher of its feet."""
    start = max(place - reach, 0)
    top = start + int(psd[start : place + reach + 1].argmax())
    feet = np.array([[psd[: top + 1].argmin()], [top + psd[top:].argmin()]])
    if (rise := psd[top] - psd[feet].max()) <= np.finfo(np.float32).eps * psd[top]:
        return freqs[place], freqs[1] - freqs[0]
    edges = signal.peak_widths(psd, [top], prominence_data=(np.array([rise]), *feet))[2:]
    low, high = np.interp(np.ravel(edges), np.arange(len(freqs)), freqs)
    return (low + high) / 2, high - low


def _rebounds(centres: Array, widths: Array, heights: Array) -> Array:
    """Tell which peaks are only a strong line's tail, coming back from a null beside a weak one."""
    near = np.abs(centres - centres[:, None]) < widths[:, None]
    sharper = _REBOUND * widths < widths[:, None]
    return (near & sharper & (heights > heights[:, None])).any(axis=1)


def transient_peaks(curves: Curves, rate: float) -> Iterator[Peak]:
    """Yield the resonances; a row without any is given one with about the probability `rate`."""
    freqs = curves.grid.freqs
    steps = np.diff(curves.grid.edges)
    noises = curves.detail("variance")[:, 0]
    # Without a window no noise was fitted, but most bins hold little else.
    medians = np.median(curves.psd, axis=1) / np.log(2)
    noises = np.where(curves.details["alpha"] == 0, np.minimum(noises, medians), noises)
    cells = np.maximum(curves.detail("resolution")[:, 0] * curves.grid.n_fft, 1)
    for row, psd in enumerate(curves.psd):
        if not (scale := psd.max()) > SILENCE:
            continue
        tops = _tops(psd / scale, cells[row], max(noises[row] / scale, FAINTEST), rate)
        valleys = [a.place + int(psd[a.place : b.place].argmin()) for a, b in pairwise(tops)]
        found = np.zeros((len(tops), 4))
        for index, (start, stop) in zip(
            range(len(tops)), pairwise([0, *valleys, len(psd) - 1]), strict=False
        ):
            top = tops[index]
            span = slice(start, stop + 1)
            shape = psd[span] if top.width <= int(cells[row]) | 1 else _mean(psd, top.width)[span]
            power = (shape - shape.min()) @ steps[span]
            found[index] = (
                *_measured(freqs[span], shape, top.place - start, top.width // 2),
                power,
                top.p_value,
            )
        heights = psd[[top.place for top in tops]]
        for frequency, width, power, p_value in found[
            ~_rebounds(found[:, 0], found[:, 1], heights)
        ]:
            yield row, frequency, width, power, p_value
