"""Time and memory, beside SciPy, MNE and one bare FFT.

python benchmarks/speed.py [peers] [awkward] [pipeline] [steps] [scale] [cores] [dask] [night]
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from copy import copy
from functools import partial
from pathlib import Path

import numpy as np
from common import best_time, print_table, simulate
from scipy import fft, signal
from sklearn.base import clone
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


def pipeline():
    from peers import mne_multitaper

    X = eeg((120 * 32, 256))
    X = (X / X.std() + 0.3 * np.cos(1.257 * np.arange(X.size)).reshape(X.shape)).reshape(
        120, 32, -1
    )
    learned = skp.RLSPeriodogram(tune="learned").fit(X)
    bands = skp.RLSPeriodogram(bands={"low": (0.03, 0.06), "high": (0.06, 0.2)}).fit(X)
    calls = {
        "`transform`": skp.RLSPeriodogram().fit(X).transform,
        "`fit_transform`": skp.RLSPeriodogram().fit_transform,
        "`bands=`, `transform`": bands.transform,
        '`tune="learned"`, `transform`': learned.transform,
        '`tune="learned"`, `fit_transform`': clone(learned).fit_transform,
        '`tune="per_signal"`, `transform`': skp.RLSPeriodogram(tune="per_signal").fit(X).transform,
        "MNE multitaper": mne_multitaper,
        "Welch": partial(signal.welch, nperseg=128),
    }
    rows = [
        [name, *(f"{1e3 * best_time(partial(call, each), 5):.1f}" for each in (X, X[:1]))]
        for name, call in calls.items()
    ]
    print_table(["Times in ms", "120 epochs", "One epoch"], rows)


def steps():
    columns = []
    for shape in [(1, 1000), (3000, 500), (1, 5_760_000)]:
        X = eeg(shape)
        spectrum = skp.periodogram(X)
        calls = {
            "`periodogram`": partial(skp.periodogram, X),
            "The same with `n_fft=200`": partial(skp.periodogram, X, n_fft=200),
            # A copy has not yet kept its peaks.
            "`peaks`": lambda spectrum=spectrum: copy(spectrum).peaks,
            "`summary`": spectrum.summary,
            "`whiten`": partial(spectrum.whiten, X),
        }
        columns.append([f"{1e3 * best_time(call, 2):.1f}" for call in calls.values()])
    header = ["Times in ms", "1000 samples", "3000 epochs of 500", "A night, 5.76 million"]
    print_table(header, list(zip(calls, *columns, strict=True)))


def awkward():
    from peers import mne_multitaper

    rows, rng = {}, np.random.default_rng(1)
    for shape in [(200, 1024), (2, 2**17)]:
        X, time_ = eeg(shape), np.arange(shape[1])
        X /= X.std()
        phases = 2 * np.pi * (0.0391 * time_ + rng.random((shape[0], 1)))
        wander = 2e-3 * rng.standard_normal(shape).cumsum(axis=1)
        middle = shape[1] * rng.uniform(0.2, 0.8, (shape[0], 1))
        cases = {
            "Nothing": (X, {}),
            "Hum": (X + np.cos(5 * phases), {}),
            "Twelve wandering harmonics": (
                X + sum(np.cos(k * (phases + wander)) / k for k in range(1, 13)),
                {},
            ),
            "A gap of 10 %": (np.where(np.abs(time_ - middle) < shape[1] / 20, np.nan, X), {}),
            "1 % missing at random": (np.where(rng.random(shape) < 0.01, np.nan, X), {}),
            "Nothing, `robust=True`": (X, {"robust": True}),
            "Spikes, `robust=True`": (X + 30 * (rng.random(shape) < 1e-3), {"robust": True}),
        }
        peer = best_time(lambda X=X: mne_multitaper(X), 5)
        for name, (data, options) in cases.items():
            ours = best_time(partial(skp.periodogram, data, **options))
            rows.setdefault(name, []).append(f"{ours / peer:.2g}")
    print_table(
        ["Signals with", "200 x 1024", "2 x 131072"],
        [[name, *cells] for name, cells in rows.items()],
    )


def night():
    with tempfile.TemporaryDirectory() as folder:
        X = np.memmap(Path(folder) / "night", np.float32, "w+", shape=(32, 8 * 3600 * 256))
        rng, hum = np.random.default_rng(0), np.cos(2 * np.pi * 50 / 256 * np.arange(X.shape[1]))
        for row in X:
            row[:] = signal.lfilter([1], [1, -0.97], rng.standard_normal(len(row))) + hum
        tracemalloc.start()
        start, result = time.perf_counter(), skp.periodogram(X, 256, fmax=40)
        seconds, (kept, peak) = time.perf_counter() - start, tracemalloc.get_traced_memory()
        tracemalloc.stop()
    sizes = f"{kept / MB:.0f} MB kept, {(peak - kept) / MB:.0f} MB working"
    print(f"{result.psd.shape}: {seconds:.0f} s, {sizes}")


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
    runs = {
        run.__name__: run for run in (peers, awkward, pipeline, steps, scale, cores, dask, night)
    }
    for name in sys.argv[1:] or runs:
        runs[name]()
