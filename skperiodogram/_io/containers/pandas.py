"""pandas' indexes, which may hold times, row numbers or just labels."""

from dataclasses import replace
from typing import Any

from ..time.stamps import Stamps, as_stamps
from ..time.units import stated_unit
from .contents import is_from, is_text, looks_like_time, warn_if_dates


def index_stamps(index: Any, time: str | None) -> Stamps | None:
    """Return the times in an index, or in its level of the name `time`."""
    if (count := getattr(index, "nlevels", 1)) > 1:
        levels = [index.get_level_values(level) for level in range(count)]
        if time is not None:
            return index_stamps(next(each for each in levels if each.name == time), time)
        levels = [each for each in levels if not is_text(each)]
        if dated := [found for found in map(as_stamps, levels) if found.are_dates]:
            return replace(dated[-1], role="guess")
        named = [each for each in levels if looks_like_time(each.name)]
        return index_stamps(named[-1], None) if named else None
    if time is None and is_text(index):
        warn_if_dates(index)
        return None
    stamps = as_stamps(index, stated_unit(index))
    if time or is_from(index, "pandas", "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"):
        return stamps
    if is_from(index, "pandas", "RangeIndex") or not stamps.are_times:
        return None
    return replace(stamps, role="guess" if stamps.are_dates else "index")
