"""Tables and series of pandas, polars, Arrow and astropy: times are in the index or a column."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.checks import warn
from ..arrays import unboxed
from ..time.stamps import as_stamps
from ..time.units import unit_in_name
from .astropy import unit_of, unmasked
from .contents import Contents, is_from, looks_like_time, missing_name
from .pandas import index_stamps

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


def _time_column(columns: dict[Any, Any]) -> Any:
    """Return the name of the column that plainly holds the times, or None."""
    heads = {
        name: as_stamps(column[:3] if not hasattr(column, "iloc") else column.iloc[:3])
        for name, column in columns.items()
    }
    for name, head in heads.items():
        if head.are_dates or is_from(columns[name], "astropy", "Time", "TimeDelta"):
            return name
    for name in filter(looks_like_time, columns):
        values = as_stamps(columns[name]).values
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
        return Contents(data, 1, index_stamps(data.columns, None), names=rows)
    stamps = None
    if is_pandas and (time is None or (time in data.index.names and time not in names)):
        stamps = index_stamps(data.index, time)
    elif time is not None and time not in names:
        raise missing_name(time, "column", names)
    if stamps is None or (time is None and stamps.values.dtype.kind in "iu"):
        columns = dict(data.items()) if is_pandas else {name: data[name] for name in names}
        if (name := _time_column(columns) if time is None else time) is not None and len(names) > 1:
            stamps = as_stamps(columns[name], unit_in_name(name))
            if time is None:
                counts = stamps.values.dtype.kind in "iu" and not stamps.seconds
                stamps = replace(stamps, role="index" if counts else "guess")
                if name == "T" and not (stamps.are_dates or stamps.seconds):
                    warn(
                        "Column 'T' never falls, so it was taken as the time. If it is, pass "
                        "time='T'; if it is a temperature, rename it."
                    )
            names = [each for each in names if each != name]
            data = data.drop(columns=name) if is_pandas else data
        elif stamps is None and len(names) > 1 and warns:
            _warn_of_unused_times(columns)
    if is_pandas:
        return Contents(data, 0, stamps, names=names)
    values = np.ma.column_stack([_plain(data[name]) for name in names])
    return Contents(values, 0, stamps, names=names, units=[unit_of(data[name]) for name in names])


def _plain(column: Any) -> Any:
    column = unmasked(column)
    mask = np.ma.getmask(column)
    return np.ma.array(np.asarray(column), mask=mask)


def read_series(data: Any, time: Any) -> Contents:
    is_pandas = is_from(data, "pandas", "Series")
    if time is not None and not (is_pandas and time in data.index.names):
        raise missing_name(time, "index", data.index.names if is_pandas else [])
    stamps = index_stamps(data.index, time) if is_pandas else None
    return Contents(data, 0, stamps, names=None if data.name in (None, "") else [data.name])
