"""Parameter descriptions that the function and both estimators share."""

from collections.abc import Callable
from dataclasses import Field, fields
from inspect import cleandoc
from textwrap import indent
from typing import Any, TypeVar

from .._models.options import Options

Documented = TypeVar("Documented", bound=Callable[..., Any])


def _describe(option: Field[Any]) -> str:
    default = repr(option.default).replace("'", '"')
    text = indent(cleandoc(option.metadata["text"]), "    ")
    return f"{option.name} : {option.metadata['kind']}, default={default}\n{text}\n"


_MODEL, *_OTHERS = map(_describe, fields(Options))
_JOBS = """\
n_jobs : int, optional
    Number of processes that share the work, as in scikit-learn.
progress : bool, default=False
    Show a progress bar; needs tqdm."""
_SECTIONS = {
    "model": _MODEL.rstrip(),
    "options": "".join(_OTHERS) + _JOBS,
    "jobs": _JOBS,
    "range": """\
fmin, fmax : float, optional
    The range of frequencies to return. The values in it are those of the whole spectrum.""",
    "robust": """\
robust : bool, default=False
    Treat spikes, bursts, blinks and dropouts as missing samples, and leave out bad repeats.""",
    "times": """\
time : array-like or str, optional
    The sample times, as numbers or dates, or the name of the column or dimension that holds them.
    Only :func:`periodogram` takes times that are not even, but for rounding, jitter and gaps.
unit : str, optional
    The unit of `fs` and of the frequencies: "Hz", "kHz", "mHz", "µHz", or from "1/minute" to
    "1/year". Dates and known rates are converted to it, and times that are bare numbers are taken
    to be in its inverse.""",
    "errors": """\
errors : {"raise", "nan"}, default="raise"
    What to do with a signal that cannot be analysed, such as one that is all NaN: stop, or give NaN
    for it and keep the others.""",
    "features": """\
tune : {"shared", "per_signal", "learned"}, default="shared"
    With ``"shared"``, ``fit`` chooses one smoother for each channel, so that the curves may be
    averaged and compared; a signal keeps what it plainly shows besides. ``"per_signal"`` lets each
    signal choose its own, which has less error but flattens weak features. With ``"learned"``, in
    the stationary model, ``fit`` also learns the ways in which each channel's rows vary, and the
    window governs what those leave: the least error for many short epochs, which it draws towards
    their mean. Only sums are kept of stationary signals; of transient ones, each one's envelope.
fmin, fmax : float, optional
    The range of frequencies that ``transform`` keeps. With ``tune="learned"`` it is fitted on its
    own, so that what lies beyond the next bins shows in the features only by its leakage. It does
    not cut the ``bands``.
bands : dict, optional
    Make ``transform`` return band powers, such as ``{"alpha": (8, 12)}``. In the stationary model
    they are unsmoothed, like :meth:`Spectrum.band_power`, so the window and ``alpha`` play no part.
    A strong tone's lobe reaches up to four bins into the next band.
relative : bool, default=False
    Make ``transform`` divide by the power between ``fmin`` and ``fmax``.
db : bool, default=False
    Make ``transform`` return decibels.
rebin : array-like, int or {"octave", "third_octave"}, optional
    Make ``transform`` return the mean PSD in these bands, as :meth:`Spectrum.rebin` does.
band_peaks : bool, default=False
    Add the frequency of the peak in each of the ``bands`` that stands highest above the line that
    joins the band's ends. It is given whether or not it is significant. In the stationary model
    it comes from the row's own periodogram, under every ``tune``, and among clear tones it is the
    strongest.
slope : bool or (float, float), default=False
    Add :meth:`Spectrum.slope`, over this range or between ``fmin`` and ``fmax``.
summary : bool, default=False
    Add the five numbers of :meth:`Spectrum.summary`, between ``fmin`` and ``fmax``. With
    ``rebin=1`` they come with the mean PSD alone.""",
    "attributes": """\
window_ : WindowPrior
    The prior, with all its shape parameters set.
alpha_ : float
    Its likeliest regularisation over all frequencies; 0 for a transient that does not decay. With
    ``tune="learned"``, that of what the mean and the modes leave.
on_bound_ : tuple of str
    The fitted parameters, such as ``"alpha"`` or ``"width"``, that are as likely at an end of their
    range as anywhere. Their values are then limits, not estimates.
weights_ : ndarray
    The window: over the samples in the transient model, over the cepstrum in the stationary one.
freqs_ : ndarray
    The frequencies of ``predict``.
mean_spectrum_ : ndarray of shape (n_freqs,) or (n_channels, n_freqs)
    With ``tune="learned"``: the geometric mean of the training signals' PSDs, lines included.
modes_ : ndarray of shape (n_modes, n_freqs) or (n_channels, n_modes, n_freqs)
    With ``tune="learned"``: one standard deviation, in decibels, of each way in which the PSDs vary
    about that mean, their level aside. The largest comes first, and zeros pad a channel with fewer.
log_marginal_likelihood_ : float
    The `score` of the training signals. NaN in the sparse model, where signals share nothing.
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
