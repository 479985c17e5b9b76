"""The package's map, as docs/contributing.md draws it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skperiodogram as skp
from skperiodogram._models import MODELS
from skperiodogram._models.base import Model
from skperiodogram._models.estimate import Estimate, blank_details

LAYERS = (
    "plotting metrics _api _results _models _stages _inference _io windows exceptions _numerics"
)
STAGES = ["fourier", "lines", "smoothing", "artefacts"]
ROOT = Path(skp.__file__).parent


def test_imports_point_down_and_models_and_stages_keep_apart():
    layers, n_checked = LAYERS.split(), 0
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        here = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = "." * node.level + (node.module or node.names[0].name)
                there = resolve_name(name, ".".join(("root", *here[:-1]))).split(".")[1:]
                assert layers.index(there[0]) >= layers.index(here[0]), (here, there)
                if here[0] == there[0] == "_models" and ROOT.joinpath(*there[:2]).is_dir():
                    assert here[1] in (there[1], "__init__"), (here, there)
                if there[0] == "_stages" and there[1] in STAGES and here[:2] != tuple(there[:2]):
                    assert len(there) == 2, f"{here} goes past the interface of {there[1]}"
                    if here[0] == "_stages" and here[1] in STAGES:
                        assert STAGES.index(there[1]) < STAGES.index(here[1]), (here, there)
                n_checked += 1
    assert n_checked > 100


class Flat(Model):
    def estimate(self, block, tuning, grid, *, detailed):
        psd = np.outer(block.values.var(axis=1), np.full(grid.size, grid.density_scale))
        return Estimate(psd, details=blank_details(*psd.shape) if detailed else {})

    def scores(self, block, tuning):
        return -np.log(block.values.var(axis=1))


def test_a_model_is_one_class_and_one_table_entry(monkeypatch, rng):
    monkeypatch.setitem(MODELS, "flat", Flat)
    X = rng.standard_normal((3, 32))
    assert_allclose(skp.periodogram(X, model="flat").band_power(0, 1), X.var(axis=1))
    for kind in (skp.RLSPeriodogram, skp.WindowSelectionCV):
        model = kind(model="flat").fit(X)
        assert_allclose(model.transform(X)[:, 5], 2 * X.var(axis=1))
        assert model.score(X[:1]) == pytest.approx(-np.log(X[0].var()))
        assert not hasattr(model, "denoise")
