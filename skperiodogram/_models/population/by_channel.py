"""Rows laid out as (n_channels, n_epochs, ...), so that one matrix product serves them all."""

import numpy as np

from ..._numerics.runs import ranks
from ..._numerics.typing import Array


class ByChannel:
    """The places of the rows with these ascending `numbers` in the user's input."""

    def __init__(self, numbers: Array, n_channels: int) -> None:
        epochs, self.channels = np.divmod(numbers, n_channels)
        distinct, self._epochs = ranks(epochs)
        self.shape = n_channels, len(distinct)
        self._is_full = len(numbers) == n_channels * len(distinct)

    @property
    def present(self) -> Array:
        return self.spread(np.ones((len(self.channels), 1), bool), False)[..., 0]

    def spread(self, rows: Array, filler: Array | float) -> Array:
        """Lay `rows` out, with `filler` where an epoch lacks a channel. They may share memory."""
        if self._is_full:
            return np.ascontiguousarray(rows.reshape(*self.shape[::-1], -1).swapaxes(0, 1))
        table = np.full((*self.shape, rows.shape[-1]), filler, rows.dtype)
        table[self.channels, self._epochs] = rows
        return table

    def gather(self, table: Array) -> Array:
        """Undo `spread`."""
        if self._is_full:
            return table.swapaxes(0, 1).reshape(-1, *table.shape[2:])
        return table[self.channels, self._epochs]
