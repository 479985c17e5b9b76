"""The rate that the input gives, reconciled with the one that the user does."""

from ..._numerics.checks import warn
from .clock import Clock
from .slots import DRIFT
from .units import PERIODS, SAME_RATE

# A given rate suits uneven times if their mean rate is between these multiples of it.
_SUITABLE = 1 / 16, 4


def reconciled(
    clock: Clock | None, fs: float | None, unit: str | None, *, strict: bool = False
) -> tuple[float | None, str]:
    """Return the rate and its unit. A conflict is an error if `strict`, and else a warning."""
    if clock is None or clock.rate is None or clock.unit is None:
        return fs or (clock and clock.rate) or None, unit or "Hz"
    unit = unit or clock.unit
    rate = clock.rate * (PERIODS[unit] / PERIODS[clock.unit])
    if fs is None or clock.is_nominal:
        return fs or rate, unit
    # `fs` may also be in the input's own unit.
    if abs(fs / rate - 1) > DRIFT >= abs(fs / clock.rate - 1):
        fs *= rate / clock.rate
    conflict = f"fs={fs:g} conflicts with the input, which gives {rate:g} ({unit})."
    if strict and abs(fs / rate - 1) > DRIFT:
        raise ValueError(f"{conflict} Leave fs out, or pass the values alone, from to_numpy().")
    # Months are not all as long, nor are years.
    if abs(fs / rate - 1) > (
        SAME_RATE if clock.is_exact and clock.calendar_slot is None else DRIFT
    ):
        warn(f"{conflict} fs is used; leave it out to use the input's.")
    return fs, unit


def suits_mean_rate(rate: float, fs: float) -> bool:
    """Tell whether `fs` may be meant as a grid for uneven times of this mean `rate`."""
    return _SUITABLE[0] < rate / fs < _SUITABLE[1]


def is_only_a_grid(clock: Clock | None, fs: float | None, unit: str | None) -> bool:
    """Tell whether `fs` is no rate of these jittering times, as the usual 4 Hz for heart beats."""
    if fs is None or clock is None or clock.rate is None or clock.is_exact:
        return False
    rate = clock.rate * PERIODS[unit or "Hz"] if clock.unit else clock.rate
    is_rate = min(abs(fs / rate - 1), abs(fs / clock.rate - 1)) <= DRIFT
    return not is_rate and suits_mean_rate(rate, fs)
