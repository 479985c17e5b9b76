import numpy as np
import pytest
from scipy import signal
from simulate import RED, db_error, draw, humps, rhythm

import skperiodogram as skp
from skperiodogram._numerics.axis import Axis
from skperiodogram._stages.fourier import measure_noise, periodogram_of, whiten
from skperiodogram._stages.smoothing import cepstrum, ladder


@pytest.mark.parametrize("density", [RED, rhythm, humps])
def test_the_ladder_on_shrinking_grids_follows_one_weighed_bin_by_bin(density, rng):
    x, axis = draw(density, 2048, 8, rng)[:, None], Axis(1024, False)
    white = whiten(x, None)
    data = cepstrum(axis, periodogram_of(white, x, None), measure_noise(white), 1, prewhiten=False)
    weights = (1 / (1 + (np.arange(1024) / 30) ** 2)).astype(np.float32)
    start, coefficients = ladder.first_rungs(data, weights)
    reference = start
    fast = ladder.last_rungs(data, start, coefficients, weights)[0].log_psd
    for rung in ladder._rungs(axis, False)[2:]:
        padded = {name: np.resize(getattr(rung, name), 1024) for name in ("window", "band")}
        for values in padded.values():
            values[len(rung.window) :] = 0
        reference = reference.step(
            data, ladder._Rung(**{**vars(rung), **padded}), coefficients, weights
        )
    # Far below the estimate's own error, which is above 0.1.
    assert np.std(fast - reference.built, axis=1).mean() < 0.04


def test_a_rippling_stop_band_leaves_the_pass_band_smooth(rng):
    X = signal.lfilter(signal.firwin(101, 0.36), 1, draw(RED, 2600, 12, rng))[:, 100:]
    errors = []
    for freqs, psd in (skp.periodogram(X), signal.welch(X, nperseg=250)):
        band = (freqs > 0.02) & (freqs < 0.14)
        errors.append(db_error(psd[:, band], 2 * RED(freqs[band])))
    assert errors[0] < 1.1 * errors[1]
