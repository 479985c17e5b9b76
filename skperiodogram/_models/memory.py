"""Analyses kept between the two passes of one call, such as `fit_transform`."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from .._io.arrays import Block
from .._stages.decomposition import Decomposition
from .options import Options
from .reading import Diagnostics

# Beyond this many samples, about 250 MB of analyses, blocks are analysed again.
_MOST_SAMPLES = 2**24
_Analysis = tuple[Diagnostics, list[Decomposition]]


@dataclass
class _Memory:
    analyses: dict[bytes, _Analysis] = field(default_factory=dict)
    n_samples: int = 0


# Other threads and processes see none, and so keep nothing.
_MEMORY: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Keep analyses in here, for a second pass over the same samples."""
    token = _MEMORY.set(_Memory())
    try:
        yield
    finally:
        _MEMORY.reset(token)


def _key(block: Block, options: Options) -> bytes:
    digest = hashlib.sha256(repr((options, block.values.shape)).encode())
    for each in (block.values, block.observed, block.numbers):
        digest.update(b"" if each is None else np.ascontiguousarray(each).data)
    return digest.digest()


def remembered(
    analyse: Callable[[], list[Decomposition]],
    block: Block,
    options: Options,
    diagnostics: Diagnostics,
) -> list[Decomposition]:
    """Call `analyse`, which fills in `diagnostics`, unless it has seen just these samples."""
    if (memory := _MEMORY.get()) is None:
        return analyse()
    key = _key(block, options)
    if key in memory.analyses:
        known, parts = memory.analyses.pop(key)
        vars(diagnostics).update(vars(known))
        return parts
    parts = analyse()
    memory.n_samples += block.values.size
    if memory.n_samples <= _MOST_SAMPLES:
        memory.analyses[key] = diagnostics, parts
    return parts
