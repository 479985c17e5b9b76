"""A random sample of each channel's training rows, which does not depend on their order."""

from dataclasses import dataclass

import numpy as np

from .._numerics.typing import Array

_MOST_ROWS = 1024
# Over all channels: 8 MB in single precision.
_MOST_VALUES = 2**21


@dataclass(frozen=True)
class Sample:
    """The rows with the lowest keys, sorted by them, in arrays of shape (n_channels, n_rows, ...).

    A key is a row's own and is uniform on [0, 1), so any two samples merge into that of all rows.
    """

    keys: Array
    """Infinite where a channel has no more rows."""
    logs: Array
    noise: Array

    @classmethod
    def of(cls, logs: Array, noise: Array, present: Array) -> "Sample":
        """Sample the log periodograms that are `present`, whose means are zero."""
        n_bins = logs.shape[-1]
        # A projection on a chirp scatters by about one, so that its fraction is uniform.
        chirp = np.cos(np.arange(n_bins) ** 2) / np.sqrt(n_bins)
        keys = np.where(present, np.vecdot(logs, chirp) % 1, np.inf)
        return cls(keys, logs, noise)._lowest()

    @property
    def present(self) -> Array:
        return np.isfinite(self.keys)

    def __add__(self, other: "Sample") -> "Sample":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sample(*(np.concatenate(pair, axis=1) for pair in pairs))._lowest()

    def _lowest(self) -> "Sample":
        n_channels, _, n_bins = self.logs.shape
        size = min(_MOST_ROWS, _MOST_VALUES // (n_channels * n_bins), self.present.sum(1).max())
        at = np.arange(n_channels)[:, None], self.keys.argsort(axis=1)[:, :size]
        return Sample(*(each[at] for each in vars(self).values()))
