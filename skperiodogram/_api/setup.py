"""What `fit` settles before it reads any sample, and how that is stored."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from .._inference.candidates import Candidates
from .._io.arrays import Signals
from .._io.grid import Grid
from .._models import tuned_model
from .._models.base import Model
from .._models.options import Options
from .._numerics.checks import check_positive
from .features import Features, make_features

FEATURE_OPTIONS = ("fmin", "fmax", "bands", "relative", "db")


@dataclass(frozen=True)
class Layout:
    """The training signals' form."""

    shape: tuple[int, ...]
    """Of one entry of the first axis, with time last."""
    is_complex: bool
    ragged: bool
    separate: bool = False

    @classmethod
    def of(cls, signals: Signals) -> "Layout":
        shape = *signals.leading[1:], signals.n_times
        return cls(shape, signals.is_complex, signals.ragged, signals.separate)

    def check(self, signals: Signals, estimator_name: str) -> None:
        """Refuse signals that are unlike the training ones."""
        shape = Layout.of(signals).shape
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


@dataclass(frozen=True)
class Setup:
    """An estimator's parameters as they were at `fit`, checked and put to work."""

    layout: Layout
    model: Model
    candidates: Candidates
    tune: str
    grid: Grid
    features: Features

    @classmethod
    def of(
        cls, layout: Layout, model: Model, candidates: Candidates, params: Mapping[str, Any]
    ) -> "Setup":
        model = tuned_model(model.options, layout.is_complex, params["tune"], layout.shape)
        grid = Grid(model.options.n_fft, check_positive("fs", params["fs"]), layout.is_complex)
        features = make_features(grid, *(params[name] for name in FEATURE_OPTIONS))
        return cls(layout, model, candidates, params["tune"], grid, features)

    @property
    def per_signal(self) -> bool:
        return self.tune == "per_signal"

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
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Setup":
        layout, options = Layout(**plain["layout"]), Options(**plain["options"])
        features = {**plain["features"], "columns": slice(*plain["features"]["columns"])}
        return cls(
            layout,
            tuned_model(options, layout.is_complex, plain["tune"], layout.shape),
            Candidates(plain["windows"], plain["alphas"]),
            plain["tune"],
            Grid(**plain["grid"]),
            Features(**features),
        )
