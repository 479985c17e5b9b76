"""Time and memory, beside SciPy, MNE and one bare FFT.

python benchmarks/speed.py [peers] [scale] [cores] [dask]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
from common import best_time, print_table, simulate
from scipy import fft, signal
from spectra import SPECTRA

import skperiodogram as skp

SHAPES = [(2000, 1024), (64, 32768), (1, 2**20)]
LARGER = [(20000, 1024), (640, 32768), (1, 10 * 2**20), (1, 1_048_573)]
MB = 1e6


def eeg(shape):
    return simulate(SPECTRA["sleep EEG"], *shape, np.random.default_rng(0))


def peers():
    from peers import mne_multitaper

    rows = []
    for shape in [(1, 1024), *SHAPES]:
        X = eeg(shape)
        decays = X * np.exp(-6 * np.linspace(0, 1, shape[1])) + np.random.default_rng(1).normal(
            size=shape
        )
        calls = {
            "`periodogram`": (skp.periodogram, X),
            "MNE multitaper": (mne_multitaper, X),
            "MNE adaptive": (lambda X: mne_multitaper(X, adaptive=True), X),
            "Welch": (signal.welch, X),
            "Transient `fit_transform`": (
                skp.RLSPeriodogram(model="transient").fit_transform,
                decays,
            ),
            "SciPy periodogram": (lambda X: signal.periodogram(X, window="hann"), decays),
            "FFT": (fft.rfft, X),
        }
        times = [best_time(lambda call=call: call[0](call[1]), 5) for call in calls.values()]
        rows.append(
            [f"{shape[0]} x {shape[1]}", *(f"{float(f'{1e3 * each:.3g}'):g}" for each in times)]
        )
    print_table(["Shape; times in ms", *calls], rows)


def scale():
    rows = []
    for shape in SHAPES + LARGER:
        X = eeg(shape)
        tracemalloc.start()
        result = skp.periodogram(X)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del result
        seconds = best_time(lambda X=X: skp.periodogram(X), 2)
        memory = [f"{size / MB:.0f}" for size in (X.nbytes, kept, peak - kept)]
        rows.append(
            [f"{shape[0]} x {shape[1]}", f"{seconds:.2f}", f"{1e9 * seconds / X.size:.0f}", *memory]
        )
    print_table(
        ["Shape", "Seconds", "ns per sample", "Input (MB)", "Result (MB)", "Working (MB)"], rows
    )


def cores():
    X = eeg((20000, 1024))
    one, two = (best_time(lambda n=n: skp.periodogram(X, n_jobs=n), 4) for n in (1, 2))
    print(
        f"20000 x 1024: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times faster"
    )


def dask():
    import dask.array as da
    from distributed import Client, LocalCluster

    limit = 500 * MB
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": limit}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster,
        Client(cluster),
    ):
        X = da.random.default_rng(0).standard_normal((65536, 4096), chunks=(256, 4096))
        start = time.perf_counter()
        mean = skp.RLSPeriodogram().fit(X).predict(X).mean().compute()
    print(
        f"{X.nbytes / MB:.0f} MB through two workers of {limit / MB:.0f} MB each: fit and "
        f"predict in {time.perf_counter() - start:.0f} s; the mean PSD is {mean:.3f} (true: 2)"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Iterative multi-taper")
    runs = {run.__name__: run for run in (peers, scale, cores, dask)}
    for name in sys.argv[1:] or runs:
        runs[name]()
