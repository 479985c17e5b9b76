"""Two inputs, cut to the times that they share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import as_signals
from .containers import Members, members_of
from .labels import Labelled, Labels
from .reading import read_labelled, read_member
from .time.alignment import aligned
from .time.slots import DRIFT
from .time.units import check_rate


class Pair(NamedTuple):
    """Both have the rate that either had."""

    x: Labelled
    y: Labelled
    lag: float
    """The share of a step by which the samples of `y` are still later than those of `x`."""


def _aligned(first: Labelled, second: Labelled) -> Pair:
    if first.rate and second.rate and abs(first.rate / second.rate - 1) > DRIFT:
        raise ValueError(
            f"x and y have the rates {first.rate:g} and {second.rate:g}. Resample one."
        )
    together = aligned([first.timed, second.timed], (first if first.rate else second).labels.unit)
    timed = (first, second)[together.reference]
    x, y = (Labelled(each, timed.rate, Labels(unit=timed.labels.unit)) for each in together.signals)
    return Pair(x, y, float(together.lags[1] - together.lags[0]))


def _one_by_one(
    lists: list[Members], fs: float | None, unit: str | None, *, tolerant: bool
) -> Pair:
    pairs = [
        _aligned(*(read_member(each, fs, unit) for each in members))
        for members in zip(*lists, strict=True)
    ]
    sides = [each.x for each in pairs], [each.y for each in pairs]
    stacks = (as_signals([each.signals.source for each in side]) for side in sides)
    x, y = (replace(pairs[0].x, signals=replace(each, tolerant=tolerant)) for each in stacks)
    return Pair(x, y, float(np.mean([each.lag for each in pairs])))


def read_pair(
    x: Any, y: Any, fs: float | None, *, time: Any, unit: str | None, errors: str, pairwise: bool
) -> Pair:
    """Align two inputs. Lists hold channels, or if `pairwise`, records that each have a partner."""
    lists = (
        [members_of(each, None) or [] for each in (x, y)] if pairwise and time is None else [[], []]
    )
    # Beside a single signal, all of a list must share its times.
    align = not (pairwise and all(lists))
    first, second = (
        read_labelled(each, fs, None, time=time, unit=unit, errors=errors, align=align)
        for each in (x, y)
    )
    names, others = first.labels.names or [], second.labels.names or []
    if pairwise and len(names) == len(others) == len(set(names) & set(others)) > 1:
        n_axes = len(first.signals.leading)
        second = second.matched(first.labels.dims, first.labels.along(n_axes))
        lists[1] = (
            [lists[1][others.index(name)] for name in names]
            if n_axes == 1 and lists[1]
            else lists[1]
        )
    if 1 < len(lists[0]) == len(lists[1]) and first.signals.leading == second.signals.leading == (
        len(lists[0]),
    ):
        pair = _one_by_one(lists, check_rate(fs, unit), unit, tolerant=errors == "nan")
    else:
        pair = _aligned(first, second)
    if (n_times := pair.x.signals.n_times) != pair.y.signals.n_times:
        raise ValueError(
            f"x and y must cover the same times; got {n_times} and {pair.y.signals.n_times} "
            "samples. Cut them to match, or pad with NaN."
        )
    return pair
