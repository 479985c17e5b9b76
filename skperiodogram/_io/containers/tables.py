"""Tables and series of pandas, polars, Arrow and astropy: times are in the index or a column."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..._numerics.checks import warn
from ..arrays import unboxed
from ..time.cleaning import runs_one_way
from ..time.stamps import as_stamps
from ..time.text import first_text
from ..time.units import unit_in_name
from .astropy import unit_of, unmasked
from .contents import Contents, is_from, looks_like_time, missing_name
from .pandas import holds_dates, index_stamps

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


def _runs_like_time(column: Any) -> bool:
    if first_text(column):
        return False
    values = as_stamps(column).values
    is_number = values.dtype.kind in "iuf"
    return is_number and 2 * np.isfinite(values).sum() > len(values) and runs_one_way(values)


def _time_columns(columns: dict[Any, Any]) -> list[Any]:
    """Return the name of the column that plainly holds the times; or of its date and its hour."""
    dated = [name for name, column in columns.items() if holds_dates(column)]
    if len(dated) == 2 and all(first_text(columns[name]) for name in dated):
        return dated
    # A column without a name is a saved index.
    likely = [*filter(looks_like_time, columns), *[""] * ("" in columns)]
    named = (name for name in likely if _runs_like_time(columns[name]))
    return dated[:1] or list(islice(named, 1))


def _as_saved(table: Any) -> Any:
    """Undo what a CSV file does to a pandas table: an unnamed index, and a trailing separator."""
    unnamed = [name for name in table.columns if str(name).startswith("Unnamed: ")]
    empty = [name for name in unnamed if table[name].isna().all()]
    if empty:
        table = table.drop(columns=empty)
    is_index = unnamed[:1] == ["Unnamed: 0"] and "Unnamed: 0" not in empty and table.shape[1] > 1
    return table.set_index("Unnamed: 0").rename_axis(None) if is_index else table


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
    if is_pandas:
        data = _as_saved(data)
    if axis in (1, -1):
        if not is_pandas:
            return Contents(data, 1)
        rows = None if is_from(data.index, "pandas", "RangeIndex") else list(data.index)
        return Contents(data, 1, index_stamps(data.columns, None), names=rows)
    names = list(data.columns if is_pandas else getattr(data, "column_names", None) or data.columns)
    stamps = None
    if is_pandas and (time is None or (time in data.index.names and time not in names)):
        stamps = index_stamps(data.index, time)
    elif time is not None and time not in names:
        raise missing_name(time, "column", names)
    # A column says more than row numbers do.
    if len(names) > 1 and (stamps is None or stamps.role == "index"):
        columns = dict(data.items()) if is_pandas else {name: data[name] for name in names}
        if used := _time_columns(columns) if time is None else [time]:
            name, *hour = used
            times = columns[name] + " " + columns[hour[0]] if hour else columns[name]
            stamps = as_stamps(times, unit_in_name(name))
            stamps = replace(stamps, role="guess") if time is None else stamps
            if time is None and name == "T" and not (stamps.are_dates or stamps.seconds):
                warn(
                    "Column 'T' runs one way, so it was taken as the time. If it is, pass "
                    "time='T'; if it is a temperature, rename it."
                )
            used += [""] * ("" in names and "" not in used)
            names = [each for each in names if each not in used]
            data = data.drop(columns=used) if is_pandas else data
        elif stamps is None and warns:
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
