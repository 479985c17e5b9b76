"""From signals with delays and gaps to whole records of one length."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.runs import run_lengths, since_gap, until_gap
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, impute

# Gaps up to this share of a record are imputed. A steady record is cut at longer ones,
_SHORT_GAP = 1 / 64
# into equal pieces, unless those would be shorter than this.
_SHORTEST_PIECE = 128


class Records(NamedTuple):
    """Both arrays have the shape (n_channels, n_repeats, n_times)."""

    values: Array
    observed: Array

    def take(self, channels: Array | slice) -> "Records":
        return Records(self.values[channels], self.observed[channels])


def impute_gaps(records: Records) -> None:
    """Fill gaps, in place, with their mean given the signal's own past and future."""
    values, observed = records
    rows = [
        at for at in np.ndindex(values.shape[:2]) if values[at].any() and not observed[at].all()
    ]
    for at, filled in zip(
        rows, impute([Gapped(values[at], observed[at]) for at in rows], mean=True), strict=True
    ):
        values[at] = filled.x


def without_pauses(x: Records, y: Records) -> tuple[Records, Records]:
    """Shorten the gaps in which no output has a sample, if those are most of the record."""
    paused = np.asarray(~y.observed.any(axis=(0, 1)))
    if paused.mean() < 0.5:
        return x, y
    # The start of a pause still parts the runs, and its end holds what the inputs did last.
    kept = np.minimum(since_gap(paused), until_gap(paused)) <= (~paused).sum() // 16
    return Records(*(each[..., kept] for each in x)), Records(*(each[..., kept] for each in y))


def _pieces(usable: Array) -> tuple[Array, Array] | None:
    """Return the repeats and the times, (n_pieces, length), of equal pieces that avoid the gaps."""
    runs = [
        (repeat, run.start, run.stop - run.start)
        for repeat, row in enumerate(usable)
        for (run,) in ndimage.find_objects(ndimage.label(row)[0])
    ]
    lengths = np.array([length for *_, length in runs], int)
    sizes = np.unique(np.unique(lengths)[:, None] // np.arange(1, 9))
    sizes = sizes[sizes >= _SHORTEST_PIECE]
    kept = sizes * (lengths // sizes[:, None]).sum(axis=1)
    if not sizes.size or kept.max() < lengths.sum() / 2:
        return None
    # Samples lower the noise, and length resolves the resonances.
    size = sizes[(kept * np.sqrt(sizes)).argmax()]
    repeats, starts = np.transpose(
        [
            (repeat, start + at * size)
            for repeat, start, length in runs
            for at in range(length // size)
        ]
    )
    return repeats[:, None], starts[:, None] + np.arange(size)


def aligned(x: Records, y: Records, delays: Array, *, is_cut: bool) -> tuple[Records, Records]:
    """Delay each input, and keep the times that both sides then cover.

    An input that is off at both ends loses nothing by going round the circle.
    """
    shifted = [
        np.array([np.roll(*own, axis=-1) for own in zip(each, delays, strict=True)]) for each in x
    ]
    x = Records(*shifted)
    if not is_cut:
        return x, y
    shared = slice(max(delays.max(), 0), x.values.shape[-1] + min(delays.min(), 0))
    x, y = (Records(*(each[..., shared] for each in records)) for records in (x, y))
    seen = np.asarray(x.observed.all(axis=0) & y.observed.all(axis=0))
    if seen.all():
        return x, y
    usable = run_lengths(~seen) <= _SHORT_GAP * seen.shape[1]
    if usable.all() or (pieces := _pieces(usable)) is None:
        return x, y
    x, y = (Records(*(each[:, *pieces] for each in records)) for records in (x, y))
    return x, y
