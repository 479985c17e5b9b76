"""The resonances of decays: where the amplitude stands above both its sides, at any width.

White noise moves the root of a mean power by about the same amount whatever lies under it, so one
test serves on the noise floor and on the tail of a strong line.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from .._numerics.fourier import FAINTEST, SILENCE
from .._numerics.typing import Array
from .curves import Curves
from .peaks import Peak, half_height

# The gap to a flank and its width, in widths of the band. The first fits between close lines.
_FLANKS = (0.5, 1), (1, 4)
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


def _deviations(psd: Array, width: int, cell: float, noise: float) -> tuple[Array, Array]:
    """Return the summits of the mean over `width` bins, and how clearly they top both sides.

    `noise` is the power that noise adds to a bin, and it is alike over `cell` bins.
    """
    band = np.sqrt(_mean(psd, width))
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


def _tops(psd: Array, cell: float, noise: float, rate: float) -> list[_Top]:
    """Return the significant summits in ascending order, each once."""
    found: list[_Top] = []
    width = int(cell) | 1
    widest = max(_WIDEST * len(psd), width)
    while width <= widest:
        tops, deviations = _deviations(psd, width, cell, noise)
        p_values = _TRIES * len(psd) / cell * special.ndtr(-deviations)
        for index in np.argsort(-deviations)[: (p_values < rate).sum()]:
            # A line in the gap to a flank would count twice.
            if all(abs(tops[index] - each.place) > 2 * width for each in found):
                found.append(_Top(tops[index], width, p_values[index]))
        width = 2 * width + 1
    return sorted(found)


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
        for top, (start, stop) in zip(tops, pairwise([0, *valleys, len(psd) - 1]), strict=False):
            span = slice(start, stop + 1)
            shape = psd[span] if top.width <= int(cells[row]) | 1 else _mean(psd, top.width)[span]
            low, high = half_height(freqs[span], shape, top.place - start)
            power = float((shape - shape.min()) @ steps[span])
            yield row, (low + high) / 2, high - low, power, top.p_value
