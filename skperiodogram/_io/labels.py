"""The rule for every input: what it says about its times, names and bad samples is used, or the
user is told."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.checks import check_option, warn
from .._numerics.typing import Array
from .arrays import Signals, as_signals, gap_problems, is_dask
from .containers import Contents, Stamps, contents_of, is_epochs, is_table, items_of
from .slots import DRIFT
from .stamps import Clock, UnusableTimes, are_dates, count_gaps, read_clock
from .units import PERIODS, check_rate

# Gaps are shortened if they would make the record more than this many times as long,
_MOST_GROWTH = 16
# and longer than this.
_HARMLESS_LENGTH = 2**20
# The shortest mean run that every model takes.
_SAFE_RUN = 2.5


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
        names, dims = self.names if n_other_axes > 1 else None, self.dims and self.dims[1:]
        return Labels(max(self.axis - 1, 0), self.unit, names, dims, coords)


@dataclass(frozen=True)
class Labelled:
    signals: Signals
    rate: float | None
    """In the unit of the labels; None if neither the user nor the input gave any."""
    labels: Labels
    start: Any = None
    """The first sample's stamp, if there was one."""

    @property
    def fs(self) -> float:
        return self.rate or 1.0


def _shortened(positions: Array) -> Array:
    """Bring stretches that lie very far apart closer, so that memory follows the samples."""
    steps, most = np.diff(positions), max(_MOST_GROWTH * len(positions), _HARMLESS_LENGTH)
    longest = steps.max()
    while np.minimum(steps, longest).sum() > most:
        longest //= 2
    return np.r_[0, np.cumsum(np.minimum(steps, longest))]


def _spread(signals: Signals, positions: Array, order: Array | None) -> Signals:
    """Put each sample in its slot, and NaN in the others."""
    source = signals.source if order is None else signals.source[..., order]
    if positions[-1] < len(positions):
        return replace(signals, source=source)
    index, present = np.zeros(positions[-1] + 1, int), np.zeros(positions[-1] + 1, bool)
    index[positions], present[positions] = np.arange(len(positions)), True
    source = source if is_dask(source) else np.ma.filled(source[...] * 1.0, np.nan)
    return replace(
        signals, source=np.where(present, source[..., index], np.nan), n_times=len(index)
    )


def _check_gaps(signals: Signals, positions: Array, role: str, longest: float) -> None:
    """Refuse stamps whose gaps the samples could not be analysed with."""
    present = np.zeros((1, positions[-1] + 1), bool)
    present[:, positions] = True
    if role != "times" and isinstance(signals.source, np.ndarray):
        values = signals.source.reshape(-1, signals.n_times)
        # Rows without any sample have a problem of their own.
        known = ~np.isnan(np.ma.filled(values * 1.0, np.nan))
        present[:, positions] = known[known.any(axis=1)].all(axis=0)
    for problem, found in gap_problems(present, _SAFE_RUN * (role != "times")).items():
        if found.any() and present.any():
            raise UnusableTimes(
                f"The times are uneven, or have too many gaps: the signal {problem}."
            )
    if role != "times" and present.size > longest:
        raise UnusableTimes(
            f"With their gaps the times span {present.size} samples, but n_fft or the model allows "
            f"only {longest:g}. Raise n_fft, or cut the signal."
        )


def _placed(
    signals: Signals, stamps: Stamps, fs: float | None, unit: str | None, longest: float
) -> tuple[Signals, Clock | None]:
    values, order = stamps.values, None
    if values.shape != (signals.n_times,) or values.dtype.kind not in "mMiuf":
        raise ValueError(
            f"time must hold one number or date for each of the {signals.n_times} samples; got "
            f"shape {values.shape} and dtype {values.dtype}. Check axis, or parse the dates."
        )
    if len(values) < 2 or (
        stamps.role == "index"
        and not (values[1:] > values[:-1]).all()
        and (values.dtype.kind != "f" or not (values[1:] >= values[:-1]).all())
    ):
        return signals, None
    if stamps.role == "guess" and (values[1:] < values[:-1]).any():
        values = values[order := np.argsort(values, kind="stable")]
    try:
        counts = stamps.role == "index" and values.dtype.kind in "iu"
        clock = count_gaps(values) if counts else read_clock(values, stamps.seconds, fs, unit)
        positions = _shortened(clock.positions)
        if positions[-1] >= len(positions):
            _check_gaps(signals, positions, stamps.role, longest)
    except UnusableTimes as error:
        if stamps.role == "times":
            raise ValueError(str(error)) from None
        warn(f"The input's times or index were ignored, and its samples taken as even. {error}")
        return signals, None
    return _spread(signals, positions, order), clock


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


def _read_one(
    contents: Contents,
    fs: float | None,
    axis: int | None,
    unit: str | None,
    longest: float,
    min_times: int,
) -> Labelled:
    axis = (-1 if contents.axis is None else contents.axis) if axis is None else axis
    signals = as_signals(contents.values, axis, min_times)
    n_axes = len(signals.leading) + 1
    axis %= n_axes
    if contents.axis is not None and axis != contents.axis % n_axes:
        warn(f"axis={axis} is not the input's time axis, so its rate and names were ignored.")
        contents = Contents(contents.values)
    clock = Clock(np.zeros(0), contents.rate, "Hz") if contents.rate else None
    if (stamps := contents.stamps) is not None:
        signals, clock = _placed(signals, stamps, fs, unit, longest)
    strict = stamps is not None and stamps.role == "times" and are_dates(stamps.values)
    rate, unit = _rate(clock, fs, unit, strict=strict)
    start = stamps.values[0] if clock and stamps else None
    dims = contents.dims and contents.dims[:axis] + contents.dims[axis + 1 :]
    return Labelled(signals, rate, Labels(axis, unit, contents.names, dims, contents.coords), start)


def _read_items(items: list[Any], fs: float | None, unit: str | None, longest: float) -> Labelled:
    """Read a list of labelled objects, which may differ in length."""
    parts = []
    for item in items:
        contents = contents_of(item, None, None)
        # Lists were always taken, whatever their members' times.
        if contents.stamps is not None and contents.stamps.role == "times":
            contents = replace(contents, stamps=replace(contents.stamps, role="guess"))
        parts.append(_read_one(contents, fs, None, unit, longest, 1))
    first, rates = parts[0], sorted({part.fs for part in parts})
    if rates[-1] > (1 + 1e-3) * rates[0]:
        warn(
            f"The signals' rates differ, from {rates[0]:g} to {rates[-1]:g}, but all were taken as "
            f"{first.fs:g}: the others' frequencies are wrong. Resample, or analyse each alone."
        )
    rows = [part.signals.source for part in parts]
    # scikit-learn splits epochs into lists of single ones.
    if all(map(is_epochs, items)) and all(len(row) == 1 for row in rows):
        rows = [row[0] for row in rows]
    signals, names = as_signals(rows), first.labels.names
    if len(signals.leading) == 1:
        named = all(part.labels.names for part in parts)
        names = [part.labels.names[0] for part in parts if part.labels.names] if named else None
    return Labelled(signals, first.rate, Labels(len(signals.leading), first.labels.unit, names))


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
) -> Labelled:
    """Read the input of a function; in a table, time runs down the rows.

    `longest` is the most samples that the caller can take.
    """
    fs = check_rate(fs, unit)
    check_option("errors", errors, ("raise", "nan"))
    if time is None and axis in (None, -1) and (items := items_of(data)) is not None:
        read = _read_items(items, fs, unit, longest)
    else:
        contents = contents_of(data, axis, time)
        if axis is None and contents.axis is None and time is not None:
            shape = list(getattr(data, "shape", ()))
            axis = 0 if len(shape) > 1 and shape[-1] != len(time) == shape[0] else None
        read = _read_one(contents, fs, axis, unit, longest, 2)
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
    placed, clock = _placed(signals, stamps, None, None, np.inf)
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
