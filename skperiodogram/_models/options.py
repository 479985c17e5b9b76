"""The options that reach a model. Each is declared here once, with its check and its help."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .._io.grid import check_n_fft
from .._numerics.checks import check_count, check_positive, check_probability, check_switch
from .._numerics.typing import Origin


def _check_detrend(name: str, value: Any) -> str | None:
    if value is None or value is False:
        return None
    if not isinstance(value, str) or value not in ("auto", "constant", "linear"):
        raise ValueError(f"{name} must be 'auto', 'constant', 'linear' or False; got {value!r}.")
    return value


def _check_origin(name: str, value: Any) -> Origin:
    if isinstance(value, str) and value == "auto":
        return "auto"
    return check_positive(name, value, or_zero=True, hint=" of samples, or 'auto'")


def _check_n_fft(name: str, value: Any) -> int | None:
    return None if value is None else check_count(name, value)


def _option(default: Any, check: Callable[[str, Any], Any], kind: str, text: str) -> Any:
    return field(default=default, metadata={"check": check, "kind": kind, "text": text})


@dataclass(frozen=True)
class Options:
    """Every public signature repeats these names and defaults, as scikit-learn requires."""

    model: str = _option(
        "stationary",
        # The table of models checks it.
        lambda name, value: value,
        '{"stationary", "transient", "sparse"}',
        """``"stationary"`` smooths the log spectrum of a steady signal. ``"transient"`` apodizes a
        signal that starts at sample 0 and decays. ``"sparse"`` resolves a few sinusoids in white
        noise, in at most 4096 samples; it has no use for a window or ``alpha``.""",
    )
    n_fft: int = _option(
        None,
        _check_n_fft,
        "int or None",
        """The frequencies are those of an FFT of this length; by default the signals' own. More
        pads with zeros. Less gives mean densities on that coarser grid, as small as Welch's
        result, from the same analysis of all the samples.""",
    )
    detrend: str | None = _option(
        "auto",
        _check_detrend,
        '{"auto", "constant", "linear"} or False',
        """What to remove first. ``"auto"`` is the mean, except in the transient model and for
        complex signals in the sparse one, where it is nothing.""",
    )
    origin: float | str = _option(
        0,
        _check_origin,
        'float or "auto"',
        """Transient model: the sample, rounded up, at which the signal and the window start.
        ``"auto"`` finds it for each signal.""",
    )
    prewhiten: bool = _option(
        True,
        check_switch,
        "bool",
        """Stationary model: filter out the first lag's correlation before the transform, and where
        ``alpha`` is chosen band by band, let an autoregression compete for the shape.""",
    )
    lines: bool = _option(
        True,
        check_switch,
        "bool",
        "List the sinusoids. In the stationary model that changes no curve.",
    )
    adaptive: bool = _option(
        True,
        check_switch,
        "bool",
        """Stationary model: with ``alpha="ml"``, choose it in each band of frequencies, not once
        for all. A number for ``alpha`` is obeyed at every frequency either way.""",
    )
    false_alarm_rate: float = _option(
        0.02,
        check_probability,
        "float",
        "The probability that a signal without any line is given one.",
    )
    robust: bool = _option(
        False,
        check_switch,
        "bool",
        """Stationary model: leave out spikes, bursts, blinks, dropouts and bad epochs.
        ``Spectrum.set_aside`` lists them.""",
    )

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the options out of a function's or an estimator's `arguments`, and check them."""
        return cls(
            **{
                each.name: each.metadata["check"](each.name, arguments.get(each.name, each.default))
                for each in fields(cls)
            }
        )

    def resolved(self, n_times: int, default_detrend: str | None) -> "Options":
        """Settle what depends on the signals and on the model."""
        if not isinstance(self.origin, str) and self.origin > n_times - 2:
            raise ValueError(
                f"origin must be 'auto' or a number of samples from 0 to {n_times - 2}; got "
                f"{self.origin:g}."
            )
        detrend = default_detrend if self.detrend == "auto" else self.detrend
        return replace(self, n_fft=check_n_fft(self.n_fft, n_times), detrend=detrend)

    @property
    def line_rate(self) -> float | None:
        """The false-alarm rate, or None when lines are not looked for."""
        return self.false_alarm_rate if self.lines else None
