"""The models, one to a file."""

from typing import Any

from .._checks import check_option, check_probability, check_switch, is_number
from .._grid import check_n_fft
from .._input import Signals
from .._typing import Detrend, Origin
from .base import Model, Settings
from .sparse import Sparse
from .stationary import Stationary
from .transient import Transient

_MODELS: dict[str, type[Model]] = {model.name: model for model in (Stationary, Transient, Sparse)}


def _check_detrend(detrend: Any, default: str | None) -> str | None:
    if detrend is None or detrend is False:
        return None
    if not isinstance(detrend, str) or detrend not in ("auto", "constant", "linear"):
        raise ValueError(f"detrend must be 'auto', 'constant', 'linear' or False; got {detrend!r}.")
    return default if detrend == "auto" else detrend


def _check_origin(origin: Any, model: str, n_times: int) -> None:
    automatic = isinstance(origin, str) and origin == "auto"
    if not automatic and not (is_number(origin) and 0 <= origin <= n_times - 2):
        raise ValueError(
            f"origin must be 'auto' or a number of samples from 0 to {n_times - 2}; got {origin!r}."
        )
    if origin != 0 and model != "transient":
        raise ValueError(
            f"origin={origin!r} needs model='transient'; with model={model!r}, slice the signals."
        )


def make_model(
    signals: Signals,
    *,
    model: str,
    n_fft: int | None,
    detrend: Detrend,
    origin: Origin,
    prewhiten: bool,
    lines: bool,
    adaptive: bool,
    false_alarm_rate: float,
) -> Model:
    """Check the options against the signals, and return the model that they describe."""
    check_option("model", model, _MODELS)
    kind = _MODELS[model]
    _check_origin(origin, model, signals.n_times)
    rate = check_probability("false_alarm_rate", false_alarm_rate)
    settings = Settings(
        n_fft=check_n_fft(n_fft, signals),
        is_complex=signals.is_complex,
        detrend=_check_detrend(detrend, kind.default_detrend(signals.is_complex)),
        origin=origin,
        prewhiten=check_switch("prewhiten", prewhiten),
        adaptive=check_switch("adaptive", adaptive),
        false_alarm_rate=rate if check_switch("lines", lines) else None,
    )
    kind.check_length(signals.n_times)
    return kind(settings)
