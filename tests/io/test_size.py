"""Cost grows no faster than the job. What is counted is work and memory, never time."""

import tracemalloc

import dask
import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import RED, alone, decays, draw, tone
from sklearn.model_selection import LeaveOneOut

import skperiodogram as skp
from skperiodogram._io import arrays
from skperiodogram._models import log_spectrum, stationary
from skperiodogram._models.sparse import significance
from skperiodogram._stages.fourier import filtered


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *args, **more: calls.append(args) or function(*args, **more)
    )
    return calls


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_dask_chunk_is_computed_once(is_large, n_jobs, rng, monkeypatch):
    X, reads = rng.standard_normal((2, 12, 2, 64)), []
    monkeypatch.setattr(stationary.StationaryModel, "block_samples", 5 * 64)
    monkeypatch.setattr(arrays, "_LOADED_BYTES", X.nbytes // (1 + is_large))
    chunks = [dask.delayed(lambda k: reads.append(k) or X[k])(k) for k in range(2)]
    lazy = dask.array.concatenate(
        [dask.array.from_delayed(each, X.shape[1:], float) for each in chunks]
    )
    with dask.config.set(scheduler="sync"):
        result = alone(lazy, n_jobs=n_jobs)
    assert sorted(reads) == [0, 1]
    assert_allclose(result.psd, alone(np.concatenate(X)).psd, rtol=1e-4)


@pytest.mark.parametrize("model", ["stationary", "transient"])
def test_leaving_one_out(model, rng):
    X = decays(rng, rows=400, n=256)[0] if model == "transient" else rng.standard_normal((400, 256))
    search = skp.WindowSelectionCV(["cauchy"], [1e-5, 1e-4], LeaveOneOut(), model=model)
    assert peak_megabytes(lambda: search.fit(X)) < 80
    splits = [search.cv_results_[f"split{row}_test_score"][search.best_index_] for row in range(20)]
    own = search.score_samples(X[:20])
    assert_allclose(splits, own, atol=own.std() / 5)


def test_a_ragged_list_is_never_padded_whole(rng):
    rows = [rng.standard_normal(2**17), *rng.standard_normal((150, 40))]
    assert peak_megabytes(lambda: skp.RLSPeriodogram(model="transient", alpha=0).fit(rows)) < 80


def test_ragged_epochs_with_channels(rng):
    epochs = [rng.standard_normal((2, n)) for n in (64, 100, 80)]
    padded = np.array(
        [
            np.pad(each, ((0, 0), (0, 100 - each.shape[1])), constant_values=np.nan)
            for each in epochs
        ]
    )
    for average in (False, True):
        assert_array_equal(
            *(skp.periodogram(each, average=average).psd for each in (epochs, padded))
        )


def test_coloured_noise_is_not_fitted_line_by_line(rng, monkeypatch):
    x, fits = (
        signal.lfilter([1], [1, -0.9], rng.standard_normal(600)),
        count_calls(monkeypatch, significance, "fit_sinusoids"),
    )
    with pytest.warns(skp.exceptions.ModelMismatchWarning):
        result = skp.periodogram(x, model="sparse")
    assert not fits
    assert result.band_power(0, 1) == pytest.approx(x.var(), rel=0.05)


def test_a_dense_comb_is_still_resolved(rng):
    freqs = 0.02 + 0.0113 * np.arange(40)
    x = tone(freqs[:, None], 1000, rng, rows=40).sum(axis=0) + 0.1 * rng.standard_normal(1000)
    assert_allclose(skp.periodogram(x, model="sparse").lines.frequency, freqs, atol=2e-5)


@pytest.mark.parametrize("tune", ["per_signal", "shared", "learned"])
def test_band_powers_need_neither_lines_nor_smoothing(tune, rng, monkeypatch):
    monkeypatch.setattr(log_spectrum, "find_lines", None)
    monkeypatch.setattr(log_spectrum, "smooth", None)
    X = rng.standard_normal((20, 256)) + tone(0.3, 256, rng, 10, 20)
    model = skp.RLSPeriodogram(tune=tune, bands={"tone": (0.25, 0.35)})
    assert_allclose(model.fit_transform(X), 50, rtol=0.1)


def test_a_fit_on_other_rows_is_not_taken_for_the_transforms(rng):
    class Reversed(skp.RLSPeriodogram):
        def fit(self, X, y=None):
            return super().fit(X[::-1])

    X = draw(RED, 128, 6, rng)
    assert_allclose(Reversed().fit_transform(X), Reversed().fit(X).transform(X), rtol=1e-4)


def test_a_long_record_takes_ten_times_its_memory(rng):
    x = draw(RED, 2**20, 1, rng)[0]
    skp.periodogram(x)
    assert peak_megabytes(lambda: skp.periodogram(x)) < 10 * x.nbytes / 1e6


@pytest.mark.parametrize("n_times", [300, 5001])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_quick_filters_are_scipys(n_times, unit, rng):
    x, taps = unit * rng.standard_normal((2, 3, n_times)), rng.standard_normal((2, 9)) + unit
    for row, own, result in zip(x, taps, filtered(x, taps), strict=True):
        assert_allclose(result[:, 8:], signal.lfilter(own, 1, row)[:, 8:], atol=1e-10)
