"""Tables and series: their times are in the index, or in a column."""

from typing import Any

import numpy as np

from .._numerics.checks import warn
from .arrays import unboxed
from .contents import (
    Contents,
    Stamps,
    is_from,
    is_text,
    looks_like_time,
    missing_name,
    unmasked,
    warn_if_dates,
)
from .stamps import are_dates, as_stamps
from .units import unit_in_name

# Chance never makes so many samples rise in a row.
_LONG_RISE = 16


def is_table(data: Any) -> bool:
    kinds = (
        ("pandas", "DataFrame"),
        ("polars", "DataFrame"),
        ("pyarrow", "Table"),
        ("astropy", "Table"),
    )
    return any(is_from(data, *kind) for kind in kinds) and unboxed(data) is data


def _index_stamps(index: Any, time: str | None) -> Stamps | None:
    if (count := getattr(index, "nlevels", 1)) > 1:
        levels = [index.get_level_values(level) for level in range(count)]
        if time is not None:
            return _index_stamps(next(each for each in levels if each.name == time), time)
        levels = [each for each in levels if not is_text(each)]
        dated = [found for found in map(as_stamps, levels) if are_dates(found[0])]
        if dated:
            return Stamps(*dated[-1], "guess")
        named = [each for each in levels if looks_like_time(each.name)]
        return _index_stamps(named[-1], None) if named else None
    if time is None and is_text(index):
        warn_if_dates(index)
        return None
    values, seconds = as_stamps(index, unit_in_name(index.name))
    if time or is_from(index, "pandas", "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"):
        return Stamps(values, seconds)
    if is_from(index, "pandas", "RangeIndex") or values.dtype.kind not in "mMiuf":
        return None
    return Stamps(values, seconds, "guess" if are_dates(values) else "index")


def _time_column(columns: dict[Any, Any]) -> Any:
    """Return the name of the column that plainly holds the times, or None."""
    heads = {
        name: as_stamps(column[:3] if not hasattr(column, "iloc") else column.iloc[:3])
        for name, column in columns.items()
    }
    for name, (head, _) in heads.items():
        if are_dates(head) or is_from(columns[name], "astropy", "Time", "TimeDelta"):
            return name
    for name in filter(looks_like_time, columns):
        values = as_stamps(columns[name])[0]
        known = values[np.isfinite(values)] if values.dtype.kind in "iuf" else values[:0]
        if 2 * len(known) > len(values) and (known[1:] >= known[:-1]).all():
            return name
    return None


def _warn_of_unused_times(columns: dict[Any, Any]) -> None:
    """Point out a column that is called time, or a first one that only rises."""
    suspects = [name for name in columns if looks_like_time(name) and len(str(name)) > 1]
    first = np.asarray(columns[name := next(iter(columns))])
    if len(first) >= _LONG_RISE and first.dtype.kind in "iuf" and (first[1:] > first[:-1]).all():
        suspects.append(name)
    if suspects:
        warn(
            f"Column {suspects[0]!r} was analysed as a signal. If it holds the times, pass "
            f"time={suspects[0]!r}; if those start over, first give each record its own column."
        )


def read_table(data: Any, axis: int | None, time: Any, *, warns: bool) -> Contents:
    """Read a table of pandas, polars, Arrow or astropy."""
    is_pandas = is_from(data, "pandas", "DataFrame")
    names = list(data.columns if is_pandas else getattr(data, "column_names", None) or data.columns)
    if axis in (1, -1):
        if not is_pandas:
            return Contents(data, 1)
        rows = None if is_from(data.index, "pandas", "RangeIndex") else list(data.index)
        return Contents(data, 1, _index_stamps(data.columns, None), names=rows)
    stamps = None
    if is_pandas and (time is None or (time in data.index.names and time not in names)):
        stamps = _index_stamps(data.index, time)
    elif time is not None and time not in names:
        raise missing_name(time, "column", names)
    if stamps is None or (time is None and stamps.values.dtype.kind in "iu"):
        columns = dict(data.items()) if is_pandas else {name: data[name] for name in names}
        if (name := _time_column(columns) if time is None else time) is not None and len(names) > 1:
            values, seconds = as_stamps(columns[name], unit_in_name(name))
            counts = values.dtype.kind in "iu" and not seconds
            stamps = Stamps(
                values, seconds, "times" if time is not None else "index" if counts else "guess"
            )
            names = [each for each in names if each != name]
            data = data.drop(columns=name) if is_pandas else data
        elif stamps is None and len(names) > 1 and warns:
            _warn_of_unused_times(columns)
    if not is_pandas:
        data = np.ma.column_stack([np.ma.asanyarray(_plain(data[name])) for name in names])
    return Contents(data, 0, stamps, names=names)


def _plain(column: Any) -> Any:
    column = unmasked(column)
    mask = np.ma.getmask(column)
    return np.ma.array(np.asarray(column), mask=mask)


def read_series(data: Any, time: Any) -> Contents:
    is_pandas = is_from(data, "pandas", "Series")
    if time is not None and not (is_pandas and time in data.index.names):
        raise missing_name(time, "index", data.index.names if is_pandas else [])
    stamps = _index_stamps(data.index, time) if is_pandas else None
    return Contents(data, 0, stamps, names=None if data.name in (None, "") else [data.name])
