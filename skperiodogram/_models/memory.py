"""Spares the second pass of a call that fits and then estimates the same rows their transform."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from .._io.arrays import Block

Result = TypeVar("Result")

# About 100 MB of periodograms.
_MOST_SAMPLES = 2**22
_SAMPLES = "values", "observed"

_KEPT: ContextVar[dict[bytes, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this, all blocks must be read with the same options."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def recalled(read: Callable[[Block], Result], block: Block) -> Result:
    """Return ``read(block)``, which while `remembering` is kept until it is next asked for."""
    if (kept := _KEPT.get()) is None:
        return read(block)
    key = block.numbers.tobytes()
    if key in kept:
        known, result = kept.pop(key)
        # A subclass may have changed the samples in between.
        if all(np.array_equal(getattr(known, each), getattr(block, each)) for each in _SAMPLES):
            return result
    result = read(block)
    # The input's first rows are kept, which bounds the memory.
    if (block.numbers[-1] + 1) * block.values.shape[1] <= _MOST_SAMPLES:
        kept[key] = block, result
    return result
