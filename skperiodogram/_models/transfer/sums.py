"""All that a fit needs of the data in a cell, at the same cost however wide the cell is.

Cell ``k`` of a level is made of its blocks ``k - 1`` and ``k``, so neighbours overlap by half.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.nodes import gathered, in_blocks, pairs_at
from ..._numerics.typing import Array
from .spectra import Spectra

# The width of the finest blocks, in bins.
FINEST = 8
_SURROUNDINGS = 128
# A transient must leave this share of the input that it would leave of steady noise. Else it could
# stand in for the answer to a hit near the start. A running input gets more room for chance.
_RESERVED = 0.8
_RESERVED_IF_CUT = 0.25


class Sums(NamedTuple):
    """Weights on nodes. Each array ends in the axes (n_blocks or n_cells, n_nodes)."""

    bins: Array
    x: Array
    """Starts with (n_inputs, n_repeats)."""
    y: Array
    """Starts with (n_outputs, n_repeats)."""
    xx: Array
    """Starts with (n_inputs, n_inputs); like all that follow, added up over the repeats."""
    xy: Array
    """Starts with (n_inputs, n_outputs)."""
    yy: Array
    """Starts with (n_outputs,)."""
    quietness: Array
    """See `_quietness`; starts with (n_outputs,)."""
    reserved: Array
    """The part of the inputs' power that no transient may take; starts with (n_inputs,)."""

    def at(self, cells: Array) -> "Sums":
        return Sums(*(pairs_at(each, cells) for each in self))


def products(first: Array, second: Array) -> Array:
    """Return ``conj(first[i]) * second[j]``, added up over the repeats."""
    return np.einsum("irk,jrk->ijk", first.conj(), second)


def _quietness(power: Array) -> Array:
    """Return one over the outputs' usual `power` about each bin.

    After a hit, a ringing that outlasts the record cannot be told from a noise of one bin's width.
    The ringing is the likelier, so a noise far above this level is held against a fit.
    """
    n_bins = power.shape[-1]
    blocks = np.pad(power, ((0, 0), (0, -n_bins % _SURROUNDINGS)), "symmetric")
    levels = np.median(in_blocks(blocks, _SURROUNDINGS), axis=-1) + FAINTEST
    return (1 / levels).repeat(_SURROUNDINGS, axis=-1)[:, :n_bins]


def sums_by_width(spectra: Spectra) -> dict[int, Sums]:
    """Return the levels by the width of their blocks, from the finest to a single block."""
    x = spectra.x
    y = spectra.y
    power = squared_modulus(y).sum(axis=1)
    reserved = _RESERVED_IF_CUT if spectra.is_cut else _RESERVED
    bins = (
        np.not_equal(spectra.bins, 0) * 1.0,
        x,
        y,
        products(x, x),
        products(x, y),
        power,
        np.zeros_like(power) if spectra.is_cut else _quietness(power / y.shape[1]),
        squared_modulus(spectra.leak_free).sum(axis=1) * reserved,
    )
    width = FINEST
    levels = {width: Sums(*(in_blocks(each, width) for each in bins))}
    while len(levels[width].bins) > 1:
        width *= 2
        levels[width] = Sums(*(gathered(each, width) for each in levels[width // 2]))
    return levels
