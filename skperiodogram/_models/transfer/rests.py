"""Tests that start and end at rest, such as hits and steps: the rests show what is not the test."""

from typing import NamedTuple

import numpy as np

from ..._numerics.fourier import FAINTEST, SILENCE, squared_modulus
from ..._numerics.nodes import in_blocks
from ..._numerics.regression import at_frequencies
from ..._numerics.runs import rise
from ..._numerics.typing import Array
from ..._stages.fourier import detrended, remove_drift, strong_tones
from .records import Records

# An end of the record is this share of it, or these few samples.
_END = 1 / 32
_SHORTEST_END = 8
_SHORTEST_REST = 4
# It is quiet below this share of the mean power.
_QUIET = 0.3
# A signal rests while it moves by less than this share of its most,
_RESTING = 0.1
# and has jumped if its two levels differ by so many times their scatter.
_JUMPED = 20.0
# This share of the last rest shows whether the outputs have settled.
_LAST = 1 / 3


class Motion(NamedTuple):
    values: Array
    """The outputs about their final level, faded in over the end of the record."""
    share: float
    """Of their noise, that the fade lets through."""


def _centred(x: Array) -> Array:
    """Without the median, since a hit stands on an offset once its mean is gone."""
    centred = x - np.median(x.real, axis=-1, keepdims=True)
    return (
        centred - 1j * np.median(x.imag, axis=-1, keepdims=True) if np.iscomplexobj(x) else centred
    )


def is_running(x: Array) -> bool:
    """Tell whether an input, (n_inputs, n_repeats, n_times), is still on when the record ends."""
    count = max(int(_END * x.shape[-1]), _SHORTEST_END)
    power, steps = (squared_modulus(each).mean(axis=1) for each in (_centred(x), np.diff(x)))
    is_low, is_still = (
        each[:, -count:].mean(axis=1) < _QUIET * each.mean(axis=1) for each in (power, steps)
    )
    # Slow noise may end near its median by chance, and a soft hit's steps may drown in noise.
    is_brief = in_blocks(power, count).sum(axis=-1).max(axis=1) > _QUIET * power.sum(axis=1)
    return not (is_low & (is_still | is_brief)).all()


def _moving_times(motion: Array) -> Array:
    sizes = np.abs(motion)
    return np.flatnonzero((sizes >= _RESTING * sizes.max(axis=-1, keepdims=True)).any(axis=(0, 1)))


def _line_at_start(x: Array) -> tuple[Array, Array]:
    """Return where a straight line through `x` starts, and the scatter about it."""
    basis = np.vander(np.arange(x.shape[-1]) + 0.5, 2)
    lines = x @ np.linalg.pinv(basis).T
    return lines[..., -1], np.sqrt(squared_modulus(x - lines @ basis.T).mean(axis=-1))


def _level_at_start(x: Array) -> tuple[Array, Array]:
    """Return where `x` starts, and its scatter. If it bends, a shorter line counts for more."""
    sizes = np.unique((x.shape[-1] // 4 ** np.arange(3)).clip(min(_SHORTEST_END, x.shape[-1])))
    levels, scatters = zip(*(_line_at_start(x[..., :size]) for size in sizes), strict=True)
    weights = sizes / (np.stack(scatters, axis=-1) ** 2 + FAINTEST)
    return np.average(np.stack(levels, axis=-1), axis=-1, weights=weights), scatters[-1]


def _jump(x: Array, before: int, after: int) -> tuple[Array, Array]:
    """Return the change of level from the first rest to the last, and whether it is clear."""
    first, scatter = _level_at_start(x[..., :before])
    last, more = _level_at_start(x[..., : -after - 1 : -1])
    least = _JUMPED * np.maximum(scatter, more) + _RESTING * x.std(axis=-1)
    return last - first, np.abs(last - first) > least


def _rests(x: Records, y: Records) -> tuple[int, int] | None:
    """Return for how many samples all is at rest at each end, if it is."""
    n_times = x.values.shape[-1]
    moving = _moving_times(np.diff(x.values))
    after = int(_END * n_times)
    before = min(moving[0] + 1, after)
    if before < _SHORTEST_REST or moving[-1] >= n_times - after - 1:
        return None
    # A pulse that starts with the record looks like a step down, but the outputs move during it.
    motion = detrended(y.values, None, linear=True)
    ranges = np.abs(motion - motion[..., :1]).max(axis=-1)
    # The line may be drift, or the response of a plant that integrates.
    moved = np.minimum(*(each[..., :before].std(axis=-1) for each in (motion, y.values)))
    is_still = np.median(moved - _RESTING * ranges) < 0
    is_seen = all(each.observed[..., np.r_[:before, -after:0]].all() for each in (x, y))
    return (before, after) if is_still and is_seen else None


def remove_trends(x: Records, y: Records) -> tuple[Array, Array | None]:
    """Take drift out of both, in place. Return the outputs' jumps, and a step's gains at 0 Hz.

    A signal that goes from one level at rest to another loses the line between the two. It then
    joins up around the circle, and the ratio of the transforms is exact.
    """
    rests = _rests(x, y)
    jumps = []
    has_stepped = False
    for values, observed in (x, y):
        n_times = values.shape[-1]
        jump, is_clear = _jump(values, *rests) if rests else np.zeros((2, *values.shape[:2]), bool)
        if values is x.values:
            # Unlike drift, a step is made in a moment.
            steepest = np.abs(np.diff(values)).max(axis=-1)
            has_stepped = bool((is_clear & (np.abs(jump) < steepest * _END * n_times)).any())
        is_clear = is_clear | has_stepped
        jumps.append(jump)
        values -= (
            (jump * is_clear)[..., None] * ((np.arange(n_times) + 0.5) / n_times - 0.5) * observed
        )
        others = values * ~is_clear[..., None]
        values -= others
        remove_drift(others, None if observed.all() else observed)
        values += others
    gains = jumps[1] @ jumps[0][0].conj() / (squared_modulus(jumps[0]).sum() + SILENCE)
    return jumps[1] * is_clear, gains if has_stepped and len(x.values) == 1 else None


def last_motion(x: Array, y: Array, jumps: Array) -> Motion:
    """Return how the outputs still move, well after the inputs have come to rest."""
    n_times = x.shape[-1]
    after = max(int(_END * n_times), _SHORTEST_REST)
    count = max(_LAST * (n_times - _moving_times(np.diff(x))[-1]), after)
    fade = rise((np.arange(n_times) + count - n_times).clip(0), count)
    y = y + jumps[..., None] * np.arange(n_times) / n_times
    level = np.where(jumps, _level_at_start(y[..., : -after - 1 : -1])[0], y @ fade / fade.sum())
    return Motion((y - level[..., None]) * fade, (fade**2).mean())


def remove_hum(x: Array, y: Array) -> None:
    """Take out of both, in place, the tones that an input has at rest: those drive nothing."""
    n_times = x.shape[-1]
    times = np.arange(n_times)
    # The outputs need time to ring down.
    rest = times[max(_moving_times(_centred(x))[-1] + 1, n_times // 2) :]
    if len(rest) < max(_RESTING * n_times, 8 * _SHORTEST_END):
        return
    for inputs, outputs in zip(x.swapaxes(0, 1), y.swapaxes(0, 1), strict=True):
        for source in inputs:
            if (tones := strong_tones(source, rest)) is not None:
                for each in (*inputs, *outputs):
                    each -= at_frequencies(each[rest], rest, tones.freqs, True).at(times)
