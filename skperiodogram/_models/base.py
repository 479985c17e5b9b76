"""What a model must, and may, define."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from .._inference.candidates import Choice, Tuning, no_window
from .._inference.likelihood import Coefficients, Evidence, Law
from .._io.arrays import Block, Signals
from .._io.grid import Grid
from .._numerics.typing import Array
from ..windows import WindowPrior
from .estimate import Estimate, Mismatch, Mismatches
from .options import Options


@dataclass(frozen=True)
class Statistics:
    """All that `fit` keeps of some rows. It adds up, and its size is bounded."""

    evidence: Evidence
    sums: dict[str, Array] = field(default_factory=dict)
    """What a model that shares among the rows keeps besides."""

    def __add__(self, other: "Statistics") -> "Statistics":
        """Add them up; of the sums, only those that both have."""
        sums = {
            name: own + other.sums[name] for name, own in self.sums.items() if name in other.sums
        }
        return Statistics(self.evidence + other.evidence, sums)

    def to_plain(self) -> dict[str, Any]:
        return {"evidence": self.evidence.to_plain(), "sums": self.sums}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Statistics":
        return cls(Evidence.from_plain(plain["evidence"]), plain["sums"] or {})


class Model(ABC):
    """Turns a block of rows into spectra. Only `estimate` and `scores` are required.

    A model with a window also sets `default_windows`, and says what its `coefficients` are. If it
    defines ``denoise(block, tuning)`` or ``amplitude(block, tuning, grid)``, which return `Rows`,
    the estimators offer them.
    """

    mismatch: ClassVar[Mismatch] = Mismatch("do not suit this model.")
    """What to tell the user when `fallback` replaces their window."""
    default_windows: ClassVar[tuple[WindowPrior, ...]] = ()
    block_samples: ClassVar[int] = 2**18
    """Enough to hide Python's overhead, and few enough to stay in the cache."""
    rice_errors: ClassVar[bool] = False
    own_options: ClassVar[tuple[str, ...]] = ()
    """Options that other models refuse, unless they are left at their defaults."""
    max_times: ClassVar[float] = np.inf
    shortest_run: ClassVar[float] = 0.0
    """The mean run between gaps that it needs."""

    def __init__(self, options: Options, is_complex: bool) -> None:
        self.options = options
        self.is_complex = is_complex

    @staticmethod
    def default_detrend(is_complex: bool) -> str | None:
        return "constant"

    @abstractmethod
    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate: ...

    @abstractmethod
    def scores(self, block: Block, tuning: Tuning) -> Array:
        """Return the log marginal likelihood of each row's samples."""

    def typicality(self, block: Block, tuning: Tuning) -> Array:
        """Return what `score_samples` gives."""
        return self.scores(block, tuning)

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Return one detailed spectrum of all rows of `blocks`, taken as repeats."""
        raise ValueError(
            f"average=True is not available with model={self.options.model!r}. Drop either."
        )

    def coefficients(self, block: Block) -> tuple[Coefficients, Mismatches]:
        """Return what the likelihood sees, and how many rows do not suit the model."""
        return Coefficients(
            Law(self.is_complex, True), np.zeros((len(block.values), 1))
        ), Mismatches()

    def statistics(
        self, block: Block, subsets: Sequence[Array | slice]
    ) -> tuple[Iterable[Statistics], Mismatches]:
        """Return what is to be kept of each subset of the rows."""
        coefficients, mismatches = self.coefficients(block)
        return (Statistics(Evidence.of(coefficients.take(rows))) for rows in subsets), mismatches

    def migrated(self, statistics: Statistics) -> Statistics:
        """Return stored `statistics` in today's form."""
        return statistics

    def left_over(self, train: Statistics, test: Statistics) -> Evidence:
        """Return what is left of `test` for the window to explain, once `train` has been learnt."""
        return test.evidence

    def mean_scores(self, choices: Sequence[Choice], train: Statistics, test: Statistics) -> Array:
        """Return the mean of `scores` over `test`, if each of the `choices` was made on `train`."""
        if not self.default_windows:
            return np.full(len(choices), np.nan)
        return self._mean_scores(choices, self.left_over(train, test))

    def _mean_scores(self, choices: Sequence[Choice], evidence: Evidence) -> Array:
        variances = (each.variance(evidence.n_lags, self.options.n_fft) for each in choices)
        return np.array([*map(evidence.log_likelihood, variances)]) / evidence.n_rows

    def fitted(self, statistics: Statistics, choice: Choice) -> "Model":
        """Return the model that has learnt from them, under this `choice`."""
        return self

    def confined(self, grid: Grid) -> "Model":
        """Return the model whose estimate on this part of a grid owes nothing to the rest."""
        return self

    def fallback(self, evidence: Evidence, choice: Choice) -> Choice | None:
        """Return what to use instead of a maximum-likelihood `choice` that is degenerate."""
        return None if self.default_windows else no_window()

    def adapts(self, tuning: Tuning) -> bool:
        """Tell whether `alpha` is chosen again in each band of frequencies."""
        return False

    def reports_alpha(self, choice: Choice) -> bool:
        """Tell whether the number that was chosen, given as `alpha`, has the same result."""
        return not self.adapts(choice)

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return choice.weights(n_lags, self.options.n_fft)

    def admit(self, signals: Signals) -> Signals:
        """Return the signals, to be checked against this model's limits as they are read."""
        self.check_length(signals.n_times)
        return replace(signals, shortest_run=self.shortest_run)

    def check_length(self, n_times: int) -> None:
        if n_times > self.max_times:
            raise ValueError(
                f"model={self.options.model!r} takes at most {self.max_times} samples per signal; "
                f"got {n_times}. Decimate or cut the signals, or use model='stationary'."
            )
