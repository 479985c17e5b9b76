"""What is kept of the training rows: sums that add up, and grow only with the length.

They are sums of the log periodogram, whose noise is the same whatever the spectrum. So no pilot is
needed, and one pass over the rows, in any order, is enough.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .cells import cells_of
from .periodograms import Periodograms
from .traits import LOG_NOISE, traits_of

# A row's outline is a blur over these spans, which no single bin has much say in.
OUTLINE = (1, 1, 2, 4, 8)
BINS_IN_OUTLINE = 14
# Half a gigabyte.
_MOST_PRODUCTS = 2**26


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
    bin_noise: Array
    """Of the logs in each bin, over the row's own noise."""
    lag_power: Array
    """Of the shape's squared coefficients."""
    products: Array
    """Of the shape in pairs of cells."""
    traits: Array
    """The counts, sums and sums of squares of the `traits`, unweighted."""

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
        shapes = (), (), (), (2,), *[(bins,)] * 3, (axis.n_lags,), (cells, cells), (3, bins + 1)
        return cls(*(np.zeros((n_channels, *shape)) for shape in shapes))

    def add_rows(self, part: Periodograms, channels: Array, axis: Axis) -> None:
        """Add, in place, the rows of `part` to their `channels`; -1 leaves a row out."""
        shape = part.logs.astype(float)
        level = shape.mean(axis=1)
        shape -= level[:, None]
        level += np.log(part.unit[:, 0])
        ratio = np.exp(shape - part.axis.blur(shape, *OUTLINE))
        # What bursts add is left in, as one of the ways in which rows vary.
        # Logs are less alike than the bins that a taper ties together.
        noise = LOG_NOISE - 1 + part.noise[:, 0]
        bin_noise = (LOG_NOISE - 1 + part.bin_noise) / noise[:, None]
        if part.axis != axis:
            shape, ratio, bin_noise = map(
                Sampler.from_edges(part.axis, axis.edges).linear, (shape, ratio, bin_noise)
            )
            noise *= axis.n_lags / part.axis.n_lags
        power = squared_modulus(axis.analyse(shape))
        cells = cells_of(axis).analyse(shape)
        known, traits = traits_of(part, axis)
        for channel in np.unique(channels[channels >= 0]):
            rows = np.flatnonzero(channels == channel)
            weights = 1 / noise[rows]
            self.count[channel] += len(rows)
            self.weight[channel] += weights.sum()
            self.squared_weight[channel] += weights @ weights
            self.level[channel] += weights @ level[rows], weights @ level[rows] ** 2
            self.shape[channel] += weights @ shape[rows]
            self.ratio[channel] += weights @ ratio[rows]
            self.bin_noise[channel] += weights @ bin_noise[rows]
            self.lag_power[channel] += weights @ power[rows]
            self.products[channel] += (cells[rows].T * weights) @ cells[rows]
            own = traits[rows]
            self.traits[channel] += known * len(rows), own.sum(axis=0), (own * own).sum(axis=0)
