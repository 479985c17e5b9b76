"""A spectrum as an object of xarray or pandas, which are imported only when they are needed."""

from typing import Any

import numpy as np

from .._numerics.checks import import_optional


def as_xarray(spectrum: Any, level: float | None) -> Any:
    xarray = import_optional("xarray", "Spectrum.to_xarray")
    count = len(spectrum._shape)
    dims = list(
        spectrum._dims
        or {1: ["signal"], 2: ["epoch", "channel"]}.get(count, [f"dim_{k}" for k in range(count)])
    )
    coords: dict[Any, Any] = {
        "frequency": ("frequency", spectrum.freqs, {"units": spectrum.unit}),
        **spectrum._coords,
    }
    if spectrum.names is not None and dims:
        coords.setdefault(dims[-1], ((dims[-1],), np.fromiter(spectrum.names, object)))
    dims.insert(spectrum._axis % (count + 1), "frequency")
    if level is not None:
        coords |= {
            name: (dims, each)
            for name, each in zip(("low", "high"), spectrum.interval(level), strict=True)
        }
    attrs = {"fs": spectrum.fs, "model": spectrum.model}
    return xarray.DataArray(spectrum.psd, coords, dims, "psd", attrs).copy()


def as_frame(spectrum: Any, level: float | None) -> Any:
    pandas = import_optional("pandas", "Spectrum.to_frame")
    index = pandas.Index(spectrum.freqs, name="frequency")
    columns = pandas.Index(spectrum._labels())
    if level is None:
        return pandas.DataFrame(spectrum._rows.T, index, columns, copy=True)
    tables = dict(
        zip(("psd", "low", "high"), (spectrum._rows, *spectrum._interval(level)), strict=True)
    )
    frames = {name: pandas.DataFrame(rows.T, index, columns) for name, rows in tables.items()}
    frame = pandas.concat(frames, axis=1)
    return frame if spectrum._shape else frame.set_axis(list(tables), axis=1)
