"""Batches, cores, memory maps and Dask all give the plain result."""

import subprocess
import sys
import tracemalloc

import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from simulate import decays, draw, humps, tone

import skperiodogram as skp


@pytest.fixture(params=["stationary", "transient"])
def case(request, rng):
    X = draw(humps, 512, 60, rng) if request.param == "stationary" else decays(rng, 60, 512)[0]
    return request.param, X


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("kind", [skp.RLSPeriodogram, skp.WindowSelectionCV])
def test_partial_fit_agrees_with_fit(kind, case):
    model, X = case
    X[7, 100:110] = np.nan
    whole, batched = kind(model=model).fit(X), kind(model=model)
    for batch in np.split(X, [1, 25]):
        batched.partial_fit(batch)
    assert_allclose(batched.weights_, whole.weights_, atol=1e-5)
    assert batched.log_marginal_likelihood_ == pytest.approx(whole.log_marginal_likelihood_)


def test_n_jobs_and_progress_change_nothing(rng, capsys):
    X = draw(humps, 4096, 150, rng)
    X[[3, 140]] += tone(0.3, 4096, rng, 5)
    serial, parallel = skp.periodogram(X), skp.periodogram(X, n_jobs=2, progress=True)
    # Workers run BLAS on fewer threads, which rounds differently.
    assert_allclose(parallel.psd, serial.psd, rtol=1e-4)
    assert_array_equal(parallel.lines.signal, serial.lines.signal)
    assert_allclose(parallel.lines.frequency, serial.lines.frequency, rtol=1e-6)
    assert_allclose(parallel.lines.power, serial.lines.power, rtol=1e-4)
    assert serial.lines.signal[serial.lines.power > 10].tolist() == [3, 140]
    assert "150/150" in capsys.readouterr().err


def test_a_memory_map_is_never_loaded_whole(tmp_path, rng):
    X = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.int16, (1500, 4, 4096))
    X[:] = 100 * decays(rng, 4, 4096, 300, real=True)[0]
    tracemalloc.start()
    features = skp.RLSPeriodogram(model="transient", bands={"all": (0, 1)}).fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert features.shape == (1500, 4)
    assert peak < X.size * 8 / 3


@pytest.mark.parametrize("chunks", [(7, 1, 512), (30, 2, 100)])
def test_dask_on_a_cluster(client, case, chunks):
    model, X = case
    X = X.reshape(30, 2, 512)
    lazy = da.from_array(X, chunks)
    fitted = skp.RLSPeriodogram(model=model, fmax=0.2).fit(lazy)
    assert fitted.alpha_ == pytest.approx(skp.RLSPeriodogram(model=model).fit(X).alpha_, rel=1e-5)
    for method in (fitted.predict, fitted.transform, fitted.score_samples):
        result = method(lazy)
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), method(X), rtol=1e-6)
    assert_allclose(skp.periodogram(lazy, model=model).psd, skp.periodogram(X, model=model).psd)


def test_dask_predict_reads_nothing_until_asked(client, rng):
    X = draw(humps, 64, 4, rng)
    broken = da.from_array(np.where(np.arange(4)[:, None] == 3, np.inf, X), (2, 64))
    result = skp.RLSPeriodogram().fit(X).predict(broken)
    assert np.isfinite(result[:2].compute()).all()
    with pytest.raises(ValueError, match="infinity"):
        result.compute()


def test_optional_packages_are_optional():
    program = """
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in ("matplotlib", "pandas", "polars", "dask", "tqdm"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
import skperiodogram
skperiodogram.periodogram([1, 3, 2, 5]).plot()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "Plotting needs matplotlib: run `pip install matplotlib`" in result.stderr


def test_many_lines_do_not_swell_the_memory(rng):
    comb = sum(tone(0.0047 * k, 2048, rng) for k in range(3, 103))
    X = comb + 0.1 * rng.standard_normal((200, 2048))
    tracemalloc.start()
    lines = skp.periodogram(X).lines
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(lines) >= 200 * 100
    assert peak < 100e6


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_every_joblib_backend(backend, rng):
    X = decays(rng, 20, 2**14, 1000)[0]
    with joblib.parallel_backend(backend):
        parallel = skp.periodogram(X, model="transient", n_jobs=2)
    assert_allclose(parallel.psd, skp.periodogram(X, model="transient").psd, rtol=1e-6)


def test_errors_count_rows_from_the_first_of_the_input(rng):
    X = rng.standard_normal((10, 4, 32))
    fitted = skp.RLSPeriodogram().fit(X)
    X[7, 3, 5] = np.inf
    lazy = da.from_array(X, (3, 2, 32))
    for call in (
        lambda: skp.RLSPeriodogram().fit(lazy),
        fitted.transform(lazy).compute,
        lambda: skp.periodogram(lazy),
        lambda: skp.periodogram(X, average=True),
    ):
        with pytest.raises(ValueError, match="Signal 31 contains infinity"):
            call()
