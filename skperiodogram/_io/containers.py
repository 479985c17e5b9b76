"""What other libraries' objects say about their samples. None of those libraries is imported."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.checks import warn
from .._numerics.typing import Array
from .arrays import unboxed
from .stamps import are_dates, as_stamps
from .units import unit_in_name

_TIME_NAMES = "time", "times", "t", "timestamp", "seconds"
_DATE_LIKE = r"\d+[/.-]\d+[/.-]\d+|\d{4}-[01]\d$"
# Chance never makes so many samples rise in a row.
_LONG_RISE = 16


@dataclass(frozen=True)
class Stamps:
    values: Array
    seconds: float | None = None
    """The unit of numbers, if it is known."""
    role: str = "times"
    """"times" must fit a grid; a "guess" gets a warning if it does not; an "index" may also be
    just labels."""


@dataclass(frozen=True)
class Contents:
    """An object, taken apart."""

    values: Any
    axis: int | None = None
    """Of time, if the object says."""
    stamps: Stamps | None = None
    rate: float | None = None
    """In Hz."""
    names: list[Any] | None = None
    """Along the last of the other axes."""
    dims: list[Any] | None = None
    coords: dict[Any, tuple[list[Any], Array]] = field(default_factory=dict)
    """For each coordinate, its dimensions and its values."""


def _is(data: Any, package: str, *kinds: str) -> bool:
    return any(
        kind.__module__.partition(".")[0] == package and kind.__name__ in kinds
        for kind in type(data).__mro__
    )


def _looks_like_time(name: Any) -> bool:
    return str(name).lower() in _TIME_NAMES or unit_in_name(name) is not None


def _unmasked(values: Any) -> Any:
    """Turn astropy's masks into NumPy's."""
    if _is(values, "astropy", "Masked"):
        return np.ma.array(np.asarray(values.unmasked), mask=np.asarray(values.mask))
    return values


def _missing_name(time: Any, kind: str, names: Any) -> ValueError:
    return ValueError(f"time={time!r} names no {kind}; the choices are {list(names)}.")


def _is_text(labels: Any) -> bool:
    return len(labels) > 0 and isinstance(np.asarray(labels[:1])[0], str)


def _warn_if_dates(text: Any) -> None:
    """Programs count in samples on such labels, so they give no rate unless `time` names them."""
    if re.match(_DATE_LIKE, np.asarray(text[:1])[0]):
        warn("The labels look like dates, but are text and were ignored. Parse them as dates.")


def _index_stamps(index: Any, time: str | None) -> Stamps | None:
    if (count := getattr(index, "nlevels", 1)) > 1:
        levels = [index.get_level_values(level) for level in range(count)]
        if time is not None:
            return _index_stamps(next(each for each in levels if each.name == time), time)
        levels = [each for each in levels if not _is_text(each)]
        dated = [found for found in map(as_stamps, levels) if are_dates(found[0])]
        if dated:
            return Stamps(*dated[-1], "guess")
        named = [each for each in levels if _looks_like_time(each.name)]
        return _index_stamps(named[-1], None) if named else None
    if time is None and _is_text(index):
        _warn_if_dates(index)
        return None
    values, seconds = as_stamps(index, unit_in_name(index.name))
    if time or _is(index, "pandas", "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"):
        return Stamps(values, seconds)
    if _is(index, "pandas", "RangeIndex") or values.dtype.kind not in "mMiuf":
        return None
    return Stamps(values, seconds, "guess" if are_dates(values) else "index")


def _time_column(columns: dict[Any, Any]) -> Any:
    """Return the name of the column that plainly holds the times, or None."""
    heads = {
        name: as_stamps(column[:3] if not hasattr(column, "iloc") else column.iloc[:3])
        for name, column in columns.items()
    }
    for name, (head, _) in heads.items():
        if are_dates(head) or _is(columns[name], "astropy", "Time", "TimeDelta"):
            return name
    for name in filter(_looks_like_time, columns):
        values = as_stamps(columns[name])[0]
        known = values[np.isfinite(values)] if values.dtype.kind in "iuf" else values[:0]
        if 2 * len(known) > len(values) and (known[1:] >= known[:-1]).all():
            return name
    return None


def _warn_of_unused_times(columns: dict[Any, Any]) -> None:
    """Point out a column that is called time, or a first one that only rises."""
    suspects = [name for name in columns if _looks_like_time(name) and len(str(name)) > 1]
    first = np.asarray(columns[name := next(iter(columns))])
    if len(first) >= _LONG_RISE and first.dtype.kind in "iuf" and (first[1:] > first[:-1]).all():
        suspects.append(name)
    if suspects:
        warn(
            f"Column {suspects[0]!r} was analysed as a signal. If it holds the times, pass "
            f"time={suspects[0]!r}; if those start over, first give each record its own column."
        )


def _table(data: Any, axis: int | None, time: Any, *, warns: bool) -> Contents:
    """Read a table of pandas, polars, Arrow or astropy."""
    is_pandas = _is(data, "pandas", "DataFrame")
    names = list(data.columns if is_pandas else getattr(data, "column_names", None) or data.columns)
    if axis in (1, -1):
        if not is_pandas:
            return Contents(data, 1)
        rows = None if _is(data.index, "pandas", "RangeIndex") else list(data.index)
        return Contents(data, 1, _index_stamps(data.columns, None), names=rows)
    stamps = None
    if is_pandas and (time is None or (time in data.index.names and time not in names)):
        stamps = _index_stamps(data.index, time)
    elif time is not None and time not in names:
        raise _missing_name(time, "column", names)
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
    column = _unmasked(column)
    mask = np.ma.getmask(column)
    return np.ma.array(np.asarray(column), mask=mask)


def _series(data: Any, time: Any) -> Contents:
    is_pandas = _is(data, "pandas", "Series")
    if time is not None and not (is_pandas and time in data.index.names):
        raise _missing_name(time, "index", data.index.names if is_pandas else [])
    stamps = _index_stamps(data.index, time) if is_pandas else None
    return Contents(data, 0, stamps, names=None if data.name in (None, "") else [data.name])


def _xarray(data: Any, axis: int | None, time: Any) -> Contents:
    if _is(data, "xarray", "Dataset"):
        data = data.to_dataarray("variable")
    dims, lines = list(data.dims), {k: v for k, v in data.coords.items() if v.ndim == 1}
    usable = [name for name in lines if not _is_text(lines[name].values)]
    dated = [name for name in usable if are_dates(as_stamps(lines[name].values[:3])[0])]
    timed = [*dated, *filter(_looks_like_time, usable)]
    if time is not None and time not in dims and time not in lines:
        raise _missing_name(time, "dimension or coordinate", dict.fromkeys([*dims, *lines]))
    # The likeliest comes last.
    options = [*dims, *(name for name in dated if name in dims)]
    options += [name for name in dims if _looks_like_time(name)]
    if axis is not None and -len(dims) <= axis < len(dims):
        options = [dims[axis]]
    if not options:
        return Contents(data.data)
    name = options[-1] if time is None else time
    dim = name if name in dims else lines[name].dims[0]
    if name not in lines or (time is None and lines[name].dtype.kind in "iu"):
        name = next((each for each in timed if lines[each].dims == (dim,)), name)
    stamps = None
    if name in lines and name not in usable and time is None:
        _warn_if_dates(lines[name].values)
    elif name in lines:
        unit = lines[name].attrs.get("units") or unit_in_name(name)
        values, seconds = as_stamps(lines[name].values, unit)
        if values.dtype.kind in "mMiuf":
            role = "guess" if seconds or are_dates(values) else "index"
            stamps = Stamps(values, seconds, role if time is None else "times")
    others = [each for each in dims if each != dim]
    names = None if others or data.name is None else [data.name]
    if others and others[-1] in lines:
        names = lines[others[-1]].values.tolist()
    coords = {
        k: (list(v.dims), v.values.copy()) for k, v in data.coords.items() if dim not in v.dims
    }
    return Contents(data.data, dims.index(dim), stamps, None, names, dims, coords)


def _mne(data: Any) -> Contents:
    names, dims = list(data.ch_names), ["channel", "time"]
    if bad := data.info["bads"]:
        warn(f"Channels {bad} are marked as bad, but are analysed. Drop them with drop_channels.")
    if _is(data, "mne", "BaseRaw"):
        values = data.get_data(reject_by_annotation="NaN", verbose=False)
        # Where recordings were joined, one missing sample keeps the jump out of the spectrum.
        for note in data.annotations:
            if not note["duration"] and note["description"].upper().startswith(("BAD", "EDGE")):
                at = round((note["onset"] - data.first_time) * data.info["sfreq"])
                values[:, at : at + 1] = np.nan
    elif _is(data, "mne", "BaseEpochs"):
        # Reading epochs from their file drops the rejected ones, which must not touch the caller's.
        values = (data if data.preload else data.copy()).get_data(copy=False, verbose=False)
        dims = ["epoch", *dims]
    else:
        values = data.data
    coords = {"channel": (["channel"], np.array(names))}
    return Contents(values, -1, None, data.info["sfreq"], names, dims, coords)


def _trace(data: Any) -> Contents:
    return Contents(data.data, 0, None, data.stats.sampling_rate, [data.id])


def items_of(data: Any) -> list[Any] | None:
    """Return the members of a list, or of a stream, if they say more than their samples."""
    if _is(data, "obspy", "Stream"):
        pieces = len({trace.id for trace in data}) < len(data)
        return list(data.copy().merge() if pieces else data)
    labelled = (
        ("pandas", "Series"),
        ("obspy", "Trace"),
        ("xarray", "DataArray"),
        ("astropy", "Masked"),
        ("mne", "BaseRaw", "BaseEpochs", "Evoked"),
    )
    data = unboxed(data)
    if isinstance(data, list | tuple) and any(
        _is(each, *kind) for each in data[:1] for kind in labelled
    ):
        return list(data)
    return None


def is_epochs(data: Any) -> bool:
    return _is(data, "mne", "BaseEpochs")


def is_table(data: Any) -> bool:
    kinds = (
        ("pandas", "DataFrame"),
        ("polars", "DataFrame"),
        ("pyarrow", "Table"),
        ("astropy", "Table"),
    )
    return any(_is(data, *kind) for kind in kinds) and unboxed(data) is data


def contents_of(data: Any, axis: int | None, time: Any) -> Contents:
    """Take any input apart. `time` is None, a name, or the times themselves."""
    name = time if np.ndim(time) == 0 else None
    if is_table(data):
        contents = _table(data, axis, name, warns=axis is None and time is None)
    elif (_is(data, "pandas", "Series") or _is(data, "polars", "Series")) and unboxed(data) is data:
        contents = _series(data, name)
    elif _is(data, "xarray", "DataArray", "Dataset"):
        contents = _xarray(data, axis, name)
    elif name is not None:
        raise ValueError(
            f"time={time!r} is a name, but a {type(data).__name__} has no columns or dimensions. "
            "Pass the sample times themselves."
        )
    elif _is(data, "mne", "BaseRaw", "BaseEpochs", "Evoked"):
        contents = _mne(data)
    elif _is(data, "obspy", "Trace"):
        contents = _trace(data)
    else:
        contents = Contents(_unmasked(data))
    if time is None or name is not None:
        return contents
    stamps = as_stamps(time, unit_in_name(getattr(time, "name", None)))
    return replace(contents, stamps=Stamps(*stamps), rate=None)
