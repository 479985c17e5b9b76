"""The spectral matrices of several channels."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._io.grid import Grid
from .._io.labels import Labels
from .._io.stored import current, stamped
from .._models.cross import band_covariance
from .._numerics.checks import check_count, check_switch
from .._numerics.fourier import squared_modulus
from .._numerics.typing import Array
from .drawing import Display, draw_stacked, plain_text
from .intervals import deviations


class CrossSpectrum:
    """Cross-spectral densities, and the coherences that follow from them.

    It comes from :func:`cross_spectrum`. Every array has the shape
    ``(..., n_channels, n_channels, n_freqs)``, and the leading axes are the input's.

    Attributes
    ----------
    freqs : ndarray
        As in :class:`Spectrum`.
    fs : float
        The sampling rate.
    unit : str
        The unit of `fs` and `freqs`.
    names : list or None
        The channels' names, if the input had any.
    """

    def __init__(
        self,
        grid: Grid,
        labels: Labels,
        psd: Array,
        coherency: Array,
        variance: Array,
        *,
        is_full_rank: bool,
        own: dict[str, Any] | None = None,
    ) -> None:
        self._own = own
        self._grid = grid
        self._psd = psd
        self._coherency = coherency
        self._variance = variance
        self.freqs = grid.freqs.copy()
        self.fs = grid.fs
        self.unit = labels.unit
        self.names = labels.names
        self._is_full_rank = is_full_rank

    def __getstate__(self) -> dict[str, Any]:
        return stamped({**vars(self), "_grid": asdict(self._grid)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = current(state, "cross-spectrum")
        vars(self).update(state, _grid=Grid(**state["_grid"]))

    @property
    def csd(self) -> Array:
        """Element ``[i, j]`` is the density of ``conj(X_i) * X_j``, as in ``scipy.signal.csd``.

        At each frequency it is Hermitian and positive semi-definite. Its diagonal is smoothed
        together with the rest, so it differs a little from :func:`periodogram`'s PSD.
        """
        sizes = np.sqrt(self._psd)
        own = np.arange(self._psd.shape[-2])
        csd = self._coherency * (sizes[..., None, :] * sizes[..., None, :, :])
        csd[..., own, own, :] = self._psd
        return csd

    @property
    def coherence(self) -> Array:
        """The magnitude-squared coherence, from 0 to 1."""
        return np.minimum(squared_modulus(self._coherency), 1)

    @property
    def phase(self) -> Array:
        """The angle of `csd`, in radians: negative where channel ``j`` lags channel ``i``."""
        return np.angle(self._coherency)

    @property
    def imaginary_coherence(self) -> Array:
        """The imaginary part of the coherency, not squared; instantaneous mixing has none."""
        return self._coherency.imag.copy()

    @property
    def partial_coherence(self) -> Array:
        """The squared coherence of each pair once all the other channels are regressed out."""
        if not self._is_full_rank:
            raise ValueError(
                "Some channels are a mixture of the others, as after an average reference or with "
                "a duplicate, so partial coherence is undefined. Drop one of them."
            )
        matrices = np.moveaxis(self._coherency, -1, -3)
        identity = np.eye(matrices.shape[-1])
        # A channel that failed explains nothing of the others.
        failed = np.isnan(matrices)
        inverse = np.linalg.inv(np.where(failed, identity, matrices) + 1e-14 * identity)
        inverse[failed] = np.nan
        sizes = np.einsum("...ii->...i", inverse).real
        partial = squared_modulus(inverse) / sizes[..., None] / sizes[..., None, :]
        return np.moveaxis(partial.clip(0, 1), -3, -1)

    def coherence_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper bounds of `coherence`.

        Parameters
        ----------
        level : float, default=0.95
            The probability that they hold the true value, on average over the frequencies.

        Returns
        -------
        low, high : ndarray
            The lower one is 0 where the channels may be independent.
        """
        coherence = self.coherence
        margin = deviations(level) * np.sqrt(self._variance, dtype=float)
        centre = np.arctanh(np.sqrt(coherence).clip(0, 1 - 1e-16))
        low = np.tanh((centre - margin).clip(0)) ** 2
        high = np.tanh(centre + margin) ** 2
        return np.minimum(low, coherence), np.maximum(high, coherence)

    def phase_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper bounds of `phase`.

        Parameters
        ----------
        level : float, default=0.95
            The probability that they hold the true value, up to whole turns.

        Returns
        -------
        low, high : ndarray
            They may pass ±π, and span a whole turn where the channels may be independent.
        """
        coherence = self.coherence
        phase = self.phase
        sine = deviations(level) * np.sqrt(self._variance * (1 - coherence) / (coherence + 1e-30))
        margin = np.where((sine < 1) & (coherence > 0), np.arcsin(sine.clip(0, 1)), np.pi)
        return phase - margin, phase + margin

    def band(self, low: float, high: float, *, smooth: bool = False) -> Array:
        """Return the channels' own covariance between two frequencies, with nothing shrunk.

        Parameters
        ----------
        low, high : float
            The band's edges.
        smooth : bool, default=False
            Return the integral of `csd` instead. It is less noisy, but means of it are biased.

        Returns
        -------
        complex ndarray of shape (..., n_channels, n_channels)
            Its diagonal is the band power. For real signals its real part is their covariance in
            that band. It is singular if the band has fewer bins, in all repeats, than channels.
        """
        # Results stored by version 0.3 hold only the curve.
        if check_switch("smooth", smooth) or self._own is None:
            return self.csd @ self._grid.band_weights(low, high)
        grid = replace(self._grid.whole, n_fft=self._own["n_times"])
        band = self._grid.clipped(low, high)
        return band_covariance(self._own["z"], self._own["sizes"], grid, *band)

    def _index(self, channel: Any) -> int:
        names = self.names or []
        count = self._psd.shape[-2]
        if isinstance(channel, str) and channel in names:
            return names.index(channel)
        if isinstance(channel, str) or check_count("A channel", channel, 0) >= count:
            raise ValueError(
                f"A channel must be a number below {count}, or one of {names}; got {channel!r}."
            )
        return channel

    def plot(
        self, first: Any = 0, second: Any = 1, *, level: float = 0.95, ax: Any = None
    ) -> Display:
        """Draw the coherence of two channels above their phase, with intervals.

        Parameters
        ----------
        first, second : int or str, default=0 and 1
            The channels, by number or by name.
        level : float, default=0.95
            Of the intervals. The phase is left out where the channels may be independent.
        ax : pair of matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        Display
            With the two axes, and a curve and a band in each.
        """
        if self._psd.ndim > 2:
            raise ValueError(
                f"plot draws one record; this result has {self._psd.shape[:-2]}. Use average=True, "
                "or call cross_spectrum on the one to draw."
            )
        both = [self._index(first), self._index(second)]
        variance = np.broadcast_to(self._variance, self._coherency.shape)
        parts = self._psd[both], self._coherency[np.ix_(both, both)], variance[np.ix_(both, both)]
        pair = CrossSpectrum(self._grid, Labels(), *parts, is_full_rank=True)
        coherence = [each[0, 1] for each in (pair.coherence, *pair.coherence_interval(level))]
        angles = pair.phase[0, 1]
        margin = pair.phase_interval(level)[1][0, 1] - pair.phase[0, 1]
        # Channels in opposition would otherwise flicker between both ends of the scale.
        if np.cos(angles) @ coherence[1] < -coherence[1].sum() / 2:
            angles = angles % (2 * np.pi)
        angles = np.where(
            (coherence[1] > 0) & (np.abs(np.diff(angles, prepend=angles[0])) < np.pi),
            angles,
            np.nan,
        )
        phase = [np.degrees(angles + side * margin) for side in (0, -1, 1)]
        label = " and ".join(plain_text(self.names[each] if self.names else each) for each in both)
        display = draw_stacked(
            self.freqs, self.unit, {"Coherence": coherence, "Phase (degrees)": phase}, label, ax
        )
        display.ax_[0].set_ylim(-0.02, 1.02)
        return display

    def __repr__(self) -> str:
        *records, channels, _ = self._psd.shape
        scope = f"{' x '.join(map(str, records))} records of " * bool(records)
        return (
            f"CrossSpectrum({scope}{channels} channels, {len(self.freqs)} frequencies from "
            f"{self.freqs[0]:.6g} to {self.freqs[-1]:.6g} {self.unit})"
        )
