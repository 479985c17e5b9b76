"""The one input layer: whatever users hold becomes blocks of double-precision rows.

Arrays are never converted whole, so a memory-mapped one stays on disk.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.fourier import energy
from .._numerics.runs import count_runs
from .._numerics.typing import Array

# No more may be missing, unless the runs that are left are this long on average.
_MAX_MISSING_SHARE = 0.6
_LONG_RUN = 16
FEWEST_UNEVEN = 16
# Among so few runs, their length says nothing.
_FEW_RUNS = 8
# Squares of samples, and their sums, must stay within double precision.
_SMALLEST = 1e-135
_LARGEST = 1e135
# Without neighbouring samples, a frequency cannot be told from its aliases.
_MIN_PAIRED_SHARE = 0.1
_MIN_SPAN_FOR_PAIRS = 16
# The most of a Dask array that is computed at once.
_LOADED_BYTES = 2**29


@dataclass(frozen=True)
class Block:
    """Some rows. `values` may be the caller's own memory, and must never be written to."""

    values: Array
    observed: Array | None = None
    """None when nothing is missing; otherwise `values` is zero wherever this is False."""
    numbers: Array = field(default_factory=lambda: np.zeros(0, int))
    """Each row's flat index in the user's input, for a block that comes straight from it."""
    failed: Array = field(default_factory=lambda: np.zeros(0, int))
    """The rows that cannot be analysed, and were replaced by zeros."""

    @property
    def has_failed(self) -> Array:
        """The `failed` rows, as a mask."""
        return np.isin(np.arange(len(self.values)), self.failed)

    @property
    def counts(self) -> Array:
        """The number of samples in each row."""
        if self.observed is None:
            return np.full(len(self.values), self.values.shape[1])
        return self.observed.sum(axis=1)

    def with_nan(self) -> Array:
        """Return a copy in which missing samples, and the rows that failed, are NaN."""
        values = np.where(True if self.observed is None else self.observed, self.values, np.nan)
        values[self.failed] = np.nan
        return values

    def constant(self) -> Array:
        """Tell which rows have one value throughout."""
        if self.observed is not None:
            first = np.take_along_axis(self.values, self.spans()[0][:, None], axis=1)
            return ((self.values == first) | ~self.observed).all(axis=1)
        first = self.values[:, :1]
        # Few rows pass the first look.
        found = self.values[:, self.values.shape[1] // 2] == first[:, 0]
        if found.any():
            found[found] = (self.values[found] == first[found]).all(axis=1)
        return found

    def spans(self) -> tuple[Array, Array]:
        """Return where each row's samples start and stop."""
        n_rows, n_times = self.values.shape
        if self.observed is None:
            return np.zeros(n_rows, int), np.full(n_rows, n_times)
        return self.observed.argmax(axis=1), n_times - self.observed[:, ::-1].argmax(axis=1)


@dataclass(frozen=True)
class Signals:
    """An array-like whose last axis is time, read as a flat list of rows."""

    source: Any
    n_times: int
    """Rows shorter than this are padded with missing samples."""
    ragged: bool = False
    separate: bool = False
    """Whether the rows came one by one, so that their lengths were free to differ."""
    numbers: Array | None = None
    """Where the rows are in the user's input, if these are only some of them."""
    tolerant: bool = False
    """Whether a row that cannot be analysed gives NaN, not an error."""
    shortest_run: float = 0.0
    """The mean run between gaps that the model needs."""
    is_uneven: bool = False
    """Whether the samples are on no grid, so that missing ones leave no gap."""

    @property
    def leading(self) -> tuple[int, ...]:
        return tuple(self.source.shape[:-1])

    @property
    def n_rows(self) -> int:
        return math.prod(self.leading)

    @property
    def is_complex(self) -> bool:
        return bool(self.source.dtype.kind == "c")

    def padded(self, n_times: int) -> "Signals":
        return replace(self, n_times=n_times)

    def columns(self, index: Array) -> "Signals":
        """Return these samples of every row."""
        if len(index) == self.n_times and np.array_equal(index, np.arange(self.n_times)):
            return self
        return replace(self, source=self.source[..., index], n_times=len(index))

    def repeats(self, at: tuple[int, ...]) -> "Signals":
        """Return the rows along the first axis, `at` one place on the other leading axes."""
        index: Any = (slice(None), *at)
        numbers = np.arange(self.n_rows).reshape(self.leading)[index]
        return replace(self, source=self.source[index], numbers=numbers)

    def loaded(self) -> "Signals":
        """Compute a Dask array that is small enough, so that no later pass does so again."""
        if is_dask(self.source) and self.source.nbytes <= _LOADED_BYTES:
            return replace(self, source=self.source.compute())
        return self

    def slabs(self) -> Iterator[tuple[int, "Signals"]]:
        """Yield the first row and the signals of each part that is read at once.

        Those are a Dask array's chunks along its first axis, or as much of one as is bearable.
        """
        if not is_dask(self.source) or not self.leading:
            yield 0, self
            return
        entry = self.n_rows // self.leading[0]
        start = 0
        numbers = np.arange(self.n_rows) if self.numbers is None else self.numbers
        most = max(_LOADED_BYTES * self.leading[0] // self.source.nbytes, 1)
        for size in self.source.chunks[0]:
            for first in range(start, start + size, most):
                last = min(first + most, start + size)
                part = replace(
                    self,
                    source=self.source[first:last],
                    numbers=numbers[first * entry : last * entry],
                )
                yield first * entry, part
            start += size

    def block(self, rows: slice) -> Block:
        indices = np.arange(*rows.indices(self.n_rows))
        if len(self.leading) <= 1:
            raw = self.source[rows] if self.leading else self.source[None]
        elif is_dask(self.source):
            raw = self.source.reshape(self.n_rows, -1)[rows]
        else:
            raw = self.source[np.unravel_index(indices, self.leading)]
        raw = raw.compute() if is_dask(raw) else raw
        values = np.ascontiguousarray(raw, dtype=complex if self.is_complex else float)
        if np.ma.is_masked(raw):
            values = np.where(np.ma.getmaskarray(raw), np.nan, values)
        if values.shape[1] < self.n_times:
            padding = (0, 0), (0, self.n_times - values.shape[1])
            values = np.pad(values, padding, constant_values=np.nan)
        numbers = indices if self.numbers is None else self.numbers[rows]
        return _checked(values, numbers, self)


def gap_problems(observed: Array, shortest_run: float) -> dict[str, Array]:
    """Return what may be wrong with the rows' gaps, and for which rows it is."""
    starts, stops = Block(observed, observed).spans()
    spans = stops - starts
    counts = observed.sum(axis=1)
    n_runs = count_runs(observed)
    missing = 1 - counts / spans
    run = counts / n_runs.clip(1)
    scattered = (missing > _MAX_MISSING_SHARE) & (run < _LONG_RUN)
    broken = (n_runs > _FEW_RUNS) & (run < shortest_run)
    return {
        "is all NaN, so it has no spectrum. Drop it": counts == 0,
        f"has {missing[scattered.argmax()]:.0%} of its samples missing (NaN); the limit is "
        f"{_MAX_MISSING_SHARE:.0%}, unless the runs between gaps average {_LONG_RUN} samples. "
        "Analyse its complete stretches instead": scattered,
        "has almost no two neighbouring samples that are not missing (NaN), so frequencies cannot "
        "be told from their aliases. Keep the samples that exist, and lower fs to match": (
            (spans >= _MIN_SPAN_FOR_PAIRS) & (counts - n_runs < _MIN_PAIRED_SHARE * counts)
        ),
        f"has missing samples (NaN) that leave runs of only {run[broken.argmax()]:.1f} samples on "
        f"average; the limit is {shortest_run}, or 40 % missing at random. Use model='sparse' for "
        "tones, or analyse better stretches": broken,
    }


def _checked(values: Array, numbers: Array, rules: Signals) -> Block:
    with np.errstate(all="ignore"):
        total = energy(values)
    if ((total > values.shape[1] * _SMALLEST**2) & (total < _LARGEST**2)).all():
        return Block(values, None, numbers)

    observed = ~np.isnan(values)
    block = Block(np.where(observed, values, 0), None if observed.all() else observed, numbers)
    peaks = np.abs(block.values).max(axis=1)
    extreme = (peaks > _LARGEST) | ((peaks > 0) & (peaks < _SMALLEST))
    problems = {
        "contains infinity. Replace it with NaN to mark it as missing": np.isinf(peaks),
        f"peaks at {peaks[extreme.argmax()]:.3g}, outside [{_SMALLEST:g}, {_LARGEST:g}], where its "
        "power cannot be represented. Rescale it": extreme,
    }
    if rules.is_uneven:
        few = observed.sum(axis=1) < FEWEST_UNEVEN
        problems[f"has fewer than {FEWEST_UNEVEN} samples, which uneven times need. Drop it"] = few
    elif block.observed is not None:
        problems |= gap_problems(observed, rules.shortest_run)
        # A constant needs no runs.
        problems[next(reversed(problems))] &= ~block.constant()
    failed = np.flatnonzero(np.any(list(problems.values()), axis=0))
    if failed.size and not rules.tolerant:
        problem, found = next(each for each in problems.items() if each[1].any())
        raise ValueError(
            f"Signal {numbers[found.argmax()]} {problem}. To get NaN for such signals and keep the "
            "others, pass errors='nan'."
        )
    block.values[failed] = 0
    observed[failed] = True
    return Block(block.values, None if observed.all() else observed, numbers, failed)


def with_nan(samples: Any) -> Array:
    """Return a copy in which masked samples are NaN."""
    return np.ma.filled(samples[...] * 1.0, np.nan)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask.array")


def _from_objects(array: Array) -> Array:
    """Convert Python objects, among which None and pandas' NA are missing samples."""
    items = [
        np.nan if item is None or type(item).__name__ == "NAType" else item for item in array.flat
    ]
    for item in items:
        if isinstance(item, str | bytes):
            raise ValueError(
                f"Signals must be numbers; got the text {item!r}. Convert or drop it; a file may "
                "need another sep, decimal or header."
            )
    is_complex = any(isinstance(item, complex | np.complexfloating) for item in items)
    try:
        numbers = np.array([*map(complex if is_complex else float, items)])
    except TypeError as error:
        raise TypeError(f"Signals must be numbers, but {error}. Convert or drop it.") from error
    return numbers.reshape(array.shape)


def _as_array(data: Any) -> Any:
    if is_dask(data):
        if np.isnan(data.shape).any():
            raise ValueError("The Dask array has an unknown shape: call compute_chunk_sizes().")
        array = data
    else:
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    if array.dtype.kind == "O":
        array = _from_objects(np.ma.filled(array, np.nan))
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "UST" else "values"
        raise ValueError(f"Signals must be numbers; got {kind} of dtype {array.dtype}.")
    return array


def unboxed(data: Any) -> Any:
    """Turn a pandas or polars column or table, whose cells are whole signals, into lists."""
    if type(data).__name__ not in ("Series", "DataFrame") or not all(data.shape):
        return data
    if len(data.shape) == 1:
        return list(data) if _holds_rows(list(data.head(1))) else data
    rows = data.iter_rows() if hasattr(data, "iter_rows") else data.itertuples(False, None)
    first = next(rows)
    return [first, *rows] if _holds_rows(first) else data


def _holds_rows(data: Any) -> bool:
    """Tell whether `data` is a sequence of separate signals, whose lengths or masks may differ."""
    boxed = getattr(data, "dtype", None) == np.dtype(object) and data.ndim == 1
    if not (boxed or isinstance(data, list | tuple)) or not len(data):
        return False
    return all(np.iterable(row) and not isinstance(row, str | bytes) for row in data)


class _Ragged:
    """Arrays of unequal length. They are padded only as they are read, a few at a time."""

    def __init__(self, rows: list[Any]) -> None:
        self.rows = rows
        self.ndim = rows[0].ndim + 1
        self.shape = len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)
        self.dtype = np.dtype(complex if any(row.dtype.kind == "c" for row in rows) else float)
        self.size = math.prod(self.shape)

    def _padded(self, rows: list[Any]) -> Array:
        stacked = np.full((len(rows), *rows[0].shape[:-1], self.shape[-1]), np.nan, self.dtype)
        for target, row in zip(stacked, rows, strict=True):
            target[..., : row.shape[-1]] = np.ma.filled(row.astype(self.dtype), np.nan)
        return stacked

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return self._padded(self.rows[key])
        if key is Ellipsis or key[0] is Ellipsis:
            return self._padded(self.rows)[key]
        if isinstance(key[0], slice):
            return _Ragged([row[key[1:]] for row in self.rows[key[0]]])
        return self._padded(
            [self.rows[first][tuple(rest)] for first, *rest in zip(*key, strict=True)]
        )


def _stack_rows(data: Any) -> tuple[Any, bool]:
    parts = [_stack_rows(row) if _holds_rows(row) else (_as_array(row), False) for row in data]
    rows = [row[...] if isinstance(row, _Ragged) else row for row, _ in parts]
    shapes = sorted({row.shape[:-1] for row in rows})
    if len(shapes) > 1:
        raise ValueError(
            f"Signals may differ in length only; got leading shapes {shapes[0]} and {shapes[1]}."
        )
    if len({row.shape[-1] for row in rows}) > 1:
        return _Ragged(rows), True
    return _Ragged(rows)[...], any(ragged for _, ragged in parts)


def as_signals(data: Any, axis: int = -1, min_times: int = 2) -> Signals:
    """Check everything that can be known without reading the samples."""
    if sparse.issparse(data):
        raise TypeError("Sparse input is not supported: pass dense signals, from X.toarray().")
    data = unboxed(data)
    separate = _holds_rows(data)
    array, ragged = _stack_rows(data) if separate else (_as_array(data), False)
    if array.ndim == 0:
        raise ValueError(f"Expected an array of samples; got the scalar {data!r}.")
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise ValueError(f"axis must be one of the input's {array.ndim} axes; got {axis!r}.")
    if axis % array.ndim != array.ndim - 1:
        if ragged:
            raise ValueError(f"Rows of unequal length need time on the last axis; got {axis=}.")
        array = np.moveaxis(array, axis, -1)
    if array.shape[-1] < min_times:
        raise ValueError(
            f"The signals are empty or too short: found {array.shape[-1]} feature(s) "
            f"(shape={array.shape}) while a minimum of {min_times} is required. Check which axis "
            "is time."
        )
    if array.size == 0:
        raise ValueError(f"The input is empty (shape={array.shape}): pass at least one signal.")
    return Signals(array, array.shape[-1], ragged, separate)
