"""pandas' indexes, which may hold times, row numbers or just labels."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..._numerics.checks import warn
from ..time.stamps import Stamps, as_stamps
from ..time.text import HEAD, first_text, looks_like_dates
from ..time.units import stated_unit
from .contents import is_from, looks_like_time


def label_stamps(labels: Any, unit: Any) -> Stamps | None:
    """Return the times in labels that nobody has said are times, if they may be."""
    name = labels.name
    if first_text(labels) and not looks_like_dates(labels):
        # A file's headings are text, even if they were numbers.
        with suppress(ValueError):
            numbers = labels.astype(float)
            labels = numbers if (numbers.to_numpy() % 1).any() else labels
        if first_text(labels):
            return None
    try:
        stamps = as_stamps(labels, unit)
    except ValueError as error:
        warn(f"The labels look like dates, but were ignored. {error}")
        return None
    is_named = looks_like_time(name) and stamps.values.dtype.kind == "f"
    is_meant = stamps.are_dates or stamps.seconds or stamps.unknown_unit or is_named
    return replace(stamps, role="guess" if is_meant else "index") if stamps.are_times else None


def holds_dates(labels: Any) -> bool:
    if first_text(labels):
        return looks_like_dates(labels)
    head = getattr(labels, "iloc", labels)[:HEAD]
    return is_from(labels, "astropy", "Time", "TimeDelta") or as_stamps(head).are_dates


def index_stamps(index: Any, time: str | None) -> Stamps | None:
    """Return the times in an index, or in its level of the name `time`."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if time is not None:
        level = next(each for each in levels if each.name == time)
        return as_stamps(level, stated_unit(level))
    if is_from(index, "pandas", "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"):
        return as_stamps(index)
    if len(levels) > 1:
        named = [each for each in levels if looks_like_time(each.name)]
        levels = list(filter(holds_dates, levels)) or named
    if not levels or (is_from(index, "pandas", "RangeIndex") and index.name is None):
        return None
    return label_stamps(levels[-1], stated_unit(levels[-1]))
