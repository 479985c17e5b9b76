"""The table of models. Each has a folder, whose ``__init__`` reads as the method's steps."""

from typing import get_args

from .._numerics.checks import check_option
from .._numerics.typing import Tune
from .base import Model
from .options import Options
from .population import LearnedModel, SharedModel
from .sparse import SparseModel
from .stationary import StationaryModel
from .transient import TransientModel

MODELS: dict[str, type[Model]] = {
    "stationary": StationaryModel,
    "transient": TransientModel,
    "sparse": SparseModel,
}


def make_model(options: Options, n_times: int, is_complex: bool) -> Model:
    """Check the options against the signals, and return the model that they describe."""
    check_option("model", options.model, MODELS)
    kind = MODELS[options.model]
    for owner, other in MODELS.items():
        for name in set(other.own_options) - set(kind.own_options):
            if (value := getattr(options, name)) != getattr(Options, name):
                raise ValueError(
                    f"{name}={value!r} needs model={owner!r}. With model={options.model!r}, leave "
                    "it out, and slice the signals or mark the samples to skip with NaN."
                )
    model = kind(options.resolved(n_times, kind.default_detrend(is_complex)), is_complex)
    model.check_length(n_times)
    return model


def tuned_model(options: Options, is_complex: bool, tune: str, shape: tuple[int, ...]) -> Model:
    """Return the model of checked `options` that can be tuned so, on entries of this `shape`."""
    check_option("tune", tune, get_args(Tune))
    if options.model == "stationary":
        kind = LearnedModel if tune == "learned" else SharedModel
        return kind(options, is_complex, shape, shares=tune != "per_signal")
    if tune == "learned":
        raise ValueError(
            f"tune='learned' needs model='stationary'. With model={options.model!r}, use "
            "tune='shared' or 'per_signal'."
        )
    return MODELS[options.model](options, is_complex)
