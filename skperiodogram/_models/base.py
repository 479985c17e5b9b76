"""What every model is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._grid import Grid
from .._input import Block
from .._likelihood import Coefficients, Evidence
from .._search import Choice, Tuning
from .._signal.line_shape import draw_lines
from .._signal.lines import Lines
from .._signal.trend import detrended
from .._typing import Array, Origin
from ..windows import WindowPrior

# The PSD of a row without any power: zero for every purpose, and still finite in dB.
SILENCE = np.finfo(float).tiny


@dataclass(frozen=True)
class Settings:
    """The checked options."""

    n_fft: int
    is_complex: bool
    detrend: str | None
    origin: Origin
    prewhiten: bool
    adaptive: bool
    false_alarm_rate: float | None
    """None when lines are not looked for."""


@dataclass
class Estimate:
    """The spectra of some rows, in the user's units; all but `psd` come only when asked for."""

    psd: Array
    n_mismatched: int = 0
    """Number of rows that the model does not suit."""
    details: dict[str, Array] = field(default_factory=dict)
    """Arrays with one entry per row: those that `blank_details` lists."""
    lines: Lines = field(default_factory=Lines.none)


def blank_details(n_rows: int, n_freqs: int, dtype: Any = np.float32) -> dict[str, Array]:
    return {
        "window": np.full(n_rows, None),
        "alpha": np.zeros(n_rows),
        "ar_order": np.zeros(n_rows),
        "noise_variance": np.full(n_rows, np.nan),
        # Of the log PSD, or of the amplitude for a model with `rice_errors`.
        "variance": np.zeros((n_rows, n_freqs), dtype),
        # In cycles per sample.
        "resolution": np.full((n_rows, n_freqs), 0.5, dtype),
        "background_share": np.ones((n_rows, n_freqs), dtype),
    }


def add_lines(
    estimate: Estimate, lines: Lines, half_widths: Array, grid: Grid, n_repeats: float = 1
) -> None:
    """Put `lines` on top of the background that `estimate` holds."""
    estimate.lines = lines
    if not lines.rows.size:
        return
    rows, columns, density = draw_lines(
        lines.rows, lines.freqs, lines.power, half_widths, grid.cycles, real=not grid.is_complex
    )
    cells = rows, columns
    background = estimate.psd[cells]
    np.add.at(estimate.psd, cells, density * grid.density_scale)
    if details := estimate.details:
        share = background / estimate.psd[cells]
        details["background_share"][cells] = share
        # A tone's power is uncertain through its cross term with the noise.
        variance = share**2 * details["variance"][cells] + share * (1 - share) / n_repeats
        details["variance"][cells] = variance
        width = np.zeros(len(estimate.psd))
        width[lines.rows] = half_widths
        details["resolution"][cells] = np.where(
            share < 0.5, width[rows], details["resolution"][cells]
        )


class Model(ABC):
    """A model says what the coefficients are, and how a window turns them into a spectrum."""

    name: ClassVar[str]
    mismatch: ClassVar[str]
    """What to tell the user about rows that the model does not suit."""
    tolerated_share: ClassVar[float] = 0.0
    """Share of such rows that is passed over in silence."""
    default_windows: ClassVar[tuple[WindowPrior, ...]]
    block_samples: ClassVar[int] = 2**18
    """Enough to hide Python's overhead, and few enough to stay in the cache."""
    rice_errors: ClassVar[bool] = False
    shares_window: ClassVar[bool] = True
    max_times: ClassVar[float] = np.inf

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @staticmethod
    @abstractmethod
    def default_detrend(is_complex: bool) -> str | None: ...

    @abstractmethod
    def coefficients(self, block: Block) -> tuple[Coefficients, int]:
        """Return what the likelihood sees, and the number of rows that the model does not suit."""

    @abstractmethod
    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate: ...

    @abstractmethod
    def scores(self, block: Block, tuning: Tuning) -> Array:
        """Return each row's log marginal likelihood."""

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Return one detailed spectrum of all rows of `blocks`, taken as repeats."""
        raise ValueError(f"average=True is not available with model={self.name!r}. Drop either.")

    @classmethod
    def check_length(cls, n_times: int) -> None:
        if n_times > cls.max_times:
            raise ValueError(
                f"model={cls.name!r} takes at most {cls.max_times} samples per signal; got "
                f"{n_times}. Decimate or cut the signals, or use model='stationary'."
            )

    def weights(self, choice: Choice, n_lags: int) -> Array:
        return choice.weights(n_lags, self.settings.n_fft)

    def fallback(self, evidence: Evidence, choice: Choice) -> Choice | None:
        """Return what to use instead of a maximum-likelihood `choice` that is degenerate."""
        return None

    def _detrended(self, values: Array, observed: Array | None) -> Array:
        if self.settings.detrend is None:
            return values
        return detrended(values, observed, linear=self.settings.detrend == "linear")
