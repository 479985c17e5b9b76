"""Helpers that the benchmarks share."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

import skperiodogram as skp

alone = partial(skp.periodogram, tune="per_signal")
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


def save_figure(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=80)


def simulate(density, n_signals, n_times, rng):
    """Draw Gaussian signals of a two-sided density, as the start of much longer periodic ones."""
    size = fft.next_fast_len(4 * n_times, real=True)
    gain = np.sqrt(density(fft.rfftfreq(size)))
    rows = (fft.irfft(gain * fft.rfft(rng.standard_normal(size)), size) for _ in range(n_signals))
    return np.array([row[:n_times].copy() for row in rows])


def squared_db_error(estimate, truth):
    return np.mean((10 * np.log10(estimate / truth)) ** 2)
