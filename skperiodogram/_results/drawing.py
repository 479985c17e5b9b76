"""The drawing of results; matplotlib is imported only when it is needed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._io.time.units import time_name
from .._numerics.checks import import_optional
from .._numerics.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More curves than this make bands and a legend unreadable.
_MAX_LABELLED = 10
# And more than this, themselves.
_MAX_CURVES = 128
# About the pixels across a figure.
_STRETCHES = 1500
_SILENT = 1e-300
# Colour scales stop this many decibels below the median, or a dropout would flatten the rest.
_COLOUR_DEPTH = 25
# A change from a baseline gets a scale of at least so many decibels either way.
_LEAST_CHANGE = 1.0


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


def pair_of_axes(ax: Any, **layout: Any) -> Any:
    if ax is not None and np.size(ax) != 2:
        raise ValueError(f"ax must be a pair of Axes, as from plt.subplots(1, 2); got {ax!r}.")
    return np.ravel(axes_or_new(ax, **layout))


def plain_text(text: Any) -> str:
    """Keep matplotlib from reading a user's name as mathematics, or as a hidden label."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def density_unit(unit: str) -> str:
    return f"units²/{unit}" if unit.endswith("Hz") else f"units² · {time_name(unit)}"


def _stretch_starts(freqs: Array) -> Array:
    """Group the bins so that a screen shows no difference, on a linear or a log scale."""
    if len(freqs) <= 4 * _STRETCHES:
        return np.arange(len(freqs))
    linear = np.linspace(0, len(freqs), _STRETCHES, endpoint=False)
    # A two-sided axis is linear, and must look alike on both sides.
    logarithmic = np.geomspace(1, len(freqs), _STRETCHES * int(freqs[0] >= 0)) - 1
    return np.unique(np.r_[linear, logarithmic].astype(int).clip(0, len(freqs) - 1))


def _extremes(psd: Array, starts: Array) -> Array:
    """Return the bins that are the lowest or highest of their stretch, and both ends."""
    keep = np.zeros(len(psd), bool)
    sizes = np.diff(starts, append=len(psd))
    keep[starts[np.isnan(psd[starts])]] = True
    for pick in (np.minimum, np.maximum):
        at = np.flatnonzero(psd == pick.reduceat(psd, starts).repeat(sizes))
        keep[at[np.searchsorted(at, starts).clip(max=len(at) - 1)] if at.size else at] = True
    keep[[0, -1]] = True
    return np.flatnonzero(keep)


def draw_spectrum(
    spectrum: Any,
    ax: "Axes | None",
    level: float | None,
    style: dict[str, Any],
    *,
    db: bool,
    log_frequency: bool,
) -> Display:
    columns = slice(np.searchsorted(spectrum.freqs, 0, "right") if log_frequency else 0, None)
    freqs = spectrum.freqs[columns]
    rows = spectrum._rows[:, columns]
    labels = spectrum._labels()
    if not freqs.size:
        raise ValueError("The spectrum has no positive frequency. Drop log_frequency.")
    ax = axes_or_new(ax)
    starts = _stretch_starts(freqs)
    few = len(labels) <= _MAX_LABELLED
    # Our defaults must give way to the user's, under any of matplotlib's aliases.
    matplotlib = import_optional("matplotlib", "Plotting")
    style = matplotlib.cbook.normalize_kwargs(style, matplotlib.lines.Line2D)
    style = ({"linewidth": 1.2} if few else {"linewidth": 0.6, "alpha": 0.6}) | style
    bounds = None
    band_name = ""
    if level is not None and few:
        bounds = [each[:, columns] for each in spectrum._interval(level)]
        band_name = f"{100 * level:g} % interval"
    elif len(rows) > _MAX_CURVES and (known := rows[~np.isnan(rows[:, 0])]).size:
        low, rows, high = np.quantile(known, [[0.05], [0.5], [0.95]], axis=0)
        bounds = [low, high]
        band_name = "90 % of the signals"
        labels = ["median"]

    def shown(psd: Array) -> Array:
        # A silent signal would stretch the axis over 300 decades.
        psd = np.where(psd > _SILENT, psd, np.nan)
        return 10 * np.log10(psd) if db else psd

    artists: dict[str, list[Any]] = {"curves": [], "bands": [], "markers": []}
    for row, (label, psd) in enumerate(zip(labels, rows, strict=True)):
        name = "estimate" if label == "psd" else plain_text(label)
        at = _extremes(psd, starts) if len(starts) < len(freqs) else starts
        (curve,) = ax.plot(freqs[at], shown(psd[at]), **{"label": name, **style})
        artists["curves"].append(curve)
        # The band and the markers are explained once, however many spectra share the axes.
        alone = len(labels) == 1 and ax.get_legend() is None
        colour = curve.get_color()
        if bounds is not None:
            low = np.minimum.reduceat(bounds[0][row], starts)
            high = np.maximum.reduceat(bounds[1][row], starts)
            name = band_name if alone else ""
            band = ax.fill_between(
                freqs[starts], shown(low), shown(high), color=colour, alpha=0.25, lw=0, label=name
            )
            artists["bands"].append(band)
        at = spectrum.lines["frequency"][spectrum.lines["signal"] == row] if few else freqs[:0]
        if (at := at[at > 0] if log_frequency else at).size:
            heights = shown(1.5 * np.interp(at, freqs, psd))
            marks = ax.plot(at, heights, "v", ms=5, color=colour, label="lines" if alone else "")
            artists["markers"] += marks
    unit = density_unit(spectrum.unit)
    ax.set(
        xlabel=f"Frequency ({spectrum.unit})",
        ylabel=f"PSD (dB re 1 {unit})" if db else f"PSD ({unit})",
        yscale="log" if not db and (rows > _SILENT).any() else "linear",
    )
    if log_frequency:
        ax.set_xscale("log")
    ax.margins(x=0)
    if len(labels) <= _MAX_LABELLED:
        ax.legend()
    return Display(ax.figure, ax, artists)


def draw_stacked(
    freqs: Array, unit: str, panels: dict[str, list[Array]], label: str, ax: Any
) -> Display:
    """Draw two quantities, each given with its lower and upper bounds, one above the other."""
    axes = pair_of_axes(ax, nrows=2, sharex=True)
    starts = _stretch_starts(freqs)
    artists: dict[str, list[Any]] = {"curves": [], "bands": []}
    for panel, (name, (values, low, high)) in zip(axes, panels.items(), strict=True):
        at = _extremes(values, starts) if len(starts) < len(freqs) else starts
        artists["curves"] += panel.plot(freqs[at], values[at], label=label, linewidth=1.2)
        low = np.minimum.reduceat(low, starts)
        high = np.maximum.reduceat(high, starts)
        colour = artists["curves"][-1].get_color()
        artists["bands"].append(
            panel.fill_between(freqs[starts], low, high, color=colour, alpha=0.25, lw=0)
        )
        panel.set_ylabel(name)
        panel.set_xlim(freqs[0], freqs[-1])
    axes[1].set_xlabel(f"Frequency ({unit})")
    axes[0].legend()
    return Display(axes[0].figure, axes, artists)


def draw_share(display: Display, freqs: Array, share: Array, name: str) -> None:
    """Add a quantity from 0 to 1 behind the upper panel, with its scale on the right."""
    panel = display.ax_[0]
    twin = panel.twinx()
    starts = _stretch_starts(freqs)
    means = np.add.reduceat(share, starts) / np.diff(starts, append=len(share))
    display.artists_[name.lower()] = twin.plot(freqs[starts], means, color="0.6", linewidth=0.8)
    twin.set_ylim(0, 1.02)
    twin.set_ylabel(name, color="0.4")
    panel.set_zorder(twin.get_zorder() + 1)
    panel.patch.set_visible(False)


def _colours(decibels: Array, style: dict[str, Any], *, is_change: bool) -> dict[str, Any]:
    """Return the default colour scale of an image, unless the user's `style` has one."""
    colours = {"cmap": "RdBu_r"} if is_change else {}
    heard = decibels[decibels > 10 * np.log10(np.finfo(float).tiny)]
    if style.keys() & {"norm", "clim"} or style.get("vmax") is not None or not heard.size:
        return colours
    if not is_change:
        return {"vmin": max(heard.min(), np.median(heard) - _COLOUR_DEPTH)}
    reach = np.clip(np.abs(heard).max(), _LEAST_CHANGE, _COLOUR_DEPTH)
    return colours | {"vmin": -reach, "vmax": reach}


def draw_spectrogram(
    result: Any, baseline: Array | None, ax: "Axes | None", style: dict[str, Any]
) -> Display:
    """Draw one image; with the PSD of a `baseline`, its change from that, on the input's clock."""
    ax = axes_or_new(ax)
    is_change = baseline is not None
    psd = result.psd / baseline if is_change else result.psd
    decibels = 10 * np.log10(psd.reshape(len(result.freqs), -1))
    if result._periodograms is not None:
        decibels[:, np.isnan(result._periodograms[..., 0, :]).ravel()] = np.nan
    times = result.input_times if is_change else result.times
    style = {
        "rasterized": True,
        **_colours(decibels[result.freqs != 0], style, is_change=is_change),
        **style,
    }
    image = ax.pcolormesh(times, result.freqs, decibels, **style)
    label = f"PSD (dB re 1 {density_unit(result.unit)})"
    ax.figure.colorbar(image, ax=ax, label="Change from the baseline (dB)" if is_change else label)
    seconds = time_name(result.unit) + "s" * result.unit.startswith("1/")
    ax.set_xlabel("Time" if times.dtype.kind == "M" else f"Time ({seconds})")
    ax.set_ylabel(f"Frequency ({result.unit})")
    return Display(ax.figure, ax, {"image": [image]})
