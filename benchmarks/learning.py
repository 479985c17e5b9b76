"""What tune="learned" gains: in error on simulated epochs, and in classification.

    python benchmarks/learning.py [error] [classes] [SET.npz[:n_times] ...]

A set has the arrays ``x`` and ``y``, and ``run`` if it is to be split by run.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from aeon.datasets import load_classification
from common import alone, print_table, simulate, squared_db_error
from mne.time_frequency import psd_array_multitaper
from scipy import fft, signal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skperiodogram as skp

AEON = "ACSF1", "ArrowHead", "BasicMotions", "GunPoint", "OSULeaf"


def epochs(count, n_times, rng, centre=11.0, height=8.0, slope=1.2):
    """EEG-like epochs at 100 Hz, whose level, slope, rhythm and its frequency vary."""
    signals, truths = [], []
    for a, b, c, d in rng.standard_normal((count, 4)):

        def density(f, a=a, b=b, c=c, d=d):
            rhythm = height * np.exp(0.6 * c - 0.5 * ((100 * f - centre - 0.5 * d) / 1.2) ** 2)
            return np.exp(0.5 * a) * (1 + rhythm) / (1 + 100 * f) ** (slope + 0.1 * b)

        signals.append(simulate(density, 1, n_times, rng)[0])
        truths.append(2 * density(fft.rfftfreq(n_times)))
    return np.array(signals), np.array(truths)[:, 1:-1]


def trial(count, n_times, rng, change):
    """Train once. Return our error, that of each epoch alone, and the intervals' coverage."""
    train, (X, truth) = epochs(count, n_times, rng)[0], epochs(50, n_times, rng, **change)
    result = skp.RLSPeriodogram(tune="learned").fit(train).spectrum(X)
    ours, own, low, high = (
        each[:, 1:-1] for each in (result.psd, alone(X).psd, *result.interval())
    )
    covered = np.mean((low < truth) & (truth < high))
    return squared_db_error(ours, truth), squared_db_error(own, truth), covered


def error():
    rng, rows = np.random.default_rng(0), []
    cases = [(f"{count} training epochs", count, {}) for count in (2, 10, 30, 100, 1000)] + [
        ("300, then a rhythm 2 Hz higher", 300, {"centre": 13}),
        ("300, then no rhythm", 300, {"height": 0}),
        ("300, then a steeper slope", 300, {"slope": 2}),
    ]
    for name, count, change in cases:
        cells = []
        for n_times in (100, 400):
            ours, own, covered = np.mean(
                [trial(count, n_times, rng, change) for _ in range(20)], axis=0
            )
            cells.append(f"{ours / own:.2f}, {covered:.0%}")
        rows.append([name, *cells])
    print_table(["Case", "1 s", "4 s"], rows)


def accuracy(spectra, X, y, splits):
    scores = []
    for train, test in splits:
        features = np.log(clone(spectra).fit(X[train]).transform(X).reshape(len(X), -1))
        model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=10_000))
        scores.append(model.fit(features[train], y[train]).score(features[test], y[test]))
    return 100 * np.mean(scores)


def compare(name, X, y, runs=None):
    folds = StratifiedKFold(shuffle=True, random_state=0).split(X, y)
    splits = list(folds if runs is None else LeaveOneGroupOut().split(X, y, runs))
    lengths = {min(2**power, X.shape[-1]) for power in range(4, 12)}
    groups = [
        [skp.RLSPeriodogram(tune="learned")],
        [skp.RLSPeriodogram()],
        [FunctionTransformer(lambda X, m=m: signal.welch(X, nperseg=m)[1]) for m in lengths],
        [FunctionTransformer(lambda X: psd_array_multitaper(X, 1.0, verbose=False)[0])],
    ]
    best = (max(accuracy(each, X, y, splits) for each in group) for group in groups)
    return [f"{name}, {X.shape[-1]}", *(f"{score:.1f}" for score in best)]


def from_file(argument):
    path, _, length = argument.partition(":")
    data = np.load(path)
    X = data["x"][..., : int(length) if length else None].astype(float)
    return compare(Path(path).stem, X, data["y"], data.get("run"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
    asked = sys.argv[1:] or ["error", "classes"]
    if "error" in asked:
        error()
    rows = [from_file(each) for each in asked if ".npz" in each]
    if "classes" in asked:
        rows += [compare(name, *load_classification(name)) for name in AEON]
    if rows:
        print_table(["Set, samples", "Learned", "Shared", "Best Welch", "MNE multitaper"], rows)
