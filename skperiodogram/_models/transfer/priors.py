"""Window priors on the impulse response, as they look within one cell of the frequency axis.

A window over the lags is a correlation along frequency: its Fourier transform. Across a cell, a few
eigenfunctions of that correlation span every response that the window allows. A window's length is
given by the radians through which such a delay turns the phase across the cell, so the narrower the
cell, the more lags it reaches.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._numerics.nodes import MOST_NODES, interpolation, pair_positions, positions
from ..._numerics.typing import Array
from .sums import FINEST

# The product of two polynomials through so many points is still summed exactly on the nodes.
_POINTS = MOST_NODES // 2
_TERMS = 10
_LENGTH = 3.0
# The finest cells cannot be split, so their windows go on to the length of the record.
_LONGER = (9.0, 27.0)


class Prior(NamedTuple):
    """Functions on a cell's nodes, (n_nodes, n_terms), whose coefficients are independent."""

    response: Array
    transient: Array


def _eigenfunctions(correlation: Array, n_terms: int) -> Array:
    variances, functions = np.linalg.eigh(correlation)
    return functions[:, -n_terms:] * np.sqrt(variances[-n_terms:].clip(0))


@cache
def priors_for(width: int) -> list[Prior]:
    """Return a single lag, a Gaussian window about it, and exponential ones that start from it."""
    points = positions(2 * width, _POINTS)
    gaps = points[:, None] - points
    is_finest = width == FINEST
    lengths = (_LENGTH, *_LONGER) if is_finest else (_LENGTH,)
    correlations = [
        np.exp(-((_LENGTH * gaps) ** 2) / 2),
        *(1 / (1 + 1j * each * gaps) for each in lengths),
    ]
    to_nodes = interpolation(points, pair_positions(width))
    bases = [
        to_nodes @ _eigenfunctions(each, _POINTS if is_finest else _TERMS) for each in correlations
    ]
    return [Prior(np.ones((len(to_nodes), 1)), bases[1]), *(Prior(each, each) for each in bases)]
