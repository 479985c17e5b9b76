"""What other libraries' objects say about their samples. None of those libraries is imported."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.checks import warn
from .._numerics.typing import Array
from .arrays import unboxed
from .stamps import are_dates, as_stamps

_TIME_NAMES = "time", "times", "t", "timestamp", "seconds"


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
    return str(name).lower() in _TIME_NAMES


def _unmasked(values: Any) -> Any:
    """Turn astropy's masks into NumPy's."""
    if _is(values, "astropy", "Masked"):
        return np.ma.array(np.asarray(values.unmasked), mask=np.asarray(values.mask))
    return values


def _missing_name(time: Any, kind: str, names: Any) -> ValueError:
    return ValueError(f"time={time!r} names no {kind}; the choices are {list(names)}.")


def _index_stamps(index: Any, time: str | None) -> Stamps | None:
    if (levels := getattr(index, "nlevels", 1)) > 1:
        each = [index.get_level_values(level) for level in range(levels)]
        timed = [
            level
            for level in each
            if level.name == time or (time is None and are_dates(as_stamps(level)[0]))
        ]
        return Stamps(*as_stamps(timed[-1]), "times" if time else "guess") if timed else None
    values, seconds = as_stamps(index)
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
        if values.dtype.kind in "iuf" and (values[1:] >= values[:-1]).all():
            return name
    return None


def _table(data: Any, axis: int | None, time: Any) -> Contents:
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
            values, seconds = as_stamps(columns[name])
            counts = values.dtype.kind in "iu" and not seconds
            stamps = Stamps(
                values, seconds, "times" if time is not None else "index" if counts else "guess"
            )
            names = [each for each in names if each != name]
            data = data.drop(columns=name) if is_pandas else data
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
    dated = [name for name in lines if are_dates(as_stamps(lines[name].values[:3])[0])]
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
    if name not in lines:
        name = next((each for each in dated if lines[each].dims == (dim,)), name)
    stamps = None
    if name in lines:
        values, seconds = as_stamps(lines[name].values, lines[name].attrs.get("units"))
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
        contents = _table(data, axis, name)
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
    return replace(contents, stamps=Stamps(*as_stamps(time)), rate=None)
