"""Sums that were stored in format 3: at the centres of the cells, and with their lines apart."""

import numpy as np

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.matrices import outer
from ..._numerics.typing import Array
from .cells import cells_of
from .sums import Sums


def from_format_3(old: dict[str, Array], axis: Axis) -> Sums:
    """Move the sums to the edges of the cells of `axis`, and put their lines back in."""
    source = Axis(old["lag_power"].shape[1], axis.is_complex)
    weights = np.maximum(old["weight"], SILENCE)[:, None]
    to_edges = Sampler(source, axis.edges)
    shape = to_edges.cubic(old["shape"])
    # The scatter about the mean stays as it was.
    cells, new_cells = cells_of(source), cells_of(axis)
    move = new_cells.analyse(to_edges.cubic(cells.synthesise(np.eye(cells.size))))
    scatter = old["products"] - outer(cells.analyse(old["shape"])) / weights[..., None]
    lag_scatter = old["lag_power"] - squared_modulus(source.analyse(old["shape"])) / weights
    lag_scatter = lag_scatter.take(np.arange(axis.n_lags), axis=1, mode="clip")
    return Sums(
        **{name: old[name] for name in ("count", "weight", "squared_weight", "level")},
        shape=shape,
        ratio=to_edges.linear(old["ratio"] * np.exp(old["lines"][:, 0] / weights)),
        bin_noise=old["weight"][:, None] * np.ones_like(shape),
        lag_power=lag_scatter + squared_modulus(axis.analyse(shape)) / weights,
        products=move.T @ scatter @ move + outer(new_cells.analyse(shape)) / weights[..., None],
        traits=np.zeros((len(shape), 3, shape.shape[1] + 1)),
    )
