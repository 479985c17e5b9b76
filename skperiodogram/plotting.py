"""Plots; they need matplotlib."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._api.base import BasePeriodogram
from ._inference.grids import HEADROOM, alpha_grid
from ._inference.search import best_choice
from ._numerics.checks import check_count, check_positive
from ._numerics.shrinkage import marginal_variance
from ._results.drawing import Display, axes_or_new, density_unit, pair_of_axes, plain_text
from ._results.spectrum import Spectrum
from .windows import WindowPrior, _as_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Display", "plot_likelihood", "plot_population", "plot_smoothing", "plot_window"]

_CURVE_DENSITY = 12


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
    if not estimator._setup.model.default_windows:
        name = estimator._setup.model.options.model
        raise ValueError(
            f"model={name!r} has no window and no alpha, so there is no curve to draw."
        )
    evidence = estimator._evidence
    n_fft = estimator._setup.model.options.n_fft
    ax = axes_or_new(ax)
    curves = []
    for window in estimator._setup.candidates.windows:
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
        (curve,) = ax.plot(grid, scores - top, label=plain_text(window).removesuffix("()"))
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


def plot_population(
    estimator: BasePeriodogram, channel: int = 0, *, n_modes: int = 4, ax: Any = None
) -> Display:
    """Draw the mean spectrum that ``tune="learned"`` found, beside the modes of variation.

    Parameters
    ----------
    estimator : RLSPeriodogram or WindowSelectionCV
        Fitted with ``tune="learned"``.
    channel : int, default=0
        Which one, if the signals had several.
    n_modes : int, default=4
        The most modes to draw.
    ax : pair of matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Display
        The band around the mean spans two standard deviations of all the modes together.
    """
    check_is_fitted(estimator)
    if not hasattr(estimator, "modes_"):
        raise ValueError("The estimator has learnt no population. Fit it with tune='learned'.")
    freqs = estimator.freqs_
    channels = estimator.mean_spectrum_.shape[:-1]
    if check_count("channel", channel, 0) >= (count := math.prod(channels)):
        raise ValueError(f"channel must be below {count}, the number of channels; got {channel}.")
    at = np.unravel_index(channel, channels)
    mean = estimator.mean_spectrum_[at]
    modes = estimator.modes_[at]
    left, right = axes = pair_of_axes(ax, ncols=2, figsize=(9, 3.2))
    spread = 10 ** (np.linalg.norm(modes, axis=0) / 5)
    curves = left.semilogy(freqs, mean, label="mean")
    band = left.fill_between(freqs, mean / spread, mean * spread, alpha=0.25, lw=0, label="± 2 SD")
    for index, mode in enumerate(modes[modes.any(axis=1)][: check_count("n_modes", n_modes, 0)]):
        curves += right.plot(freqs, mode, label=f"mode {index + 1}")
        right.legend()
    unit = estimator._setup.unit
    left.set(xlabel=f"Frequency ({unit})", ylabel=f"PSD ({density_unit(unit)})")
    right.set(xlabel=f"Frequency ({unit})", ylabel="One standard deviation (dB)")
    left.legend()
    return Display(left.figure, axes, {"curves": curves, "bands": [band]})


def plot_smoothing(spectrum: Spectrum, *, ax: Any = None) -> Display:
    """Draw what was decided for a spectrum: its ``resolution``, above its ``local_alpha``.

    Parameters
    ----------
    spectrum : Spectrum
        Of several signals, the median is drawn; ``pick`` gives one.
    ax : pair of matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Display
        With the two axes, and a curve in each.
    """
    axes = pair_of_axes(ax, nrows=2, sharex=True)
    panels = {f"Resolution ({spectrum.unit})": spectrum.resolution, "alpha": spectrum.local_alpha}
    curves = []
    for panel, (name, values) in zip(axes, panels.items(), strict=True):
        rows = np.moveaxis(values, spectrum._axis, -1).reshape(-1, len(spectrum.freqs))
        median = np.ma.median(np.ma.masked_invalid(rows), axis=0)
        curves += panel.plot(spectrum.freqs, median)
        panel.set(ylabel=name, yscale="log" if (median > 0).any() else "linear")
    axes[1].set(xlabel=f"Frequency ({spectrum.unit})")
    return Display(axes[0].figure, axes, {"curves": curves})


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
    prior = _as_prior(window)
    n_fft = n_fft or 2 * n_times
    weights = prior.posterior_weights(alpha, n_times, n_fft)
    left, right = axes = pair_of_axes(ax, ncols=2, figsize=(9, 3.2))
    # Points crowd near 0, where the correlation of a long window falls within a few bins.
    gaps = np.linspace(-1, 1, 2001) ** 3 / 2
    label = type(prior).__name__
    curves = left.plot(weights, label=f"{label}, alpha={alpha:.3g}")
    curves += right.plot(gaps, prior.prior_correlation(gaps, n_fft), label=label)
    left.set(xlabel="n (samples)", ylabel="Window weight")
    right.set(xlabel="Frequency difference (cycles/sample)", ylabel="Prior correlation")
    left.legend()
    return Display(left.figure, axes, {"curves": curves})
