"""The rule for every input: what it says about its times, names and bad samples is used, or the
user is told."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.checks import check_option, warn
from .._numerics.typing import Array
from .arrays import Signals, as_signals
from .containers import contents_of, members_of
from .containers.contents import Contents
from .containers.tables import is_table
from .time.alignment import Timed, aligned
from .time.clock import Clock, UnusableTimes
from .time.placing import (
    off_grid,
    on_grid,
    own_clock,
    shortened,
    spread,
    suits_mean_rate,
    suits_uneven,
)
from .time.slots import DRIFT
from .time.timeline import Timeline
from .time.units import PERIODS, SAME_RATE, check_rate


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


def _rate(
    clock: Clock | None, fs: float | None, unit: str | None, *, strict: bool
) -> tuple[float | None, str]:
    """Reconcile what the input says with what the user does."""
    if clock is None or clock.rate is None or clock.unit is None:
        return fs or (clock and clock.rate) or None, unit or "Hz"
    unit = unit or clock.unit
    rate = clock.rate * (PERIODS[unit] / PERIODS[clock.unit])
    if fs is None or clock.is_nominal:
        return fs or rate, unit
    # `fs` may also be in the input's own unit.
    if abs(fs / rate - 1) > DRIFT >= abs(fs / clock.rate - 1):
        fs *= rate / clock.rate
    conflict = f"fs={fs:g} conflicts with the input, which gives {rate:g} ({unit})."
    if strict and abs(fs / rate - 1) > DRIFT:
        raise ValueError(f"{conflict} Leave fs out, or pass the values alone, from to_numpy().")
    # Months are not all as long, nor are years.
    if abs(fs / rate - 1) > (
        SAME_RATE if clock.is_exact and clock.calendar_slot is None else DRIFT
    ):
        warn(f"{conflict} fs is used; leave it out to use the input's.")
    return fs, unit


def _is_only_a_grid(clock: Clock | None, fs: float | None, unit: str | None) -> bool:
    """Tell whether `fs` is no rate of these jittering times, as the usual 4 Hz for heart beats."""
    if fs is None or clock is None or clock.rate is None or clock.is_exact:
        return False
    rate = clock.rate * PERIODS[unit or "Hz"] if clock.unit else clock.rate
    is_rate = min(abs(fs / rate - 1), abs(fs / clock.rate - 1)) <= DRIFT
    return not is_rate and suits_mean_rate(rate, fs)


def _off_grid(
    contents: Contents, signals: Signals, fs: float | None, unit: str | None, labels: Labels
) -> Labelled:
    """Leave the samples at their own times; a grid that those would fit still gives the rate."""
    stamps = contents.stamps
    n_given = signals.n_times
    clock = Clock(np.zeros(0), contents.rate, "Hz") if contents.rate else None
    if stamps is not None and stamps.values.shape == (n_given,) and stamps.are_times:
        clock = own_clock(stamps)
    slots = clock.positions if clock and clock.calendar_slot is not None else contents.slots
    # Months and business days are counted, like the samples of a stated rate.
    if stamps is None or slots is not None:
        fs, unit = _rate(clock, fs, unit, strict=False)
        own_rate = fs
        signals, times, order = off_grid(signals, stamps, None if stamps else fs, unit)
        times = times if slots is None else slots / (fs or 1)
    else:
        own_rate, unit = _rate(clock, None, unit if fs is None else unit or "Hz", strict=False)
        signals, times, order = off_grid(signals, stamps, fs, unit)
        if own_rate and fs and stamps.role != "times":
            # `fs` may have rescaled such times.
            own_rate *= stamps[order].elapsed(unit)[-1] / times[-1]
    return Labelled(
        replace(signals, is_uneven=True),
        fs,
        replace(labels, unit=unit),
        times,
        order,
        n_given,
        own_rate=own_rate,
        units=contents.units,
    )


def _with_stated_rate(contents: Contents, signals: Signals, read: Labelled) -> Labelled:
    """Add the gaps and the timelines of a container that states its rate and its start."""
    assert contents.rate is not None
    columns = slots = np.array([0, max(signals.n_times - 1, 1)])
    if contents.slots is not None:
        slots = contents.slots
        columns = shortened(slots)
        signals = spread(signals, columns)
    starts = contents.start, contents.start if contents.origin is None else contents.origin
    own, shared = (Timeline.of_rate(each, contents.rate, columns, slots) for each in starts)
    return replace(read, signals=signals, timeline=own, shared_timeline=shared)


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
    dims = contents.dims and contents.dims[:axis] + contents.dims[axis + 1 :]
    labels = Labels(axis, unit or "Hz", contents.names, dims, contents.coords)
    if uneven == "always":
        return _off_grid(contents, signals, fs, unit, labels)
    if (stamps := contents.stamps) is None:
        clock = Clock(np.zeros(0), contents.rate, "Hz") if contents.rate else None
        rate, unit = _rate(clock, fs, unit, strict=False)
        read = Labelled(signals, rate, replace(labels, unit=unit))
        return _with_stated_rate(contents, signals, read) if clock else read
    or_uneven = uneven == "if needed" and suits_uneven(signals, stamps)
    try:
        placed, clock, timeline = on_grid(signals, stamps, fs, unit, longest, or_uneven=or_uneven)
    except UnusableTimes:
        return _off_grid(contents, signals, fs, unit, labels)
    if or_uneven and _is_only_a_grid(clock, fs, unit):
        return _off_grid(contents, signals, fs, unit, labels)
    rate, unit = _rate(clock, fs, unit, strict=stamps.role == "times" and stamps.are_dates)
    return Labelled(
        placed,
        rate,
        replace(labels, unit=unit),
        timeline=timeline,
        shared_timeline=timeline,
        is_exact=clock is None or clock.is_exact,
    )


def read_member(contents: Contents, fs: float | None, unit: str | None, longest: float) -> Labelled:
    """Read one of a list, which is taken whatever its times are."""
    if contents.stamps is not None and contents.stamps.role == "times":
        contents = replace(contents, stamps=replace(contents.stamps, role="guess"))
    return _read_one(contents, fs, None, unit, longest, 1)


def _read_members(
    members: list[Contents],
    fs: float | None,
    unit: str | None,
    longest: float,
    *,
    align: bool = False,
) -> Labelled:
    """Read a list of labelled objects, which may differ in length; `align` if they are channels."""
    parts = [read_member(each, fs, unit, longest) for each in members]
    first = parts[0]
    rows = [part.signals.source for part in parts]
    starts_differ = (
        len({str(each.timeline and each.timeline.stamps.values[0]) for each in parts}) > 1
    )
    if align and len(parts) > 1 and not any(part.signals.leading for part in parts):
        starts_differ = False
        together = aligned([each.timed for each in parts], first.labels.unit)
        rows = [each.source for each in together.signals]
        first = replace(parts[together.reference], shared_timeline=together.timeline)
        if lag := np.ptp(together.lags):
            warn(
                f"The channels' samples lie up to {lag:.2f} of a step apart, which stays in their "
                "phases as a delay. Interpolate them to the same times."
            )
    elif any(replace(part, rate=part.fs).rate_differs(first.fs) for part in parts):
        rates = sorted(part.fs for part in parts)
        warn(
            f"The signals' rates differ, from {rates[0]:g} to {rates[-1]:g}, but all were taken as "
            f"{first.fs:g}: the others' frequencies are wrong. Resample, or analyse each alone."
        )
    # scikit-learn splits epochs into lists of single ones.
    if all(
        each.dims == ["epoch", "channel", "time"] and each.rate and len(each.values) == 1
        for each in members
    ):
        rows = [row[0] for row in rows]
    signals = as_signals(rows)
    names = first.labels.names
    if len(signals.leading) == 1:
        named = all(part.labels.names for part in parts)
        names = [part.labels.names[0] for part in parts if part.labels.names] if named else None
    labels = Labels(len(signals.leading), first.labels.unit, names)
    if starts_differ:
        first = replace(first, timeline=None, shared_timeline=None, starts_differ=True)
    return replace(first, signals=signals, labels=labels)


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
    align: bool = False,
) -> Labelled:
    """Read the input of a function; in a table, time runs down the rows.

    `longest` is the most samples that the caller can take. It takes `uneven` times "never",
    "if needed" or "always". With `align`, single signals in a list are cut to their overlap.
    """
    fs = check_rate(fs, unit)
    check_option("errors", errors, ("raise", "nan"))
    if time is None and (members := members_of(data)) is not None:
        read = _read_members(members, fs, unit, longest, align=align)
        n_axes = len(read.signals.leading) + 1
        if axis is not None and axis not in (-1, n_axes - 1):
            if read.rate != fs:
                warn(f"axis={axis} is not the signals' last axis, so their rate was ignored.")
            read = _read_one(contents_of(data, axis, None), fs, axis, unit, longest, 2, uneven)
        elif uneven == "always":
            contents = Contents(read.signals.source, units=members[0].units)
            read = _off_grid(contents, read.signals, read.rate, read.labels.unit, read.labels)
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
    if (members := members_of(data)) is not None:
        read = _read_members(members, None, None, longest)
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
    placed, clock, _ = on_grid(signals, stamps, None, None, np.inf)
    if placed.n_times > signals.n_times:
        warn("The columns' times have gaps, which were ignored. Add those columns, full of NaN.")
    rate, unit = _rate(clock, None, None, strict=False)
    return Labelled(signals, rate, Labels(unit=unit), is_exact=clock is None or clock.is_exact)
