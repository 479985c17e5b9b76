"""Parameter descriptions that the function and both estimators share."""

from collections.abc import Callable
from textwrap import indent
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SECTIONS = {
    "model": """\
model : {"stationary", "transient", "sparse"}, default="stationary"
    ``"stationary"`` smooths the log spectrum of a steady signal. ``"transient"`` apodizes a
    signal that starts at sample 0 and decays. ``"sparse"`` resolves a few sinusoids in white
    noise, in at most 4096 samples; it has no use for a window or ``alpha``.""",
    "options": """\
n_fft : int, optional
    Number of frequencies around the circle; at least the signals' length, the default.
detrend : {"auto", "constant", "linear"} or False, default="auto"
    What to remove first. ``"auto"`` is the mean, except in the transient model and for complex
    signals in the sparse one, where it is nothing.
origin : float or "auto", default=0
    Transient model: the sample, rounded up, at which the signal and the window start. ``"auto"``
    finds it for each signal.
prewhiten : bool, default=True
    Stationary model: smooth about an autoregressive fit where that is more likely.
lines : bool, default=True
    Find sinusoids, and keep them out of the smoothing.
adaptive : bool, default=True
    Stationary model: let the resolution depart from the window's where the data ask for it.
    With this, ``prewhiten`` and ``lines`` all off, the window is all that is left.
false_alarm_rate : float, default=0.02
    The probability that a signal without any line is given one.
n_jobs : int, optional
    Number of processes that share the signals, as in scikit-learn.
progress : bool, default=False
    Show a progress bar; needs tqdm.""",
    "features": """\
tune : {"shared", "per_signal"}, default="shared"
    Use the window learnt by ``fit`` for all signals, or let each signal choose its own.
fmin, fmax : float, optional
    The range of frequencies that ``transform`` keeps.
bands : dict, optional
    Make ``transform`` return band powers, such as ``{"alpha": (8, 12)}``.
relative : bool, default=False
    Make ``transform`` divide by the power between ``fmin`` and ``fmax``.
db : bool, default=False
    Make ``transform`` return decibels.""",
    "attributes": """\
window_ : WindowPrior
    The prior, with all its shape parameters set.
alpha_ : float
    Its regularisation; 0 for a transient that does not decay.
weights_ : ndarray
    The window: over the samples in the transient model, over the cepstrum in the stationary one.
freqs_ : ndarray
    The frequencies of ``predict``.
log_marginal_likelihood_ : float
    Of `window_` and `alpha_`, as a mean over the training signals. NaN in the sparse model, where
    signals share nothing.
noise_variance_ : float
    Transient model only: the mean over the training signals.
n_features_in_ : int
    Size of the input's second axis: the samples, or the channels of 3-D input.
feature_names_in_ : ndarray of str
    The input's column names, if they are all strings.""",
}


def shared_docs(target: Documented) -> Documented:
    """Replace each line ``%(section)s`` of a docstring."""
    lines = []
    for line in (target.__doc__ or "").split("\n"):
        text = line.lstrip()
        is_marker = text.startswith("%(") and text.endswith(")s")
        lines.append(indent(_SECTIONS[text[2:-2]], line[: -len(text)]) if is_marker else line)
    target.__doc__ = "\n".join(lines)
    return target
