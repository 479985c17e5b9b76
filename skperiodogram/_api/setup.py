"""What `fit` settles before it reads any sample, and how that is stored."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from .._inference.candidates import Candidates
from .._io.grid import Grid
from .._io.labels import Labelled
from .._io.time.slots import DRIFT
from .._io.time.units import SAME_RATE, check_rate
from .._models import tuned_model
from .._models.base import Model
from .._models.options import Options
from .._numerics.checks import warn
from .features import Features, make_features


@dataclass(frozen=True)
class Layout:
    """The training signals' form."""

    shape: tuple[int, ...]
    """Of one entry of the first axis, with time last."""
    is_complex: bool
    ragged: bool
    separate: bool = False
    rate: float | None = None
    unit: str = "Hz"
    """These two are what the input itself said."""
    is_exact: bool = False
    """Whether that rate was stated, not measured from stamps that jitter."""
    dims: list[Any] | None = None
    axis_names: list[list[Any] | None] = field(default_factory=list)
    """These two are of an entry's axes other than time."""

    @classmethod
    def of(cls, data: Labelled) -> "Layout":
        signals = data.signals
        labels = data.labels
        shape = (*signals.leading[1:], signals.n_times)
        form = shape, signals.is_complex, signals.ragged, signals.separate
        return cls(
            *form,
            data.rate,
            labels.unit,
            data.is_exact,
            labels.dims and labels.dims[1:],
            labels.along(len(shape) - 1),
        )

    @property
    def channel_names(self) -> list[Any] | None:
        return self.axis_names[0] if len(self.axis_names) == 1 else None

    def check(self, data: Labelled, fs: float, estimator_name: str) -> None:
        """Refuse signals that are unlike the training ones, or warn if only their rate is."""
        signals = data.signals
        new = Layout.of(data)
        shape = new.shape
        if all(map(data.rate_differs, (fs, self.rate or fs))):
            warn(f"X's rate is {new.rate:g}, but it is taken as {fs:g}, as in fit. Resample it.")
        # A fold of unequal signals may hold equal ones by chance, so any list may bring any length.
        any_length = self.ragged or signals.ragged or (self.separate and signals.separate)
        if shape[:-1] != self.shape[:-1] or (shape != self.shape and not any_length):
            counts = (
                f"X has {shape[0]} features, but {estimator_name} is expecting {self.shape[0]} "
                "features as input. "
            )
            raise ValueError(
                counts
                * (shape[0] != self.shape[0])
                + f"Each entry must have the shape seen in fit, {self.shape}, with the length in "
                f"time last; got {shape}. Cut the signals to match, or fit again."
            )
        if signals.is_complex != self.is_complex:
            kinds = ("real", "complex")
            raise ValueError(
                f"X is {kinds[signals.is_complex]}, but the estimator was fitted on "
                f"{kinds[self.is_complex]} signals, whose frequencies differ. Fit again."
            )


def _for_features(grid: Grid, options: Options, has_bands: bool) -> Grid:
    """Bands are summed on the model's own grid, so that a coarse one does not blur their edges."""
    return replace(grid, n_fft=options.n_fft) if has_bands else grid


def _frequencies(
    layout: Layout, options: Options, params: Mapping[str, Any]
) -> tuple[Grid, Features]:
    rate = layout.rate
    fs = check_rate(params["fs"], None) or rate or 1.0
    grid = Grid(params["n_fft"] or options.n_fft, fs, layout.is_complex)
    has_bands = params["bands"] is not None or params["rebin"] is not None
    features = make_features(_for_features(grid, options, has_bands), options.model, params)
    if rate and abs(rate / fs - 1) > (SAME_RATE if layout.is_exact else DRIFT):
        warn(f"fs={fs:g} is used, but X's own rate is {rate:g} ({layout.unit}). Check fs.")
    return grid, features


@dataclass(frozen=True)
class Setup:
    """An estimator's parameters as they were at `fit`, checked and put to work."""

    layout: Layout
    model: Model
    candidates: Candidates
    tune: str
    grid: Grid
    features: Features
    kept: tuple[int, int] | None
    """The columns of the grid between `fmin` and `fmax`, if either is given."""

    @classmethod
    def of(
        cls, layout: Layout, model: Model, candidates: Candidates, params: Mapping[str, Any]
    ) -> "Setup":
        model = tuned_model(model.options, layout.is_complex, params["tune"], layout.shape)
        grid, features = _frequencies(layout, model.options, params)
        kept = grid.between(params["fmin"], params["fmax"])
        model = model.confined(kept)
        return cls(layout, model, candidates, params["tune"], grid, features, kept.columns)

    @property
    def per_signal(self) -> bool:
        return self.tune == "per_signal"

    @property
    def features_grid(self) -> Grid:
        return _for_features(self.grid, self.model.options, self.features.has_bands)

    @property
    def unit(self) -> str:
        is_own = abs((self.layout.rate or np.inf) / self.grid.fs - 1) <= DRIFT
        return self.layout.unit if is_own else "Hz"

    def to_plain(self) -> dict[str, Any]:
        columns = self.features.columns
        return {
            "layout": asdict(self.layout),
            "options": asdict(self.model.options),
            "windows": list(self.candidates.windows),
            "alphas": self.candidates.alphas,
            "tune": self.tune,
            "grid": asdict(self.grid),
            "features": {**vars(self.features), "columns": [int(columns.start), int(columns.stop)]},
            "kept": self.kept,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Setup":
        layout = Layout(**plain["layout"])
        options = Options(**plain["options"])
        features = {**plain["features"], "columns": slice(*plain["features"]["columns"])}
        grid = Grid(**plain["grid"])
        kept = plain.get("kept")
        model = tuned_model(options, layout.is_complex, plain["tune"], layout.shape)
        return cls(
            layout,
            model.confined(replace(grid, columns=kept)),
            Candidates(plain["windows"], plain["alphas"]),
            plain["tune"],
            grid,
            Features(**features),
            kept,
        )
