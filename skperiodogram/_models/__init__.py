"""The table of models. Each has a folder, whose ``__init__`` reads as the method's steps."""

from .._numerics.checks import check_option
from .base import Model
from .options import Options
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
