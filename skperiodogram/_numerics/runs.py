"""Runs of consecutive samples between gaps; time is on the last axis."""

from functools import lru_cache

import numpy as np

from .typing import Array


def count_runs(present: Array) -> Array:
    return present[..., 0] + (present[..., 1:] > present[..., :-1]).sum(axis=-1)


def since_gap(present: Array) -> Array:
    """Return how many samples of its run each one completes: 1 for the first, 0 in a gap."""
    time = np.arange(1, present.shape[-1] + 1, dtype=np.int32)
    return time - np.maximum.accumulate(time * ~present, axis=-1)


def until_gap(present: Array) -> Array:
    return since_gap(present[..., ::-1])[..., ::-1]


def run_lengths(present: Array) -> Array:
    """Return the length of the run that each sample is in, or 0."""
    return since_gap(present) + until_gap(present) - present


def typical_run(present: Array) -> Array:
    """Return the mean length of a sample's run, keeping the last axis."""
    rows = present.reshape(-1, present.shape[-1])
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
    owners, lengths = edges[::2] // (rows.shape[1] + 1), (edges[1::2] - edges[::2]).astype(float)
    squares, total = (np.bincount(owners, lengths**each, len(rows)) for each in (2, 1))
    return np.maximum(squares / total.clip(1), 1).reshape(*present.shape[:-1], 1)


def rise(count: Array, ramp: Array | float) -> Array:
    """Return a smooth rise from 0 to 1 over `ramp` samples, at the `count`-th of them."""
    share = np.clip((count - 0.5) / ramp, 0, 1)
    # Most samples of a short ramp's run are past it.
    return np.sin(np.pi / 2 * share, out=share, where=share < 1) ** 2


def ramped(present: Array, ramp: Array | float) -> Array:
    """Return weights that rise and fall over `ramp` samples in each run.

    A run too short for its ramps stays low, so it leaks no more than the others.
    """
    return rise(since_gap(present), ramp) * rise(until_gap(present), ramp)


@lru_cache(maxsize=2)
def _whole_hann(n_times: int) -> Array:
    taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 2
    taper.flags.writeable = False
    return taper


def hann(n_times: int, present: Array | None = None) -> Array:
    """Return Hann's taper, or with gaps, a taper with its ramps on each run."""
    return _whole_hann(n_times) if present is None else ramped(present, typical_run(present) / 2)


def ranks(ascending: Array) -> tuple[Array, Array]:
    """Return the distinct values and each one's place among them, as `np.unique` does slowly."""
    is_new = np.ones(len(ascending), bool)
    np.not_equal(ascending[1:], ascending[:-1], out=is_new[1:])
    return ascending[is_new], is_new.cumsum() - 1
