"""xarray's arrays and datasets: time is one of their dimensions."""

from typing import Any

from ..time.stamps import as_stamps
from ..time.text import first_text
from ..time.units import stated_unit
from .contents import Contents, is_from, looks_like_time, missing_name
from .pandas import holds_dates, label_stamps


def _stacked(dataset: Any) -> Any:
    """Join the variables that are signals, which bounds and constants are not."""
    bounds = {each.attrs.get("bounds") for each in dataset.coords.values()}
    signals = [
        name
        for name, each in dataset.data_vars.items()
        if each.ndim and each.dtype.kind in "biufc" and name not in bounds
        if not str(name).endswith(("_bnds", "_bounds"))
    ]
    return dataset[signals].to_dataarray("variable")


def read_xarray(data: Any, axis: int | None, time: Any) -> Contents:
    if is_from(data, "xarray", "Dataset"):
        data = _stacked(data)
    dims = list(data.dims)
    lines = {k: v for k, v in data.coords.items() if v.ndim == 1}
    dated = [name for name in lines if holds_dates(lines[name].values)]
    named = [name for name in lines if looks_like_time(name) and not first_text(lines[name].values)]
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
        name = next((each for each in dated + named if lines[each].dims == (dim,)), name)
    stamps = None
    if name in lines:
        # Only an index keeps a time zone.
        labels = data.indexes[name] if name in data.indexes else lines[name].to_index()
        read = label_stamps if time is None else as_stamps
        stamps = read(labels, stated_unit(lines[name]))
    others = [each for each in dims if each != dim]
    names = None if others or data.name is None else [data.name]
    if others and others[-1] in lines:
        names = lines[others[-1]].values.tolist()
    coords = {
        k: (list(v.dims), v.values.copy()) for k, v in data.coords.items() if dim not in v.dims
    }
    return Contents(data.data, dims.index(dim), stamps, None, names, dims, coords)
