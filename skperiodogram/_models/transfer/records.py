"""From signals with drift, delays and gaps to whole records of one length."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import squared_modulus
from ..._numerics.runs import run_lengths
from ..._numerics.typing import Array
from ..._stages.fourier import Gapped, detrended, impute, remove_drift

# Gaps up to this share of a record are imputed. A steady record is cut at longer ones,
_SHORT_GAP = 1 / 64
# into equal pieces, unless those would be shorter than this.
_SHORTEST_PIECE = 128
# An input rests while its steps are below this share of the largest,
_RESTING = 0.1
# and has stepped if its two levels differ by so many times their scatter.
_STEPPED = 20.0
# The level at rest is taken from at most this share of the record.
_REST = 1 / 32
_SHORTEST_REST = 4


class Records(NamedTuple):
    """Both arrays have the shape (n_channels, n_repeats, n_times)."""

    values: Array
    observed: Array

    def take(self, channels: Array) -> "Records":
        return Records(self.values[channels], self.observed[channels])


def _level_at_start(x: Array) -> tuple[Array, Array]:
    """Return where a straight line through `x` starts, and the scatter about it."""
    basis = np.vander(np.arange(x.shape[-1]) + 0.5, 2)
    lines = x @ np.linalg.pinv(basis).T
    return lines[..., -1], np.sqrt(squared_modulus(x - lines @ basis.T).mean(axis=-1))


def _jump(x: Array, before: int, after: int) -> tuple[Array, Array]:
    first, scatter = _level_at_start(x[..., :before])
    last, more = _level_at_start(x[..., : -after - 1 : -1])
    return last - first, np.maximum(scatter, more)


def _rests_around_step(x: Records, y: Records) -> tuple[int, int] | None:
    """Return for how long all rests at each end, if an input steps to a new level in between."""
    n_times = x.values.shape[-1]
    steps = np.abs(np.diff(x.values))
    largest = steps.max(axis=-1, keepdims=True)
    moving = np.flatnonzero((steps >= _RESTING * largest).any(axis=(0, 1)))
    after = int(_REST * n_times)
    before = min(moving[0] + 1, after)
    if before < _SHORTEST_REST or moving[-1] >= n_times - after - 1:
        return None
    jump, scatter = _jump(x.values, before, after)
    has_stepped = (np.abs(jump) > _STEPPED * scatter + _RESTING * largest[..., 0]).any()
    # A pulse that starts with the record looks like a step down, but the outputs move during it.
    motion = detrended(y.values, None, linear=True)
    ranges = np.abs(motion - motion[..., :1]).max(axis=-1)
    is_still = np.median(motion[..., :before].std(axis=-1) - _RESTING * ranges) < 0
    is_seen = all(each.observed[..., np.r_[:before, -after:0]].all() for each in (x, y))
    return (before, after) if has_stepped and is_still and is_seen else None


def remove_trends(x: Records, y: Records) -> None:
    """Take drift out of both, in place.

    After a step, the line from the first level to the last is taken out. The records then join up
    around the circle, and the ratio of their transforms is exact.
    """
    rests = _rests_around_step(x, y)
    for values, observed in (x, y):
        if rests is None:
            remove_drift(values, None if observed.all() else observed)
        else:
            ramp = (np.arange(values.shape[-1]) + 0.5) / values.shape[-1] - 0.5
            values -= _jump(values, *rests)[0][..., None] * ramp * observed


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
    x = Records(
        *(
            np.array([np.roll(*own, axis=-1) for own in zip(each, delays, strict=True)])
            for each in x
        )
    )
    if not is_cut:
        return x, y
    shared = slice(max(delays.max(), 0), x.values.shape[-1] + min(delays.min(), 0))
    x, y = (Records(*(each[..., shared] for each in records)) for records in (x, y))
    seen = np.asarray(x.observed.all(axis=0) & y.observed.all(axis=0))
    if (
        seen.all()
        or (usable := run_lengths(~seen) <= _SHORT_GAP * seen.shape[1]).all()
        or not (pieces := _pieces(usable))
    ):
        return x, y
    x, y = (Records(*(each[:, *pieces] for each in records)) for records in (x, y))
    return x, y
