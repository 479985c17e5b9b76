"""The drawing of results; matplotlib is imported only when it is needed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._numerics.checks import import_optional
from .._numerics.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More curves than this make bands and a legend unreadable.
_MAX_LABELLED = 10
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


def axes_or_new(ax: Any, **layout: Any) -> Any:
    pyplot = import_optional("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(layout="constrained", **layout)[1] if ax is None else ax


def plain_text(text: Any) -> str:
    """Keep matplotlib from reading a user's name as mathematics, or as a hidden label."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _density_unit(unit: str) -> str:
    return "units²/Hz" if unit == "Hz" else "units² · year"


def draw_spectrum(
    spectrum: Any, ax: "Axes | None", level: float | None, db: bool, style: dict[str, Any]
) -> Display:
    ax, freqs, labels = axes_or_new(ax), spectrum.freqs, spectrum._labels()
    # Our defaults must give way to the user's, under any of matplotlib's aliases.
    matplotlib = import_optional("matplotlib", "Plotting")
    style = matplotlib.cbook.normalize_kwargs(style, matplotlib.lines.Line2D)
    few = len(labels) <= _MAX_LABELLED
    bounds = spectrum._interval(level) if level is not None and few else None

    def shown(psd: Array) -> Array:
        # A silent signal would stretch the axis over 300 decades.
        psd = np.where(psd > np.finfo(float).tiny, psd, np.nan)
        return 10 * np.log10(psd) if db else psd

    artists: dict[str, list[Any]] = {"curves": [], "bands": [], "markers": []}
    for row, (label, psd) in enumerate(zip(labels, spectrum._rows, strict=True)):
        name = "estimate" if label == "psd" else plain_text(label)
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


def draw_spectrogram(result: Any, ax: "Axes | None", style: dict[str, Any]) -> Display:
    ax, psd = axes_or_new(ax), result.psd.reshape(len(result.freqs), -1)
    decibels = 10 * np.log10(psd)
    heard = decibels[psd > np.finfo(float).tiny]
    floor = max(heard.min(), np.median(heard) - _COLOUR_DEPTH) if heard.size else None
    own_scale = style.keys() & {"norm", "clim"} or style.get("vmax") is not None
    style = {"rasterized": True, **({} if own_scale else {"vmin": floor}), **style}
    image = ax.pcolormesh(result.times, result.freqs, decibels, **style)
    ax.figure.colorbar(image, ax=ax, label=f"PSD (dB re 1 {_density_unit(result.unit)})")
    seconds = "s" if result.unit == "Hz" else "years"
    ax.set(xlabel=f"Time ({seconds})", ylabel=f"Frequency ({result.unit})")
    return Display(ax.figure, ax, {"image": [image]})
