"""What `robust` and `errors` do in the functions that have no `Model` to do it for them."""

from dataclasses import replace

import numpy as np

from .._io.arrays import Block, Signals, gap_problems
from .._models.reading import artefacts_in
from .._numerics.typing import Array


def without_artefacts(signals: Signals, *, repeats: bool) -> Signals:
    """Return the signals with their artefacts as gaps; the first axis may hold `repeats`.

    A repeat that is mostly artefact becomes a row that failed, whatever `errors` is.
    """
    block = signals.loaded().block(slice(None))
    values = block.with_nan()
    n_groups = signals.n_rows // signals.leading[0] if repeats else 1
    for group in range(n_groups):
        rows = slice(group, None, n_groups)
        observed = ~np.isnan(values[rows])
        part = Block(block.values[rows], None if block.observed is None else block.observed[rows])
        left = observed & ~artefacts_in(part, repeats=repeats)
        # A lone signal that would be left in scraps has no clean part to prefer.
        in_scraps = np.any(list(gap_problems(left, 0).values()), axis=0) & (not repeats)
        values[rows][~left & ~in_scraps[:, None]] = np.nan
    return replace(signals, source=values.reshape(*signals.leading, -1), tolerant=True)


def usable(failed: Array) -> tuple[Array, Array]:
    """Tell which repeats and channels to keep, given which have `failed`: (n_repeats, n_channels).

    A channel goes if it fails in most of the repeats that have any; else those repeats go.
    """
    partly = failed[~failed.all(axis=1)]
    channels = (2 * partly.sum(axis=0) <= len(partly)) & bool(len(partly))
    return ~failed[:, channels].any(axis=1) & channels.any(), channels
