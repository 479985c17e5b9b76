"""The fit in a cell, against dense algebra on its bins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from simulate import noise

from skperiodogram._models.transfer import cells
from skperiodogram._models.transfer.priors import Prior
from skperiodogram._models.transfer.spectra import Spectra
from skperiodogram._models.transfer.sums import sums_by_width
from skperiodogram._numerics.nodes import gathered, in_blocks, pair_positions, positions, scattered


@given(st.integers(0, 31), st.integers(65, 128), st.integers(0, 99))
def test_nodes_stand_for_their_bins(degree, n_bins, seed):
    polynomial = np.polynomial.Chebyshev.basis(degree, domain=(0, 1))
    weights = np.random.default_rng(seed).standard_normal(n_bins)
    at_bins = polynomial((np.arange(n_bins) + 0.5) / 128)
    at_nodes = polynomial(positions(128))
    moved = gathered(gathered(in_blocks(weights, 32), 64), 128)
    assert moved[0] @ at_nodes == pytest.approx(weights @ at_bins, abs=1e-9)
    values = scattered(scattered(at_nodes[None], 128, 2), 64, 4)
    assert_allclose(values.ravel()[:n_bins], at_bins, atol=1e-9)


def test_a_cell_is_a_gaussian_process(rng, monkeypatch):
    """Two inputs and two repeats; the grid has one height of each prior beside zero."""
    monkeypatch.setattr(cells, "_RESPONSE_HEIGHTS", np.array([0, 50.0]))
    monkeypatch.setattr(cells, "_TRANSIENT_HEIGHTS", np.array([0, 20.0]))
    monkeypatch.setattr(cells, "_USUAL_GAIN", np.inf)
    x = noise(rng, True, 2, 2, 400)
    y = noise(rng, True, 1, 2, 400) + 0.15 * x[:1]
    sums = sums_by_width(Spectra(x, y, x, 798, False, True))[64].at(np.array([3]))

    def prior_at(places):
        return Prior(np.vander(places - 0.3j, 3), np.vander(places + 0.2j, 2))

    evidence, moments = cells._under(prior_at(pair_positions(64)), sums)

    x, y = x[..., 128:256], y[0, :, 128:256].ravel()
    basis, transient = prior_at((np.arange(128) + 0.5) / 128)
    design = np.hstack([np.vstack(each[:, :, None] * basis) for each in x])
    ends = np.kron(np.eye(2), transient @ transient.conj().T) / 128
    first = np.hstack([prior_at(pair_positions(64)).response, np.zeros((64, 3))])
    logs, means, squares = [], [], []
    for height, odds in ((0, 0.25), (100 / np.sum(np.abs(x) ** 2), 0.75)):
        for other in (0, 20):
            covariance = np.eye(256) + height * design @ design.conj().T + other * ends
            weighted = np.linalg.solve(covariance, np.column_stack([y, design]))
            misfit = np.vdot(y, weighted[:, 0]).real
            logs.append(np.log(odds / 2) - np.linalg.slogdet(covariance)[1] - 256 * np.log(misfit))
            means.append(height * first @ design.conj().T @ weighted[:, 0])
            doubt = height * np.eye(6) - height**2 * design.conj().T @ weighted[:, 1:]
            variance = misfit / 255 * np.diag(first @ doubt @ first.conj().T).real
            squares.append(variance + np.abs(means[-1]) ** 2)
    expected = special.logsumexp(logs) + special.gammaln(256) - np.log(cells._NOISE_RANGE)
    assert evidence.item() == pytest.approx(expected, abs=1e-6)
    assert_allclose(moments.response[0, 0, 0], special.softmax(logs) @ means, atol=1e-8)
    assert_allclose(moments.square[0, 0, 0], special.softmax(logs) @ squares, atol=1e-8)
