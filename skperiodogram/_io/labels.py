"""Signals with their rate and names, and how they are matched by those names."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._numerics.checks import warn
from .._numerics.typing import Array
from .arrays import Signals
from .time.alignment import Timed
from .time.slots import DRIFT
from .time.timeline import Timeline
from .time.units import SAME_RATE


@dataclass(frozen=True)
class Labels:
    """What a result keeps of its input's labels."""

    axis: int = -1
    """Where time was in the input, and so where frequency goes in the output."""
    unit: str = "Hz"
    names: list[Any] | None = None
    dims: list[Any] | None = None
    """Of the other axes."""
    coords: dict[Any, tuple[list[Any], Array]] = field(default_factory=dict)

    def along(self, n_axes: int) -> list[list[Any] | None]:
        """Return the names along each of the last so many other axes, where there are any."""
        dims = (self.dims or [None] * n_axes)[-n_axes:]
        own = {dim: values.tolist() for dim, (on, values) in self.coords.items() if on == [dim]}
        return [*(own.get(dim) for dim in dims[:-1]), self.names][:n_axes]

    def reordered(self, axis: int, index: list[int], *, is_last: bool) -> "Labels":
        """Return them for the entries at this `index` along one of the other axes."""
        dim = self.dims[axis] if self.dims else None
        coords = {
            name: (on, values.take(index, on.index(dim)) if dim in on else values)
            for name, (on, values) in self.coords.items()
        }
        names = [self.names[at] for at in index] if is_last and self.names else self.names
        return replace(self, names=names, coords=coords)

    def averaged(self, n_other_axes: int) -> "Labels":
        """Return them without the first of the other axes."""
        gone = self.dims[0] if self.dims else None
        coords = {name: each for name, each in self.coords.items() if gone not in each[0]}
        names = self.names if n_other_axes > 1 else None
        dims = self.dims and self.dims[1:]
        return Labels(max(self.axis - 1, 0), self.unit, names, dims, coords)


@dataclass(frozen=True)
class Labelled:
    signals: Signals
    rate: float | None
    """In the unit of the labels; None if neither the user nor the input gave any."""
    labels: Labels
    times: Array | None = None
    """Of samples that are on no grid: ascending from 0, in the inverse of the labels' unit."""
    order: Array | None = None
    """Which of the input's samples those are,"""
    n_given: int = 0
    """and how many it had."""
    timeline: Timeline | None = None
    """Of samples that are on a grid, if the input has a clock of its own."""
    shared_timeline: Timeline | None = None
    """The same, on the clock that the input shares with other recordings."""
    is_exact: bool = True
    """Whether the rate was stated, not measured from stamps that jitter."""
    own_rate: float | None = None
    """Of samples that are left on no grid: that of the one which they would fit."""
    starts_differ: bool = False
    """Whether these are a list's members that have no one timeline."""
    units: list[Any] | None = None
    """The astropy unit of all the signals, or that of each."""

    @property
    def fs(self) -> float:
        return self.rate or 1.0

    @property
    def timed(self) -> Timed:
        return Timed(self.signals, self.rate, self.shared_timeline)

    def rate_differs(self, fs: float) -> bool:
        """Tell whether the input has a rate that cannot be taken as `fs`."""
        return bool(self.rate and abs(self.rate / fs - 1) > (SAME_RATE if self.is_exact else DRIFT))

    def matched(self, dims: list[Any] | None, names: list[list[Any] | None]) -> "Labelled":
        """Return the signals with their last other axes as in `dims`, and along those `names`."""
        source = self.signals.source
        labels = self.labels
        first = len(self.signals.leading) - len(names)
        if first < 0 or not names:
            return self
        if dims and labels.dims and set(dims) <= set(labels.dims):
            wanted = [each for each in labels.dims if each not in dims] + dims
            if wanted != labels.dims:
                source = source.transpose(*map(labels.dims.index, wanted), -1)
                last = labels.coords.get(wanted[-1])
                labels = replace(labels, dims=wanted, names=last and last[1].tolist())
        pairs = zip(labels.along(len(names)), names, strict=True)
        for axis, (own, asked) in enumerate(pairs, first):
            if not own or not asked or own == asked:
                continue
            if not set(asked) <= set(own) or len(set(own)) < len(own):
                warn(f"The channels {own} were taken as {asked}, by position. Rename or pick them.")
                continue
            index = list(map(own.index, asked))
            source = source[(slice(None),) * axis + (index,)]
            labels = labels.reordered(axis, index, is_last=axis == source.ndim - 2)
        if source is self.signals.source:
            return self
        return replace(self, signals=replace(self.signals, source=source), labels=labels)
