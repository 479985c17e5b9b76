"""xarray's arrays and datasets: time is one of their dimensions."""

from dataclasses import replace
from typing import Any

from ..time.stamps import as_stamps
from ..time.units import stated_unit
from .contents import Contents, is_from, is_text, looks_like_time, missing_name, warn_if_dates


def read_xarray(data: Any, axis: int | None, time: Any) -> Contents:
    if is_from(data, "xarray", "Dataset"):
        data = data.to_dataarray("variable")
    dims = list(data.dims)
    lines = {k: v for k, v in data.coords.items() if v.ndim == 1}
    usable = [name for name in lines if not is_text(lines[name].values)]
    dated = [name for name in usable if as_stamps(lines[name].values[:3]).are_dates]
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
        line = lines[name]
        # Only the index keeps a time zone.
        is_zoned = getattr(data.indexes.get(name), "tz", None) is not None
        found = as_stamps(data.indexes[name] if is_zoned else line.values, stated_unit(line))
        if found.are_times:
            role = "guess" if found.seconds or found.are_dates else "index"
            stamps = replace(found, role=role if time is None else "times")
    others = [each for each in dims if each != dim]
    names = None if others or data.name is None else [data.name]
    if others and others[-1] in lines:
        names = lines[others[-1]].values.tolist()
    coords = {
        k: (list(v.dims), v.values.copy()) for k, v in data.coords.items() if dim not in v.dims
    }
    return Contents(data.data, dims.index(dim), stamps, None, names, dims, coords)
