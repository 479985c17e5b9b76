"""What other libraries' objects say about their samples. None of those libraries is imported."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.checks import warn
from ..arrays import unboxed
from ..time.stamps import as_stamps
from ..time.units import stated_unit
from .astropy import unit_of, unmasked
from .contents import Contents, is_from
from .mne import is_mne, read_mne
from .obspy import read_stream, read_trace
from .tables import is_table, read_series, read_table
from .xarray import read_xarray

_LABELLED = (
    ("pandas", "Series"),
    ("obspy", "Trace", "Stream"),
    ("xarray", "DataArray", "Dataset"),
    ("astropy", "Masked"),
    ("mne", "BaseRaw", "BaseEpochs", "Evoked"),
)

Members = list[Any]
"""The `Contents` of each member of a list, or for a stream in it, their own list."""


def members_of(data: Any, axis: int | None) -> Members | None:
    """Take apart the members of a list, or of a stream, if they say more than their samples."""
    is_stream = is_from(data, "obspy", "Stream")
    data = unboxed(data)
    if not (is_stream or isinstance(data, list | tuple)) or not len(data):
        return None
    if is_table(data[0]):
        # A bare table's time runs along the last axis, as an array's does, unless `axis` is 1.
        is_down = axis == 1 or (axis is None and contents_of(data[0], 0, None).stamps)
        return [contents_of(each, 0, None) for each in data] if is_down else None
    if not any(is_from(data[0], *kind) for kind in _LABELLED):
        return None
    members: Members = (
        read_stream(data)
        if is_stream
        else [members_of(each, None) or contents_of(each, None, None) for each in data]
    )
    first = members[0]
    if axis in (None, -1, 2 if isinstance(first, list) else np.ndim(first.values)):
        return members
    warn(f"axis={axis} is not the signals' last axis, so their rate and names were ignored.")
    return None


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
        contents = read_xarray(data, axis, name)
    elif name is not None:
        raise ValueError(
            f"time={time!r} is a name, but a {type(data).__name__} has no columns or dimensions. "
            "Pass the sample times themselves."
        )
    elif is_mne(data):
        contents = read_mne(data)
    elif is_from(data, "obspy", "Trace"):
        contents = read_trace(data)
    else:
        contents = Contents(unmasked(data), units=[unit_of(data)])
    if time is None or name is not None:
        return contents
    return replace(contents, stamps=as_stamps(time, stated_unit(time)), rate=None, start=None)
