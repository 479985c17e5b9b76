"""What other libraries' objects say about their samples. None of those libraries is imported."""

from dataclasses import replace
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
from .tables import is_table, read_series, read_table
from .units import unit_in_name


def _xarray(data: Any, axis: int | None, time: Any) -> Contents:
    if is_from(data, "xarray", "Dataset"):
        data = data.to_dataarray("variable")
    dims = list(data.dims)
    lines = {k: v for k, v in data.coords.items() if v.ndim == 1}
    usable = [name for name in lines if not is_text(lines[name].values)]
    dated = [name for name in usable if are_dates(as_stamps(lines[name].values[:3])[0])]
    timed = [*dated, *filter(looks_like_time, usable)]
    if time is not None and time not in dims and time not in lines:
        raise missing_name(time, "dimension or coordinate", dict.fromkeys([*dims, *lines]))
    # The likeliest comes last.
    options = [*dims, *(name for name in dated if name in dims)]
    options += [name for name in dims if looks_like_time(name)]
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
        warn_if_dates(lines[name].values)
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
    names = list(data.ch_names)
    dims = ["channel", "time"]
    if bad := data.info["bads"]:
        warn(f"Channels {bad} are marked as bad, but are analysed. Drop them with drop_channels.")
    if is_from(data, "mne", "BaseRaw"):
        values = data.get_data(reject_by_annotation="NaN", verbose=False)
        # Where recordings were joined, one missing sample keeps the jump out of the spectrum.
        for note in data.annotations:
            if not note["duration"] and note["description"].upper().startswith(("BAD", "EDGE")):
                at = round((note["onset"] - data.first_time) * data.info["sfreq"])
                values[:, at : at + 1] = np.nan
    elif is_from(data, "mne", "BaseEpochs"):
        # Reading epochs from their file drops the rejected ones, which must not touch the caller's.
        values = (data if data.preload else data.copy()).get_data(copy=False, verbose=False)
        dims = ["epoch", *dims]
    else:
        values = data.data
    coords = {"channel": (["channel"], np.array(names))}
    return Contents(values, -1, None, data.info["sfreq"], names, dims, coords, data.times[0])


def _trace(data: Any) -> Contents:
    start = np.datetime64(data.stats.starttime.datetime)
    return Contents(data.data, 0, None, data.stats.sampling_rate, [data.id], start=start)


def items_of(data: Any) -> list[Any] | None:
    """Return the members of a list, or of a stream, if they say more than their samples."""
    if is_from(data, "obspy", "Stream"):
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
        is_from(each, *kind) for each in data[:1] for kind in labelled
    ):
        return list(data)
    return None


def is_epochs(data: Any) -> bool:
    return is_from(data, "mne", "BaseEpochs")


def contents_of(data: Any, axis: int | None, time: Any) -> Contents:
    """Take any input apart. `time` is None, a name, or the times themselves."""
    name = time if np.ndim(time) == 0 else None
    if is_table(data):
        contents = read_table(data, axis, name, warns=axis is None and time is None)
    elif (is_from(data, "pandas", "Series") or is_from(data, "polars", "Series")) and unboxed(
        data
    ) is data:
        contents = read_series(data, name)
    elif is_from(data, "xarray", "DataArray", "Dataset"):
        contents = _xarray(data, axis, name)
    elif name is not None:
        raise ValueError(
            f"time={time!r} is a name, but a {type(data).__name__} has no columns or dimensions. "
            "Pass the sample times themselves."
        )
    elif is_from(data, "mne", "BaseRaw", "BaseEpochs", "Evoked"):
        contents = _mne(data)
    elif is_from(data, "obspy", "Trace"):
        contents = _trace(data)
    else:
        contents = Contents(unmasked(data))
    if time is None or name is not None:
        return contents
    stamps = as_stamps(time, unit_in_name(getattr(time, "name", None)))
    return replace(contents, stamps=Stamps(*stamps), rate=None)
