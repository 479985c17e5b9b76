"""The scorer that lets scikit-learn compare windows, wherever the estimator sits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import _safe_indexing

from .base import BasePeriodogram


def _score(estimator: Any, read: Callable[[], Any]) -> float | None:
    """Return None if `estimator` holds no periodogram; `read` computes its input when needed."""
    if isinstance(estimator, BasePeriodogram):
        return estimator.score(read())
    if hasattr(estimator, "best_estimator_"):
        return _score(estimator.best_estimator_, read)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            if (score := _score(step, read)) is not None:
                return score
            if hasattr(step, "transform"):
                read = partial(lambda step, read: step.transform(read()), step, read)
        return None
    scores = []
    if isinstance(estimator, FeatureUnion):
        scores = [_score(branch, read) for _, branch in estimator.transformer_list]
    elif isinstance(estimator, ColumnTransformer):
        scores = [
            _score(branch, partial(lambda at: _safe_indexing(read(), at, axis=1), columns))
            for _, branch, columns in estimator.transformers_
            if np.size(columns)
        ]
    found = [score for score in scores if score is not None]
    return sum(found) if found else None


def marginal_likelihood_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by log marginal likelihood; pass this function as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted :class:`RLSPeriodogram` or :class:`WindowSelectionCV`, or any nest of pipelines,
        unions, column transformers and searches that holds one. The steps after it play no part,
        and the scores of parallel branches add up.
    X : array-like
        The estimator's input.
    y : None
        Ignored.

    Returns
    -------
    float
        The mean over the signals; higher is better.
    """
    if (score := _score(estimator, lambda: X)) is None:
        raise TypeError(
            "marginal_likelihood_scorer needs an RLSPeriodogram, a WindowSelectionCV, or a "
            f"pipeline or union that holds one; got {estimator!r}."
        )
    return score
