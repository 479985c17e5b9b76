"""What each stage and tuned constant of the stationary model earns: the harm of doing without it.

python benchmarks/constants.py [NAME ...]  # about three minutes for all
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
    "drift._DOMINANCE": np.inf,
    "whitening.RAMP": 0,
    "whitening._CONTRAST": np.inf,
    "whitening._LEAK_MARGIN": 1,
    "whitening._HARMFUL_LEAK": 0,
    "periodogram._SHARP_NOTCH": np.inf,
    "periodogram._CLEAR_PEAK": 0,
    "periodogram._LOUD_END": np.inf,
    "periodogram._END_DEPTH": 0,
    "noise._SIGMAS": 1e3,
    "noise._FLATTENING": 10**5,
    "noise._NARROWEST_BAND": 10**9,
    "noise._BROAD_LAGS": 10**9,
    "cepstrum._PILOT_SPANS": (1, 1),
    "whittle._LINEAR_RANGE": 1e9,
    "ladder._FINEST_SIDE_WEIGHT": 0,
    "ladder._STRETCH": 1,
    "ladder._COARSE_ODDS": 0,
    "ladder._WINDOW_SAY": 0,
    "ladder._ORIGIN_SAY": 0,
    "smoothing._BASELINE_COST": 1,
    "smoothing._WINDOW_COST": 0,
    "smoothing._LADDER_TEMPERATURE": 1,
    "smoothing._MISFIT": 1,
    "smoothing._DISCOUNT": 0,
    "peaks._PROMINENCE": np.inf,
    "peaks._LENIENCY": 1,
    "surroundings._TRUSTED_SPAN": np.inf,
    "surroundings._EDGE_CONTRAST": np.inf,
    "surroundings._SIGMAS": np.inf,
    "significance._SHOULDER_WEIGHT": 1e-9,
    "lines._MAX_ROUNDS": 1,
    "wandering._NARROW": 0,
    "wandering.WIDEST": 0.002,
    "wandering._SKIRT": 3,
    "artefacts._LEAST_CONTRAST": 1,
    "artefacts._WAXING_SIGMAS": 0,
    "artefacts._PASSES": 1,
    "artefacts._LONGEST_TAIL": 0,
    "numerics.autoregression._LOG_ORDER_COST": 0,
    "numerics.whitening._TAP_COST": 2,
    "numerics.power._PARAMETERS_PER_BAND": 1e9,
    "numerics.power._PARAMETERS_PER_BEND": 0,
}


def steady():
    rng, figures = np.random.default_rng(0), {}
    for n, rows in ((256, 100), (2048, 24)):
        for name, density in SPECTRA.items():
            result = skp.periodogram(simulate(density, rows, n, rng))
            truth = 2 * density(result.freqs)
            figures[f"Log error, {name}, {n}"] = squared_db_error(result.psd, truth)
            figures[f"Power error, {name}, {n}"] = np.mean((result.psd**0.5 - truth**0.5) ** 2)
            figures[f"95 % interval covers, {name}, {n} (%)"] = unsteady.covered(
                result.interval(), truth
            )
    return figures


def figures_without(name):
    # It holds some of the constants.
    import_module("skperiodogram._models.stationary.ladder")._rungs.cache_clear()
    if name is None:
        return steady() | unsteady.measure()
    path = f"_{name}" if name.startswith("numerics.") else f"_models.stationary.{name}"
    with patch(f"skperiodogram.{path}", WITHOUT[name]), np.errstate(all="ignore"):
        return figures_without(None)


def harm(name, before, after):
    """Return a relative loss; rates count by points, and errors in dB above a tenth of one."""
    if "covers" in name:
        return (abs(after - 95) - abs(before - 95)) / 100
    if "(%)" in name:
        return (before - after if "listed" in name else after - before) / 100
    slack = 0.1 if "(dB)" in name else 0
    return (after + slack) / (before + slack) - 1


if __name__ == "__main__":
    names = [name for name in WITHOUT if not sys.argv[1:] or name in sys.argv[1:]]
    base, *results = Parallel(-1)(delayed(figures_without)(name) for name in [None, *names])
    rows = []
    for name, figures in zip(names, results, strict=True):
        worst = max(base, key=lambda case: harm(case, base[case], figures[case]))
        rows.append(
            [f"`{name}`", WITHOUT[name], worst, f"{base[worst]:.3g}", f"{figures[worst]:.3g}"]
        )
    print_table(["Constant", "Set to", "What suffers most", "With", "Without"], rows)
