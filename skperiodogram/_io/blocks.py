"""Work on blocks of rows: in turn, on several cores, or lazily on a Dask array."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice, starmap
from numbers import Integral
from operator import add
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._numerics.checks import check_switch, import_optional
from .._numerics.typing import Array
from .arrays import Block, Signals, is_dask

Result = TypeVar("Result")
Work = Callable[[Block, slice], Result]
"""Gets a block, and which rows of the input it holds."""

# Samples sent to a worker at once, to hide the cost of sending them.
_TASK_SAMPLES = 2**20
# Tasks for each worker in a wave: enough that they seldom wait for each other.
_WAVE = 4
_DASK_FAN_IN = 8


def _keep_freed_memory() -> None:
    """Spare each block the page faults of memory that the last one has just given back.

    glibc returns freed memory to the system beyond twice the largest allocation that it has seen
    freed, up to 32 MB. This one is never touched, so it costs nothing, with any allocator.
    """
    np.empty(31 * 2**20, np.uint8)


def _batches(count: int, size: int) -> list[slice]:
    """Do as scikit-learn's `gen_batches`, whose checks take a tenth of one epoch's transform."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _work_through(work: Work[Result], blocks: list[tuple[Block, slice]]) -> list[Result]:
    _keep_freed_memory()
    return [work(*block) for block in blocks]


@dataclass(frozen=True)
class Runner:
    """Applies a function to all blocks. They are cut the same way whatever `n_jobs` is."""

    block_samples: int
    n_jobs: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_switch("progress", self.progress)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be None, a number of cores, or -1 for all; got {self.n_jobs!r}."
            )

    def map(
        self, work: Work[Result], signals: Signals, width: int = 0
    ) -> Iterator[tuple[slice, Result]]:
        """Yield the rows and the result of each block, in order; `width` is that of a result."""
        _keep_freed_memory()
        size = max(self.block_samples // max(signals.n_times, width), 1)
        slabs = [(first, slab, _batches(slab.n_rows, size)) for first, slab in signals.slabs()]
        slices = [
            slice(first + rows.start, first + rows.stop)
            for first, _, parts in slabs
            for rows in parts
        ]
        blocks = zip(
            (block for _, slab, parts in slabs for block in map(slab.loaded().block, parts)),
            slices,
            strict=True,
        )
        n_workers = min(effective_n_jobs(self.n_jobs), len(slices)) if slices[1:] else 1
        results: Iterator[Result] = (work(*block) for block in blocks)
        if n_workers > 1:
            results = self._in_parallel(work, blocks, len(slices), n_workers)
        with self._bar(signals.n_rows, "signal") as advance:
            for result, rows in zip(results, slices, strict=True):
                advance(rows.stop - rows.start)
                yield rows, result

    @contextmanager
    def _bar(self, total: int, unit: str) -> Iterator[Callable[[int], Any]]:
        """Yield the function that moves the progress bar, if there is one."""
        if not self.progress:
            yield lambda count: None
            return
        with import_optional("tqdm.auto", "progress=True").tqdm(total=total, unit=unit) as bar:
            yield bar.update

    def each(
        self, work: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], count: int
    ) -> Iterator[Result]:
        """Yield ``work(*task)`` for each of so many `tasks`, in order."""
        n_workers = min(effective_n_jobs(self.n_jobs), count)
        results: Iterator[Result] = starmap(work, tasks)
        if n_workers > 1:
            results = self._in_waves(work, iter(tasks), n_workers)
        with self._bar(count, "part") as advance:
            for result in results:
                advance(1)
                yield result

    def _in_waves(
        self, work: Callable[..., Result], tasks: Iterator[tuple[Any, ...]], n_workers: int
    ) -> Iterator[Result]:
        """Waves bound the memory: not every joblib backend can stream results."""
        with Parallel(self.n_jobs, max_nbytes=None, batch_size=1) as parallel:
            while wave := list(islice(tasks, _WAVE * n_workers)):
                yield from parallel(delayed(work)(*task) for task in wave)

    def _in_parallel(
        self, work: Work[Result], blocks: Iterator[tuple[Block, slice]], count: int, n_workers: int
    ) -> Iterator[Result]:
        step = min(max(_TASK_SAMPLES // self.block_samples, 1), count // n_workers)
        tasks = ((work, list(islice(blocks, step))) for _ in range(math.ceil(count / step)))
        for results in self._in_waves(_work_through, tasks, n_workers):
            yield from results

    def sum(self, work: Work[Result], signals: Signals) -> Result:
        """Add up the results of all blocks. On a Dask array, rows count from each chunk's first."""
        if not is_dask(signals.source):
            return reduce(add, (result for _, result in self.map(work, signals)))
        dask = import_optional("dask", "A Dask array")
        source = _whole_rows(signals)
        on_chunk = dask.delayed(
            partial(_sum_chunk, Runner(self.block_samples), work, _bare(signals))
        )
        chunks = source.to_delayed().ravel()
        sums = [
            on_chunk(chunk, numbers)
            for chunk, numbers in zip(
                chunks, _row_numbers(source).to_delayed().ravel(), strict=True
            )
        ]
        while len(sums) > 1:
            batches = _batches(len(sums), _DASK_FAN_IN)
            sums = [dask.delayed(partial(reduce, add))(sums[batch]) for batch in batches]
        return sums[0].compute()

    def lazily(self, work: Work[Array], signals: Signals, width: int, dtype: type) -> Any:
        """Return a Dask array with `width` values for each row of a Dask input."""
        source = _whole_rows(signals)
        return source.map_blocks(
            partial(_stack_chunk, Runner(self.block_samples), work, _bare(signals), width),
            _row_numbers(source),
            chunks=(*source.chunks[:-1], (width,)),
            meta=np.empty((0,) * source.ndim, dtype),
        )


def _whole_rows(signals: Signals) -> Any:
    source = signals.source
    if source.numblocks[-1] > 1:
        source = source.rechunk({**dict.fromkeys(range(source.ndim - 1), "auto"), -1: -1})
    # Filtering can leave chunks without rows.
    return source.rechunk(tuple(tuple(filter(None, sizes)) for sizes in source.chunks))


def _row_numbers(source: Any) -> Any:
    """Return the flat index of each row, chunked like `source`, so that errors can name it."""
    dask_array = import_optional("dask.array", "A Dask array")
    numbers = np.arange(math.prod(source.shape[:-1])).reshape(*source.shape[:-1], 1)
    return dask_array.from_array(numbers, (*source.chunks[:-1], (1,)))


def _bare(signals: Signals) -> Signals:
    """Return how the signals are to be read, without the signals."""
    return replace(signals, source=None, numbers=None)


def _sum_chunk(
    runner: Runner, work: Work[Result], form: Signals, chunk: Array, numbers: Array
) -> Result:
    return runner.sum(work, replace(form, source=chunk, numbers=numbers.ravel()))


def _stack_chunk(
    runner: Runner, work: Work[Array], form: Signals, width: int, chunk: Array, numbers: Array
) -> Array:
    results = runner.map(work, replace(form, source=chunk, numbers=numbers.ravel()), width)
    return np.concatenate([result for _, result in results]).reshape(*chunk.shape[:-1], width)
