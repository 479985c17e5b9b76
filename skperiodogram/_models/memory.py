"""Analyses kept between the two passes of one call, such as `fit_transform`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._io.arrays import Block
from .._stages.decomposition import Decomposition
from .reading import Diagnostics

# Beyond this many samples, about 250 MB of analyses, blocks are analysed again.
_MOST_SAMPLES = 2**24
# Other threads and processes see none, and so keep nothing.
_KEPT: ContextVar[dict[bytes, tuple[Diagnostics, list[Decomposition]]] | None] = ContextVar(
    "kept", default=None
)


@contextmanager
def remembering() -> Iterator[None]:
    """Promise that only one input is read in here, with one set of options."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def keep(block: Block, diagnostics: Diagnostics, parts: list[Decomposition]) -> None:
    kept = _KEPT.get()
    if kept is not None and (block.numbers[-1] + 1) * block.values.shape[1] <= _MOST_SAMPLES:
        kept[block.numbers.tobytes()] = diagnostics, parts


def recall(block: Block, diagnostics: Diagnostics) -> list[Decomposition] | None:
    """Return the block's analyses if they were kept, and fill in its `diagnostics`."""
    known, parts = (_KEPT.get() or {}).pop(block.numbers.tobytes(), (diagnostics, None))
    vars(diagnostics).update(vars(known))
    return parts
