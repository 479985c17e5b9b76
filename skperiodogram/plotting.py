"""Plots; they need matplotlib."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._base import BasePeriodogram
from ._checks import check_positive, import_optional
from ._likelihood import marginal_variance
from ._search import HEADROOM, alpha_grid, best_choice
from ._typing import Array
from .windows import WindowPrior, _as_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._spectrogram import Spectrogram
    from ._spectrum import Spectrum

__all__ = ["Display", "plot_likelihood", "plot_window"]

# More curves than this make bands and a legend unreadable.
_MAX_LABELLED = 10
_CURVE_DENSITY = 12
# Colour scales stop this many decibels below the median, or a dropout would flatten the rest.
_COLOUR_DEPTH = 25


@dataclass
class Display:
    """What a plot drew.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes, or an array of them
        The axes.
    artists_ : dict of list
        The artists, by role: ``"curves"``, ``"bands"``, ``"markers"`` or ``"image"``.
    """

    figure_: Any
    ax_: Any
    artists_: dict[str, list[Any]]


def _axes(ax: Any, **layout: Any) -> Any:
    pyplot = import_optional("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(layout="constrained", **layout)[1] if ax is None else ax


def _plain(text: Any) -> str:
    """Keep matplotlib from reading a user's name as mathematics, or as a hidden label."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _density_unit(unit: str) -> str:
    return "units²/Hz" if unit == "Hz" else "units² · year"


def _plot_spectrum(
    spectrum: "Spectrum", ax: "Axes | None", level: float | None, db: bool, style: dict[str, Any]
) -> Display:
    ax, freqs, labels = _axes(ax), spectrum.freqs, spectrum._labels()
    few = len(labels) <= _MAX_LABELLED
    bounds = spectrum._interval(level) if level is not None and few else None

    def shown(psd: Array) -> Array:
        # A silent signal would stretch the axis over 300 decades.
        psd = np.where(psd > np.finfo(float).tiny, psd, np.nan)
        return 10 * np.log10(psd) if db else psd

    artists: dict[str, list[Any]] = {"curves": [], "bands": [], "markers": []}
    for row, (label, psd) in enumerate(zip(labels, spectrum._rows, strict=True)):
        name = "estimate" if label == "psd" else _plain(label)
        (curve,) = ax.plot(freqs, shown(psd), **{"label": name, "linewidth": 1.2, **style})
        artists["curves"].append(curve)
        # The band and the markers are explained once, however many spectra share the axes.
        alone, colour = len(labels) == 1 and ax.get_legend() is None, curve.get_color()
        if bounds is not None and level is not None:
            low, high = (shown(bound[row]) for bound in bounds)
            name = f"{100 * level:g} % interval" if alone else ""
            band = ax.fill_between(freqs, low, high, color=colour, alpha=0.25, lw=0, label=name)
            artists["bands"].append(band)
        if few and (at := spectrum.lines["frequency"][spectrum.lines["signal"] == row]).size:
            heights = shown(1.5 * np.interp(at, freqs, psd))
            marks = ax.plot(at, heights, "v", ms=5, color=colour, label="lines" if alone else "")
            artists["markers"] += marks
    unit = _density_unit(spectrum.unit)
    ax.set(
        xlabel=f"Frequency ({spectrum.unit})",
        ylabel=f"PSD (dB re 1 {unit})" if db else f"PSD ({unit})",
        yscale="linear" if db else "log",
    )
    ax.margins(x=0)
    if few:
        ax.legend()
    return Display(ax.figure, ax, artists)


def _plot_spectrogram(result: "Spectrogram", ax: "Axes | None", style: dict[str, Any]) -> Display:
    ax, psd = _axes(ax), result.psd.reshape(len(result.freqs), -1)
    decibels = 10 * np.log10(psd)
    heard = decibels[psd > np.finfo(float).tiny]
    floor = max(heard.min(), np.median(heard) - _COLOUR_DEPTH) if heard.size else None
    style = {"vmin": floor, "rasterized": True, **style}
    image = ax.pcolormesh(result.times, result.freqs, decibels, **style)
    ax.figure.colorbar(image, ax=ax, label=f"PSD (dB re 1 {_density_unit(result.unit)})")
    seconds = "s" if result.unit == "Hz" else "years"
    ax.set(xlabel=f"Time ({seconds})", ylabel=f"Frequency ({result.unit})")
    return Display(ax.figure, ax, {"image": [image]})


def plot_likelihood(
    estimator: BasePeriodogram, *, alphas: ArrayLike | None = None, ax: "Axes | None" = None
) -> Display:
    """Draw the training signals' marginal likelihood against ``alpha``, for each window.

    Parameters
    ----------
    estimator : RLSPeriodogram or WindowSelectionCV
        Fitted. Each window is shown with its shape parameters at their optimum.
    alphas : array-like, optional
        Where to evaluate. By default, over the range in which each window changes.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Display
        The curves are relative to the highest maximum, and a marker shows each one's own.
    """
    check_is_fitted(estimator)
    if not estimator._model.shares_window:
        raise ValueError("model='sparse' has no window and no alpha, so there is no curve to draw.")
    evidence, n_fft, ax = estimator._evidence, estimator._grid.n_fft, _axes(ax)
    curves = []
    for window in estimator._candidates.windows:
        choice = best_choice(evidence, window, None, n_fft)
        penalty = choice.window._checked_penalty(evidence.groups.centres, n_fft)
        grid = alpha_grid(penalty, _CURVE_DENSITY, HEADROOM / 8)[1:]
        grid = np.sort(np.append(grid, choice.alpha)) if alphas is None else np.ravel(alphas)
        grid = np.array([check_positive("Each of alphas", alpha) for alpha in grid.tolist()])
        scores = evidence.grouped_log_likelihood(marginal_variance(penalty, grid[:, None]))
        curves.append((window, grid, scores / evidence.n_rows))

    top = max(scores.max() for *_, scores in curves)
    artists: dict[str, list[Any]] = {"curves": [], "markers": []}
    for window, grid, scores in curves:
        (curve,) = ax.plot(grid, scores - top, label=_plain(window).removesuffix("()"))
        best = scores.argmax()
        artists["curves"].append(curve)
        artists["markers"] += ax.plot(grid[best], scores[best] - top, "o", color=curve.get_color())
    ax.set(xscale="log", xlabel="alpha", ylabel="Log likelihood per signal, below the best (nats)")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(top=0.3)
    if alphas is None:
        optima = [marker.get_xdata()[0] for marker in artists["markers"]]
        ax.set_xlim(min(optima) / 1e4, max(optima) * 1e4)
    ax.legend()
    return Display(ax.figure, ax, artists)


def plot_window(
    window: str | WindowPrior,
    alpha: float = 1.0,
    n_times: int = 256,
    *,
    n_fft: int | None = None,
    ax: Any = None,
) -> Display:
    """Draw a window beside the correlation that its prior assumes between frequencies.

    Parameters
    ----------
    window : str or WindowPrior
        With all its shape parameters set, such as a fitted estimator's ``window_``.
    alpha : float, default=1.0
        The regularisation.
    n_times : int, default=256
        The window's length.
    n_fft : int, optional
        Number of frequencies of the discrete model; twice `n_times` by default.
    ax : pair of matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Display
        With the two axes, and a curve in each.
    """
    prior, n_fft = _as_prior(window), n_fft or 2 * n_times
    weights = prior.posterior_weights(alpha, n_times, n_fft)
    if ax is not None and np.size(ax) != 2:
        raise ValueError(f"ax must be a pair of Axes, as from plt.subplots(1, 2); got {ax!r}.")
    left, right = axes = np.ravel(_axes(ax, ncols=2, figsize=(9, 3.2)))
    # Points crowd near 0, where the correlation of a long window falls within a few bins.
    gaps, label = np.linspace(-1, 1, 2001) ** 3 / 2, type(prior).__name__
    curves = left.plot(weights, label=f"{label}, alpha={alpha:.3g}")
    curves += right.plot(gaps, prior.prior_correlation(gaps, n_fft), label=label)
    left.set(xlabel="n (samples)", ylabel="Window weight")
    right.set(xlabel="Frequency difference (cycles/sample)", ylabel="Prior correlation")
    left.legend()
    return Display(left.figure, axes, {"curves": curves})
