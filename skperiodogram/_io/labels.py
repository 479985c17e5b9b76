"""The rule for every input: what it says about its times, names and bad samples is used, or the
user is told."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.checks import check_option, warn
from .._numerics.typing import Array
from .arrays import Signals, as_signals
from .containers import contents_of, is_epochs, items_of
from .contents import Contents
from .placing import off_grid, on_grid, suits_uneven
from .slots import DRIFT
from .stamps import Clock, UnusableTimes, are_dates
from .tables import is_table
from .timeline import Timeline
from .units import PERIODS, check_rate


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
    start: Any = None
    """The first sample's stamp, if there was one."""
    times: Array | None = None
    """Of samples that are on no grid: ascending from 0, in the inverse of the labels' unit."""
    order: Array | None = None
    """Which of the input's samples those are,"""
    n_given: int = 0
    """and how many it had."""
    timeline: Timeline | None = None
    """Of samples that are on a grid, if the input has a clock of its own."""

    @property
    def fs(self) -> float:
        return self.rate or 1.0


def _rate(
    clock: Clock | None, fs: float | None, unit: str | None, *, strict: bool
) -> tuple[float | None, str]:
    """Reconcile what the input says with what the user does."""
    if clock is None or clock.rate is None or clock.unit is None:
        return fs or (clock and clock.rate) or None, unit or "Hz"
    unit = unit or clock.unit
    rate = clock.rate * (PERIODS[unit] / PERIODS[clock.unit])
    if fs is None or clock.is_nominal or abs(fs / rate - 1) <= DRIFT:
        return fs or rate, unit
    if abs(fs / clock.rate - 1) <= DRIFT:
        return fs * rate / clock.rate, unit
    conflict = f"fs={fs:g} conflicts with the input, which gives {rate:g} ({unit})."
    if strict:
        raise ValueError(f"{conflict} Leave fs out, or pass the values alone, from to_numpy().")
    warn(f"{conflict} fs is used; leave it out to use the input's.")
    return fs, unit


def _timeline(
    contents: Contents, clock: Clock | None, n_times: int, hertz: float
) -> Timeline | None:
    if contents.stamps is not None and clock is not None and clock.stamps is not None:
        return Timeline(clock.positions, clock.stamps, contents.stamps.seconds, clock.rate is None)
    if (start := contents.start) is None:
        return None
    span = n_times / hertz
    end = start + (
        np.timedelta64(round(span * 1e6), "us") if isinstance(start, np.datetime64) else span
    )
    return Timeline(np.array([0, n_times]), np.array([start, end]), 1.0)


def _read_one(
    contents: Contents,
    fs: float | None,
    axis: int | None,
    unit: str | None,
    longest: float,
    min_times: int,
    uneven: str = "never",
) -> Labelled:
    axis = (-1 if contents.axis is None else contents.axis) if axis is None else axis
    signals = as_signals(contents.values, axis, min_times)
    n_axes = len(signals.leading) + 1
    axis %= n_axes
    if contents.axis is not None and axis != contents.axis % n_axes:
        warn(f"axis={axis} is not the input's time axis, so its rate and names were ignored.")
        contents = Contents(contents.values)
    clock = Clock(np.zeros(0), contents.rate, "Hz") if contents.rate else None
    dims = contents.dims and contents.dims[:axis] + contents.dims[axis + 1 :]
    stamps = contents.stamps
    labels = Labels(axis, unit or "Hz", contents.names, dims, contents.coords)
    if stamps is not None and uneven != "always":
        try:
            or_uneven = uneven == "if needed" and suits_uneven(signals, stamps)
            signals, clock = on_grid(signals, stamps, fs, unit, longest, or_uneven=or_uneven)
        except UnusableTimes:
            uneven = "always"
    if uneven == "always":
        fs = _rate(clock, fs, unit, strict=False)[0]
        n_given = signals.n_times
        signals, times, order = off_grid(signals, stamps, fs, unit)
        return Labelled(replace(signals, is_uneven=True), fs, labels, None, times, order, n_given)
    strict = stamps is not None and stamps.role == "times" and are_dates(stamps.values)
    rate, unit = _rate(clock, fs, unit, strict=strict)
    start = stamps.values[0] if clock and stamps else None
    timeline = _timeline(contents, clock, signals.n_times, (rate or 1) / PERIODS[unit])
    return Labelled(signals, rate, replace(labels, unit=unit), start, timeline=timeline)


def _read_items(items: list[Any], fs: float | None, unit: str | None, longest: float) -> Labelled:
    """Read a list of labelled objects, which may differ in length."""
    parts = []
    for item in items:
        contents = contents_of(item, None, None)
        # Lists were always taken, whatever their members' times.
        if contents.stamps is not None and contents.stamps.role == "times":
            contents = replace(contents, stamps=replace(contents.stamps, role="guess"))
        parts.append(_read_one(contents, fs, None, unit, longest, 1))
    first = parts[0]
    rates = sorted({part.fs for part in parts})
    if rates[-1] > (1 + 1e-3) * rates[0]:
        warn(
            f"The signals' rates differ, from {rates[0]:g} to {rates[-1]:g}, but all were taken as "
            f"{first.fs:g}: the others' frequencies are wrong. Resample, or analyse each alone."
        )
    rows = [part.signals.source for part in parts]
    # scikit-learn splits epochs into lists of single ones.
    if all(map(is_epochs, items)) and all(len(row) == 1 for row in rows):
        rows = [row[0] for row in rows]
    signals = as_signals(rows)
    names = first.labels.names
    if len(signals.leading) == 1:
        named = all(part.labels.names for part in parts)
        names = [part.labels.names[0] for part in parts if part.labels.names] if named else None
    labels = Labels(len(signals.leading), first.labels.unit, names)
    return Labelled(signals, first.rate, labels, timeline=first.timeline)


def _warn_if_transposed(shape: tuple[int, ...], most_channels: int, advice: str) -> None:
    if len(shape) == 2 and shape[1] <= most_channels and shape[0] >= max(2 * shape[1] ** 2, 256):
        warn(
            f"The input, of shape {shape}, was read as {shape[0]} signals of {shape[1]} samples. "
            f"If time runs along its first axis, {advice}."
        )


def read_labelled(
    data: Any,
    fs: float | None,
    axis: int | None,
    *,
    time: Any = None,
    unit: str | None = None,
    errors: str = "raise",
    longest: float = np.inf,
    uneven: str = "never",
) -> Labelled:
    """Read the input of a function; in a table, time runs down the rows.

    `longest` is the most samples that the caller can take. It takes `uneven` times "never",
    "if needed" or "always".
    """
    fs = check_rate(fs, unit)
    check_option("errors", errors, ("raise", "nan"))
    if (
        time is None
        and uneven != "always"
        and axis in (None, -1)
        and (items := items_of(data)) is not None
    ):
        read = _read_items(items, fs, unit, longest)
    else:
        contents = contents_of(data, axis, time)
        if axis is None and contents.axis is None and time is not None:
            shape = list(getattr(data, "shape", ()))
            axis = 0 if len(shape) > 1 and shape[-1] != len(time) == shape[0] else None
        read = _read_one(contents, fs, axis, unit, longest, 2, uneven)
        if axis is None and contents.axis is None and time is None:
            _warn_if_transposed(read.signals.source.shape, 64, "pass axis=0; if not, axis=-1")
    return replace(read, signals=replace(read.signals, tolerant=errors == "nan"))


def read_rows(data: Any, errors: str, longest: float, min_times: int) -> Labelled:
    """Read the input of an estimator; in a table, each row is a signal."""
    check_option("errors", errors, ("raise", "nan"))
    if (items := items_of(data)) is not None:
        read = _read_items(items, None, None, longest)
    elif is_table(data):
        read = _read_table_rows(data, min_times)
    else:
        contents = contents_of(data, None, None)
        read = _read_one(contents, None, None, None, longest, min_times)
        if contents.axis is None:
            _warn_if_transposed(read.signals.source.shape, 16, "transpose it")
    return replace(read, signals=replace(read.signals, tolerant=errors == "nan"))


def _read_table_rows(data: Any, min_times: int) -> Labelled:
    """The columns are scikit-learn's features, so they give the rate, but their number stays."""
    signals = as_signals(data, -1, min_times)
    down = contents_of(data, 0, None).stamps if len(data) > signals.n_times else None
    if down is not None and down.values.dtype.kind not in "iu":
        warn(
            "The table's times run down its rows, but an estimator takes each row as one signal. "
            "Transpose it, or call skperiodogram.periodogram."
        )
    if (stamps := contents_of(data, 1, None).stamps) is None:
        return Labelled(signals, None, Labels())
    stamps = replace(stamps, role="guess") if stamps.role == "times" else stamps
    placed, clock = on_grid(signals, stamps, None, None, np.inf)
    if placed.n_times > signals.n_times:
        warn("The columns' times have gaps, which were ignored. Add those columns, full of NaN.")
    rate, unit = _rate(clock, None, None, strict=False)
    return Labelled(signals, rate, Labels(unit=unit))


def read_pair(x: Any, y: Any, fs: float | None, unit: str | None) -> tuple[Labelled, Labelled]:
    """Read two inputs that must share their times; both get the rate that either has."""
    first, second = (read_labelled(each, fs, None, unit=unit) for each in (x, y))
    if first.signals.n_times != second.signals.n_times:
        raise ValueError(
            f"x and y must cover the same times; got {first.signals.n_times} and "
            f"{second.signals.n_times} samples. Cut them to match, or pad with NaN."
        )
    if first.rate and second.rate and abs(first.rate / second.rate - 1) > DRIFT:
        raise ValueError(
            f"x and y have the rates {first.rate:g} and {second.rate:g}. Resample one."
        )
    if first.start is not None and second.start is not None and first.start != second.start:
        warn(
            f"x starts at {first.start} and y at {second.start}, but they were taken as "
            "simultaneous. Align them."
        )
    timed = first if first.rate else second
    labels = Labels(unit=timed.labels.unit)
    return Labelled(first.signals, timed.rate, labels), Labelled(second.signals, timed.rate, labels)
