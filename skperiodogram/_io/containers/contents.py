"""What an object says about its samples, and the signs by which that is recognised."""

from dataclasses import dataclass, field
from typing import Any

from ..._numerics.typing import Array
from ..time.stamps import Stamps
from ..time.units import unit_in_name

_TIME_NAMES = "time", "times", "t", "timestamp", "seconds", "date", "datetime"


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
    start: Any = None
    """Where there is a rate: the time of the first sample, in seconds or as a date."""
    slots: Array | None = None
    """Where there is a rate: each sample's place on its grid, if some places have none."""
    origin: Any = None
    """What `start` is on a clock that other recordings share, if that is another."""
    units: list[Any] | None = None
    """The astropy unit of all the values, or that of each column."""


def is_from(data: Any, package: str, *kinds: str) -> bool:
    return any(
        kind.__name__ in kinds and kind.__module__.partition(".")[0] == package
        for kind in type(data).__mro__
    )


def looks_like_time(name: Any) -> bool:
    return str(name).strip().lower() in _TIME_NAMES or unit_in_name(name) is not None


def missing_name(time: Any, kind: str, names: Any) -> ValueError:
    return ValueError(f"time={time!r} names no {kind}; the choices are {list(names)}.")
