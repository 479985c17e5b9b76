"""Single observations: a time, a value, and perhaps an error and a group, in any order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.checks import warn
from .._numerics.typing import Array
from .arrays import as_signals
from .containers import contents_of
from .time.chronology import Chronology, read_times
from .time.cleaning import evened, unpacked, without_strays


def _numbers(values: Any, name: str) -> Array:
    source = as_signals(contents_of(values, None, None).values, min_times=1).source
    if source.ndim != 1 or source.dtype.kind == "c":
        raise ValueError(
            f"{name} must be one series of real numbers; got {source.dtype}, {source.shape}."
        )
    return np.ma.filled(np.ma.asanyarray(source).astype(float), np.nan).view(np.ndarray)


@dataclass(frozen=True)
class Observations:
    """Those that are complete, sorted by time."""

    chronology: Chronology
    times: Array
    y: Array
    sigma: Array | None
    labels: Array | None
    groups: Array
    """Each one's place among the labels."""
    order: Array
    """Where each was in the input."""
    n_given: int


def read_observations(t: Any, y: Any, sigma: Any, groups: Any, unit: str | None) -> Observations:
    stamps = read_times(t, unit)
    times = stamps.values
    values = _numbers(y, "y")
    errors = (
        None
        if sigma is None
        else _numbers(np.full(len(values), sigma) if np.ndim(sigma) == 0 else sigma, "sigma")
    )
    for name, each in (("t", times), ("sigma", errors), ("groups", groups)):
        if each is not None and np.shape(each) != values.shape:
            raise ValueError(
                f"{name} must have y's length, {len(values)}; got shape {np.shape(each)}."
            )
    if np.isinf(values).any() or (errors is not None and (errors <= 0).any()):
        raise ValueError(
            "y must be finite, and sigma above 0. Mark the rows to leave out with NaN."
        )
    known = (
        np.isfinite(times) & ~np.isnan(values) & (True if errors is None else np.isfinite(errors))
    )
    order = np.flatnonzero(known)[np.argsort(times[known], kind="stable")]
    if not order.size:
        raise ValueError("No row has both a time and a value. Check for NaN.")
    order = without_strays(stamps, order)
    if not stamps.seconds and unpacked(times[order]) is not None:
        warn(
            f"Times such as {times[order[0]]} look like dates in one number, but were taken as "
            "numbers. Parse them, as with pandas.to_datetime(..., format=...)."
        )
    stamps = stamps[order]
    is_tie = stamps.values[1:] == stamps.values[:-1]
    if groups is None and np.diff(values[order])[is_tie].any():
        stamps = evened(stamps) or stamps
    labels = None
    numbers = 0 * order
    if groups is not None:
        try:
            labels, numbers = np.unique(np.asarray(groups)[order], return_inverse=True)
        except TypeError:
            raise ValueError("groups has missing or mixed labels. Give every row one.") from None
    chronology = Chronology.of(stamps, 0, unit)
    return Observations(
        chronology,
        chronology.since(stamps),
        values[order],
        None if errors is None else errors[order],
        labels,
        numbers,
        order,
        len(values),
    )
