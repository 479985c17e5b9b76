"""What each stage and tuned constant of the stationary model earns: the harm of doing without it.

python benchmarks/constants.py [NAME ...]  # about ten minutes for all
"""

import sys
from importlib import import_module
from unittest.mock import patch

import numpy as np
import unsteady
from common import print_table, simulate, squared_db_error
from joblib import Parallel, delayed
from spectra import SPECTRA

import skperiodogram as skp

# The value that switches each one off, or else a plainly different one.
WITHOUT = {
    "fourier.trend._DOMINANCE": np.inf,
    "fourier.ramps.RAMP": 0,
    "fourier.leakage._CONTRAST": np.inf,
    "fourier.leakage._LEAK_MARGIN": 1,
    "fourier.leakage._HARMFUL_LEAK": 0,
    "fourier.periodogram._SHARP_NOTCH": np.inf,
    "fourier.periodogram._CLEAR_PEAK": 0,
    "fourier.periodogram._LOUD_END": np.inf,
    "fourier.periodogram._END_DEPTH": 0,
    "fourier.noise._SIGMAS": 1e3,
    "fourier.noise._FLATTENING": 10**5,
    "fourier.noise._NARROWEST_BAND": 10**9,
    "fourier.noise._BROAD_LAGS": 10**9,
    "smoothing.cepstrum._PILOT_SPANS": (1, 1),
    "smoothing.whittle._LINEAR_RANGE": 1e9,
    "smoothing.ladder._FINEST_SIDE_WEIGHT": 0,
    "smoothing.ladder._STRETCH": 1,
    "smoothing.ladder._COARSE_ODDS": 0,
    "smoothing.ladder._WINDOW_SAY": 0,
    "smoothing.ladder._ORIGIN_SAY": 0,
    "smoothing.averaging._BASELINE_COST": 1,
    "smoothing.averaging._WINDOW_COST": 0,
    "smoothing.averaging._MISFIT": 1,
    "smoothing.averaging._DISCOUNT": 0,
    "smoothing.weak_tones._FEWEST_BINS": np.inf,
    "smoothing.combs._SIGMAS": (98, 99),
    "tones.crowds._EVIDENCE": np.inf,
    "tones.proposal._PROMINENCE": np.inf,
    "tones.proposal._LENIENCY": 1,
    "tones.surroundings._TRUSTED_SPAN": np.inf,
    "tones.surroundings._EDGE_CONTRAST": np.inf,
    "tones.surroundings._SIGMAS": np.inf,
    "tones.significance._SHOULDER_WEIGHT": 1e-9,
    "tones.search._MAX_ROUNDS": 1,
    "tones.search._SURE": 0,
    "tones.envelopes._UNSTEADINESS": 0,
    "tones.envelopes._RAMP": 0.5,
    "tones.wandering.NARROW": 0,
    "tones.wandering.WIDEST": 0.002,
    "tones.wandering._SKIRT": 3,
    "tones.riders._IN_SKIRT": 0,
    "artefacts.loudness._LEAST_CONTRAST": 1,
    "artefacts.loudness._WAXING_SIGMAS": 0,
    "artefacts.detection._PASSES": 1,
    "artefacts.detection._LONGEST_TAIL": 0,
    "numerics.autoregression._LOG_ORDER_COST": 0,
    "fourier.prewhitening._TAP_COST": 2,
    "smoothing.power._PARAMETERS_PER_BAND": 1e9,
}


def steady():
    rng, figures = np.random.default_rng(0), {}
    for n, rows in ((256, 100), (2048, 24)):
        for name, density in SPECTRA.items():
            result = skp.periodogram(simulate(density, rows, n, rng))
            truth = 2 * density(result.freqs)
            figures[f"Squared error in dB: {name}, {n} samples"] = squared_db_error(
                result.psd, truth
            )
            figures[f"Squared error of the root PSD: {name}, {n} samples"] = np.mean(
                (result.psd**0.5 - truth**0.5) ** 2
            )
            figures[f"Coverage of the 95 % interval: {name}, {n} samples (%)"] = unsteady.covered(
                result.interval(), truth
            )
    return figures


def figures_without(name):
    # It holds some of the constants.
    import_module("skperiodogram._stages.smoothing.ladder")._rungs.cache_clear()
    if name is None:
        return steady() | unsteady.measure()
    path = f"_{name}" if name.startswith("numerics.") else f"_stages.{name}"
    with patch(f"skperiodogram.{path}", WITHOUT[name]), np.errstate(all="ignore"):
        return figures_without(None)


def harm(name, before, after):
    """Return a relative loss; rates count by points, and errors in dB above a tenth of one."""
    if "overage" in name:
        return (abs(after - 95) - abs(before - 95)) / 100
    if "(%)" in name:
        return (before - after if "are listed" in name else after - before) / 100
    slack = 0.1 if "(dB)" in name else 0
    return (after + slack) / (before + slack) - 1


if __name__ == "__main__":
    names = [name for name in WITHOUT if not sys.argv[1:] or name in sys.argv[1:]]
    base, *results = Parallel(-1)(delayed(figures_without)(name) for name in [None, *names])
    rows = []
    for name, figures in zip(names, results, strict=True):
        worst = max(base, key=lambda case: harm(case, base[case], figures[case]))
        module, _, constant = name.rpartition(".")
        change = f"{base[worst]:.3g} → {figures[worst]:.3g}"
        rows.append([f"`{module}` `{constant}`", worst, change])
    print_table(["Module and constant", "What suffers most", "With → without"], rows)
