"""What is kept of the training rows: sums that add up, and grow only with the length.

They are sums of the log periodogram, whose noise is the same whatever the spectrum. So no pilot is
needed, and one pass over the rows, in any order, is enough.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from ..._stages.decomposition import LINE_HALF_WIDTH, Decomposition
from ..._stages.tones import draw_lines
from .cells import cells_of

# A row's outline is a blur over these spans, which no single bin has much say in.
OUTLINE = (1, 1, 2, 4, 8)
# The logarithm of an exponential variable has this variance.
LOG_NOISE = np.pi**2 / 6
# Half a gigabyte.
_MOST_PRODUCTS = 2**26


class Logs(NamedTuple):
    """The log periodograms of some rows, taken apart."""

    level: Array
    """The mean over frequency, in the user's units."""
    shape: Array
    """The rest, without the lines."""
    outline: Array
    """That, blurred."""
    lines: Array
    """The log of the factor by which the lines raise the background."""


def logs_of(part: Decomposition) -> Logs:
    axis = part.axis
    lines = part.lines
    shape = np.log(part.periodogram)
    level = shape.mean(axis=1, keepdims=True)
    shape -= level
    outline = axis.blur(shape, *OUTLINE)
    heights = np.zeros(shape.shape)
    widths = np.full(len(lines.rows), min(LINE_HALF_WIDTH / part.n_times, 1))
    rows, bins, density = draw_lines(
        lines.rows, lines.freqs, lines.power, widths, axis.centres, real=not axis.is_complex
    )
    np.add.at(
        heights,
        (rows, bins),
        density / np.exp(outline[rows, bins] + level[rows, 0] + np.euler_gamma),
    )
    heights[rows, bins] = np.log1p(heights[rows, bins])
    return Logs((level + np.log(part.unit))[:, 0], shape, outline, heights)


@dataclass(frozen=True)
class Sums:
    """Each has the channels on its first axis. A row's weight is the inverse of its noise."""

    count: Array
    weight: Array
    squared_weight: Array
    level: Array
    """With its square, in shape (n_channels, 2)."""
    shape: Array
    ratio: Array
    """Of the periodogram to its outline."""
    log_gain: Array
    """Of the whitening filters."""
    lines: Array
    """With its square, in shape (n_channels, 2, n_bins)."""
    lag_power: Array
    """Of the shape's squared coefficients."""
    products: Array
    """Of the shape in pairs of cells."""

    @staticmethod
    def check_size(n_channels: int, axis: Axis) -> None:
        if n_channels > (most := _MOST_PRODUCTS // cells_of(axis).size ** 2):
            raise ValueError(
                f"tune='learned' takes at most {most} channels of this length; got {n_channels}. "
                "The first axis must run over the epochs. If the channels are alike, reshape the "
                "signals to (n_signals, n_times), which learns one population."
            )

    @classmethod
    def zeros(cls, n_channels: int, axis: Axis) -> "Sums":
        bins = axis.n_bins
        cells = cells_of(axis).size
        shapes = (), (), (), (2,), *[(bins,)] * 3, (2, bins), (axis.n_lags,), (cells, cells)
        return cls(*(np.zeros((n_channels, *shape)) for shape in shapes))

    def add_rows(self, part: Decomposition, channels: Array, axis: Axis) -> None:
        """Add, in place, the rows of `part` to their `channels`; -1 leaves a row out."""
        level, shape, outline, lines = logs_of(part)
        ratio = np.exp(shape - outline)
        log_gain = np.log(part.gain)
        # What bursts add is left in, as one of the ways in which rows vary.
        noise = LOG_NOISE * (part.noise.finest * part.inflation)[:, 0]
        if part.axis != axis:
            shape, ratio, log_gain, lines = map(
                Sampler(part.axis, axis.centres).linear, (shape, ratio, log_gain, lines)
            )
            noise *= axis.n_lags / part.axis.n_lags
        power = squared_modulus(axis.analyse(shape))
        cells = cells_of(axis).analyse(shape)
        for channel in np.unique(channels[channels >= 0]):
            rows = np.flatnonzero(channels == channel)
            weights = 1 / noise[rows]
            self.count[channel] += len(rows)
            self.weight[channel] += weights.sum()
            self.squared_weight[channel] += weights @ weights
            self.level[channel] += weights @ level[rows], weights @ level[rows] ** 2
            self.shape[channel] += weights @ shape[rows]
            self.ratio[channel] += weights @ ratio[rows]
            self.log_gain[channel] += weights @ log_gain[rows]
            self.lines[channel] += weights @ lines[rows], weights @ lines[rows] ** 2
            self.lag_power[channel] += weights @ power[rows]
            self.products[channel] += (cells[rows].T * weights) @ cells[rows]
