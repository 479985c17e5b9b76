"""The one pass from any input to `Labelled` signals.

What an input says about its times, names and bad samples is used, or the user is told. Its
container yields values, stamps and names once; the stamps are cleaned; and the samples go onto
their grid, or stay at their own times.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._numerics.checks import check_option, warn
from .._numerics.typing import Array
from .arrays import as_signals
from .containers import Members, contents_of, members_of
from .containers.contents import Contents
from .containers.tables import is_table
from .labels import Labelled, Labels
from .time.alignment import aligned
from .time.cleaning import cleaned
from .time.clock import Clock, UnusableTimes, read_clock
from .time.placing import check_gaps, shortened, spread, suits_uneven
from .time.rates import is_only_a_grid, reconciled, suits_mean_rate
from .time.stamps import Stamps
from .time.timeline import Timeline
from .time.units import check_rate

Uneven = Literal["never", "if needed", "always"]
# Repeated numbers may be meant as repeated measurements, unless they are this share of all.
_MANY_TIES = 0.25


def _at_stated_rate(read: Labelled, contents: Contents, unit: str | None) -> Labelled:
    """Add the rate, the gaps and the timelines of a container that has no stamps."""
    if contents.rate is None:
        return read
    rate, unit = reconciled(Clock(np.zeros(0), contents.rate, "Hz"), read.rate, unit)
    signals = read.signals
    columns = slots = np.array([0, max(signals.n_times - 1, 1)])
    if contents.slots is not None:
        slots = contents.slots
        columns = shortened(slots)
        signals = spread(signals, columns)
    starts = contents.start, contents.start if contents.origin is None else contents.origin
    own, shared = (Timeline.of_rate(each, contents.rate, columns, slots) for each in starts)
    labels = replace(read.labels, unit=unit)
    return replace(
        read, signals=signals, rate=rate, labels=labels, timeline=own, shared_timeline=shared
    )


def _off_grid(read: Labelled, times: Array, own_rate: float | None) -> Labelled:
    signals = replace(read.signals, is_uneven=True)
    return replace(read, signals=signals, times=times, own_rate=own_rate)


def _counted(read: Labelled, slots: Array | None = None) -> Labelled:
    """Give even samples, in these `slots`, times of their own."""
    slots = np.arange(read.signals.n_times) if slots is None else slots
    return _off_grid(read, slots / read.fs, read.rate)


def _at_own_times(read: Labelled, stamps: Stamps, unit: str | None) -> Labelled:
    """Leave the samples off any grid; one that they would fit still gives their own rate."""
    fs = read.rate
    clock = None
    with suppress(UnusableTimes):
        clock = read_clock(stamps, None, None)
    # Months and business days are counted, like rows.
    if clock and (stamps.are_counts or clock.calendar_slot is not None):
        fs, unit = reconciled(clock, fs, unit)
        labels = replace(read.labels, unit=unit)
        return _counted(replace(read, rate=fs, labels=labels), clock.positions)
    own_rate, unit = reconciled(clock, None, read.labels.unit)
    times = stamps.elapsed(unit)
    ties = times[1:] == times[:-1]
    if ties.mean() >= _MANY_TIES or (stamps.are_dates and ties.any()):
        warn(
            f"{ties.sum()} rows share their times with others, and were averaged. If a clock "
            "change did that, use tz_localize; if the rows are even, pass only the values and fs."
        )
    mean_rate = (len(times) - 1) / times[-1]
    if fs and stamps.role != "times" and not suits_mean_rate(mean_rate, fs):
        # An index may well be in another unit.
        if stamps.role != "index":
            warn(f"fs={fs:g} is far from the times' mean rate, {mean_rate:g}, and replaces it.")
        times = times * (mean_rate / fs)
        own_rate = own_rate and own_rate * (fs / mean_rate)
    return _off_grid(read, times, own_rate)


def _on_grid(read: Labelled, stamps: Stamps, unit: str | None, uneven: Uneven) -> Labelled:
    """Put each sample in its slot; raise `UnusableTimes` if they have none, and must."""
    fs = read.rate
    may_leave = uneven == "if needed" and suits_uneven(read.signals, stamps)
    is_stated = stamps.role == "times"
    try:
        clock = read_clock(stamps, fs, unit)
        columns = shortened(clock.positions)
        check_gaps(read.signals, columns, is_strict=is_stated and not may_leave)
    except UnusableTimes:
        if not may_leave:
            raise
        return _at_own_times(read, stamps, unit)
    if may_leave and is_only_a_grid(clock, fs, unit):
        return _at_own_times(read, stamps, unit)
    rate, unit = reconciled(clock, fs, unit, strict=is_stated and stamps.are_dates)
    timeline = Timeline(columns, clock.positions, stamps, clock.calendar_slot)
    return replace(
        read,
        signals=spread(read.signals, columns),
        rate=rate,
        labels=replace(read.labels, unit=unit),
        timeline=timeline,
        shared_timeline=timeline,
        is_exact=clock.is_exact,
    )


def _named(read: Labelled, stamps: Stamps, fs: float | None, unit: str | None) -> Labelled:
    """Keep the frequencies from passing for hertz, if the times are in an unknown unit."""
    if not stamps.unknown_unit or fs or unit:
        return read
    unit = f"1/{stamps.unknown_unit}"
    warn(f"The times' unit is not known, so frequencies are in {unit}. Convert them, or pass unit.")
    return replace(read, labels=replace(read.labels, unit=unit))


def _read_one(
    contents: Contents,
    fs: float | None = None,
    unit: str | None = None,
    axis: int | None = None,
    *,
    min_times: int = 2,
    uneven: Uneven = "never",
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
    read = Labelled(signals, fs, labels, n_given=signals.n_times, units=contents.units)

    if clean := contents.stamps and cleaned(contents.stamps, signals):
        order, stamps = clean
        ordered = replace(read, signals=signals.columns(order), order=order)
        try:
            if uneven == "always":
                return _named(_at_own_times(ordered, stamps, unit), stamps, fs, unit)
            return _named(_on_grid(ordered, stamps, unit, uneven), stamps, fs, unit)
        except UnusableTimes as error:
            if stamps.role == "times":
                raise ValueError(str(error)) from None
            warn(f"The input's times or index were ignored, and its samples taken as even. {error}")
    read = _at_stated_rate(read, contents, unit)
    return _counted(read) if uneven == "always" else read


def read_member(member: Contents | Members, fs: float | None, unit: str | None) -> Labelled:
    """Read one of a list, which is taken whatever its times are."""
    if isinstance(member, list):
        return _read_members(member, fs, unit)
    if member.stamps is not None and member.stamps.role == "times":
        member = replace(member, stamps=replace(member.stamps, role="guess"))
    return _read_one(member, fs, unit, min_times=1)


def _read_members(
    members: Members, fs: float | None, unit: str | None, *, align: bool = False
) -> Labelled:
    """Read a list of labelled objects, which may differ in length; `align` if they are channels."""
    first, *others = (read_member(each, fs, unit) for each in members)
    dims = first.labels.dims
    along = first.labels.along(len(first.signals.leading))
    parts = [first, *(each.matched(dims, along) for each in others)]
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
    if dims == ["epoch", "channel"] and first.rate and all(len(row) == 1 for row in rows):
        rows = [row[0] for row in rows]
    signals = as_signals(rows)
    names = first.labels.names
    if len(signals.leading) == 1:
        named = all(part.labels.names for part in parts)
        names = [part.labels.names[0] for part in parts if part.labels.names] if named else None
    labels = Labels(len(signals.leading), first.labels.unit, names)
    if starts_differ:
        first = replace(first, timeline=None, shared_timeline=None, starts_differ=True)
    return replace(first, signals=signals, labels=labels, order=None, n_given=signals.n_times)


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
    uneven: Uneven = "never",
    align: bool = False,
) -> Labelled:
    """Read the input of a function; in a table, time runs down the rows.

    `uneven` says when the samples may stay off any grid. With `align`, single signals in a list are
    cut to their overlap.
    """
    fs = check_rate(fs, unit)
    check_option("errors", errors, ("raise", "nan"))
    if time is None and (members := members_of(data, axis)):
        read = _read_members(members, fs, unit, align=align)
        if axis is not None:
            read = replace(read, labels=replace(read.labels, axis=axis % read.signals.source.ndim))
        if uneven == "always":
            read = _counted(read)
    else:
        contents = contents_of(data, axis, time)
        if axis is None and contents.axis is None and time is not None:
            shape = list(getattr(data, "shape", ()))
            axis = 0 if len(shape) > 1 and shape[-1] != len(time) == shape[0] else None
        read = _read_one(contents, fs, unit, axis, uneven=uneven)
        if axis is None and contents.axis is None and time is None:
            _warn_if_transposed(read.signals.source.shape, 64, "pass axis=0; if not, axis=-1")
    return replace(read, signals=replace(read.signals, tolerant=errors == "nan"))


def read_rows(data: Any, errors: str, min_times: int) -> Labelled:
    """Read the input of an estimator; in a table, each row is a signal."""
    check_option("errors", errors, ("raise", "nan"))
    if members := members_of(data, None):
        read = _read_members(members, None, None)
    elif is_table(data):
        read = _read_table_rows(data, min_times)
    else:
        contents = contents_of(data, None, None)
        read = _read_one(contents, min_times=min_times)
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
    stamps = contents_of(data, 1, None).stamps
    across = read_member(Contents(np.arange(signals.n_times), 0, stamps), None, None)
    if across.signals.n_times > signals.n_times:
        warn("The columns' times have gaps, which were ignored. Add those columns, full of NaN.")
    return Labelled(signals, across.rate, Labels(unit=across.labels.unit), is_exact=across.is_exact)
