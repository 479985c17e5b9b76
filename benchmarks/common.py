"""Helpers that the benchmarks share."""

import timeit
from pathlib import Path

from threadpoolctl import threadpool_limits

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def best_time(function, repeats=3):
    """Return the shortest of several runs on one thread, in seconds."""
    with threadpool_limits(1):
        return min(timeit.repeat(function, number=1, repeat=repeats))


def print_table(header, rows):
    """Print a Markdown table, ready for the docs."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
