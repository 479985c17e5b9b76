"""From the matrix periodogram to the estimate, by corrections of what it has whitened.

A mean over a cell misses whatever turns or bends inside it. Once the data are whitened by that
mean, the miss is all that is left, and the next round takes it up. A product of such corrections is
positive definite, and as exact in its small eigenvalues as in its large ones.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..._numerics.matrices import adjoint
from ..._numerics.typing import Array
from .echoes import echo_factor
from .partitions import Partitions
from .periodogram import Counts
from .pilots import Pilot

_MAX_ROUNDS = 6
_MAX_ECHO_STEPS = 8
# Pilots are compared on no more cells than this.
_MOST_CELLS = 1024
# The rounds end once the estimate is less probably off than this, everywhere.
_SETTLED = 0.5


def _whitened(sums: Array, whitening: Array) -> Array:
    return whitening @ sums @ adjoint(whitening)


def _log_evidence(pilot: Pilot, sums: Array, counts: Counts) -> float:
    white = _whitened(sums, pilot.whitening)
    jacobian = 2 * counts.values[0] @ np.linalg.slogdet(pilot.whitening)[1]
    # Cells with far fewer values than channels cost the most, and hardly affect the choice.
    fewest = max(sums.shape[-1] / 2, counts.values[-1].item() / _MOST_CELLS)
    partitions = Partitions.of(white, counts, fewest=fewest)
    return partitions.log_evidence + jacobian - counts.inflation * pilot.cost


def smoothed(sums: Array, counts: Counts, pilots: Iterable[Pilot]) -> tuple[Array, Array]:
    """Return the matrix in each cell of `sums`, and one over the number of values it rests on."""
    pilot = max(pilots, key=partial(_log_evidence, sums=sums, counts=counts))
    sums = _whitened(sums, pilot.whitening)
    root = np.linalg.inv(pilot.whitening)
    noise = np.zeros(len(sums))
    for _ in range(_MAX_ROUNDS):
        for _ in range(_MAX_ECHO_STEPS):
            if (factor := echo_factor(sums, counts)) is None:
                break
            root = root @ factor
            sums = _whitened(sums, np.linalg.inv(factor))
        partitions = Partitions.of(sums, counts.given(sums))
        noise = np.maximum(noise, partitions.noise)
        if partitions.change.max() < _SETTLED:
            break
        # A second fit of the same cells gives peaks back their height.
        for pseudocount in (0, sums.shape[-1]):
            factor = np.linalg.cholesky(partitions.correction(sums, pseudocount))
            root = root @ factor
            sums = _whitened(sums, np.linalg.inv(factor))
    noise = np.maximum(noise, partitions.suspicion)
    # The lags that a pilot leaves out may hold more than the noise of those that it keeps.
    return root @ adjoint(root), noise + 3 * pilot.n_lags / counts.independent[-1]
