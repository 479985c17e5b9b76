"""The transformer for relations between channels."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, gen_batches
from sklearn.utils.validation import check_is_fitted

from .._io.arrays import Block
from .._io.blocks import Runner
from .._io.grid import Grid
from .._io.labels import Labelled
from .._io.reading import read_rows
from .._io.stored import current, stamped
from .._models.cross import band_covariances
from .._models.estimate import Mismatches, dead_rows
from .._numerics.checks import check_option, check_positive, check_switch, warn
from .._numerics.fourier import SILENCE, squared_modulus
from .._numerics.matrices import diagonal, unit_diagonal
from .._numerics.typing import Array, Errors
from .docstrings import shared_docs
from .engine import warn_mismatches
from .features import check_bands
from .screening import without_artefacts

# Samples that are transformed at once.
_BATCH = 2**18
_MAX_CHANNELS = 1024
# The share of each channel's power that keeps dependent channels' matrices positive definite.
_LOADING = 1e-10


@shared_docs
class CrossSpectra(TransformerMixin, BaseEstimator):
    """Band coherences, or band covariance matrices, of each epoch's channels.

    They are the epoch's own, as from :meth:`CrossSpectrum.band`: nothing is smoothed or shrunk.

    Parameters
    ----------
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    bands : dict, optional
        Such as ``{"alpha": (8, 12)}``. By default one band, ``"all"``, holds every frequency.
    output : {"coherence", "matrices"}, default="coherence"
        The squared coherence of each pair, from their covariance in each band; or, for pyRiemann,
        a positive definite matrix for each epoch, with those covariances as blocks on its diagonal.
    %(jobs)s
    robust : bool, default=False
        Treat spikes, bursts, blinks and dropouts as missing samples.
    errors : {"raise", "nan"}, default="raise"
        What to do with an epoch that cannot be analysed: stop, or give NaN for it.

    Attributes
    ----------
    fs_ : float
        The sampling rate that is used.
    n_features_in_ : int
        The number of channels.

    See Also
    --------
    cross_spectrum : The same as a function, with intervals and phases.

    Examples
    --------
    >>> import numpy as np
    >>> from skperiodogram import CrossSpectra
    >>> X = np.random.default_rng(0).standard_normal((5, 3, 200))
    >>> CrossSpectra(fs=100, bands={"alpha": (8, 12)}).fit(X).get_feature_names_out().tolist()
    ['ch0_ch1_alpha', 'ch0_ch2_alpha', 'ch1_ch2_alpha']
    """

    def __init__(
        self,
        fs: float | None = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
        output: Literal["coherence", "matrices"] = "coherence",
        *,
        n_jobs: int | None = None,
        progress: bool = False,
        robust: bool = False,
        errors: Errors = "raise",
    ) -> None:
        self.fs = fs
        self.bands = bands
        self.output = output
        self.n_jobs = n_jobs
        self.progress = progress
        self.robust = robust
        self.errors = errors

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.input_tags.two_d_array = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        newer = {"progress": False, "robust": False, "errors": "raise"}
        super().__setstate__(newer | current(state, "transformer"))

    def _read(self, X: Any, names: list[Any] | None = None) -> tuple[Labelled, int]:
        data = read_rows(X, self.errors, 2).matched(None, [names])
        if len(leading := data.signals.leading) != 2 or leading[1] < 2:
            raise ValueError(
                "Expected the shape (n_epochs, n_channels, n_times), with two or more channels; "
                f"got {(*leading, data.signals.n_times)}. For one record, call cross_spectrum."
            )
        return data, leading[1]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rate.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times), or MNE Epochs
            NaN marks missing samples.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        data, n_channels = self._read(X)
        check_option("output", self.output, ("coherence", "matrices"))
        check_switch("robust", self.robust)
        fs = data.fs if self.fs is None else check_positive("fs", self.fs)
        if data.rate_differs(fs):
            warn(f"fs={fs:g} is used, but X's own rate is {data.rate:g}. Check fs.")
        bands = {"all": (-fs, fs)} if self.bands is None else self.bands
        check_bands(bands)
        grid = Grid(data.signals.n_times, fs, data.signals.is_complex)
        if n_channels > _MAX_CHANNELS:
            raise ValueError(
                f"X has {n_channels} channels; the limit is {_MAX_CHANNELS}. Is time last?"
            )
        for band in bands.values():
            grid.band_weights(*band)
        self._bands = {str(name): (band[0], band[1]) for name, band in bands.items()}
        self._output = self.output
        self._names = data.labels.names
        self.fs_ = fs
        self.n_features_in_ = n_channels
        return self

    def transform(self, X: Any) -> Array:
        """Return each epoch's coherences or matrix.

        Parameters
        ----------
        X : array-like
            As for ``fit``, with the same channels; the length may differ.

        Returns
        -------
        ndarray
            Of shape (n_epochs, n_pairs * n_bands), pair after pair; or of shape
            (n_epochs, n_bands * n_channels, n_bands * n_channels), complex only if `X` is.
        """
        check_is_fitted(self)
        data, n_channels = self._read(X, self._names)
        if n_channels != self.n_features_in_:
            raise ValueError(
                f"X has {n_channels} features, but CrossSpectra is expecting {self.n_features_in_} "
                "features as input. Pass the channels that it was fitted on."
            )
        if data.rate_differs(self.fs_):
            warn(f"X's rate is {data.rate:g}, but it is taken as {self.fs_:g}. Check fs.")
        signals = data.signals.loaded()
        if check_switch("robust", self.robust):
            signals = without_artefacts(signals, repeats=False)
        step = max(_BATCH // (n_channels * max(signals.n_times, n_channels)), 1)
        dead = Mismatches()

        def block(epochs: slice) -> Block:
            block = signals.block(slice(epochs.start * n_channels, epochs.stop * n_channels))
            dead.update(dead_rows(block))
            return block

        batches = list(gen_batches(signals.leading[0], step))
        runner = Runner(1, self.n_jobs, self.progress)
        features = list(runner.each(self._features, zip(map(block, batches)), len(batches)))
        warn_mismatches(dead, signals.n_rows)
        return np.concatenate(features)

    def _features(self, block: Block) -> Array:
        size = self.n_features_in_
        blocks = band_covariances(
            block, size, self.fs_, list(self._bands.values()), tolerant=self.errors == "nan"
        )
        # A dead channel has no power of its own to be loaded with.
        powers = diagonal(blocks)
        least = np.where(powers > 0, powers, np.inf).min(axis=-1, keepdims=True)
        powers += _LOADING * np.maximum(powers, np.where(np.isinf(least), SILENCE**0.5, least))
        if self._output == "coherence":
            coherence = squared_modulus(unit_diagonal(blocks)[..., *np.triu_indices(size, 1)])
            return coherence.mT.reshape(len(blocks), -1)
        blocks = blocks if np.iscomplexobj(block.values) else blocks.real
        matrices = np.einsum("ebij,bc->ebicj", blocks, np.eye(len(self._bands)))
        return matrices.reshape(len(blocks), size * len(self._bands), -1)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the coherences, such as ``Cz_Pz_alpha``, or of the matrices' rows.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the channels.

        Returns
        -------
        ndarray of str
            One name for each column.
        """
        check_is_fitted(self)
        names = self._names or [f"ch{index}" for index in range(self.n_features_in_)]
        if input_features is not None:
            names = np.asarray(input_features, dtype=object).tolist()
        if len(names) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}."
            )
        if self._output == "matrices":
            return np.array([f"{name}_{band}" for band in self._bands for name in names], object)
        pairs = combinations(names, 2)
        return np.array([f"{a}_{b}_{band}" for a, b in pairs for band in self._bands], object)
