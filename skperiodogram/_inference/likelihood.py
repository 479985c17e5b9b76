"""The one idea: coefficients that are a signal of variance ``r / e_n`` plus white noise.

Their posterior mean is a window, and their marginal law is diagonal, so its likelihood needs only
the squared coefficients. No window scores coefficient 0, to which many priors give an infinite
variance. Each model adds an offset, which makes the score a density of all the samples.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._numerics.typing import Array

# A group of lags spans this share of its first lag: priors barely change across it.
FINE_GROUPS = 1 / 32
COARSE_GROUPS = 1 / 6
# Beyond this many rows, similar ones are pooled so that memory stays bounded.
MAX_PROFILES = 4096


@dataclass(frozen=True)
class LagGroups:
    """A partition of lags ``1 ... n_lags - 1`` into runs that grow in proportion to the lag."""

    starts: Array
    sizes: Array

    @property
    def centres(self) -> Array:
        return (self.starts + self.sizes // 2).astype(float)

    def sum(self, values: Array) -> Array:
        """Sum over each group along the last axis, which runs over all lags, 0 included."""
        if not self.starts.size:
            return values[..., :0].astype(float)
        return np.add.reduceat(values, self.starts, axis=-1)


@lru_cache(maxsize=64)
def lag_groups(n_lags: int, growth: float = FINE_GROUPS, both_ends: bool = True) -> LagGroups:
    """Group the lags; `both_ends` serves circular priors, which rise again towards the last."""
    edges = [1]
    while (edge := edges[-1]) < n_lags:
        distance = min(edge, n_lags - edge) if both_ends else edge
        # An odd size puts the centre on a lag.
        edges.append(min(edge + (int(distance * growth) | 1), n_lags))
    return LagGroups(np.array(edges[:-1], dtype=int), np.diff(edges))


@dataclass(frozen=True)
class Law:
    """What is known of the noise: whether it is complex, and whether its variance is 1."""

    is_complex: bool
    known_noise: bool

    @property
    def exponent(self) -> float:
        """A real coefficient carries half the log-likelihood of a complex one."""
        return 1.0 if self.is_complex else 0.5

    def log_likelihood(self, misfit: Array, log_det: Array, count: Array | float) -> Array:
        """Combine ``sum |z|^2 / v`` and ``sum log v`` over `count` coefficients.

        An unknown noise variance takes its most likely value, ``misfit / count``.
        """
        if not self.known_noise:
            noise = np.maximum(misfit / np.maximum(count, 1), np.finfo(float).tiny)
            misfit = count * (1 + np.log(noise))
        return -self.exponent * (misfit + log_det + count * np.log(np.pi / self.exponent))


@dataclass(frozen=True)
class Coefficients:
    """The squared coefficients of some rows, zero wherever they are not `observed`."""

    law: Law
    power: Array
    observed: Array | None = None
    """A mask, or shares; None when all are observed."""
    shares: Array | None = None
    """By row, how much of the noise's scatter the powers still have; None for all of it."""
    offsets: Array | float = 0.0
    """By row, what turns their log likelihood into that of all the samples, whatever the window."""

    def total(self, per_lag: Array) -> Array:
        """Sum `per_lag` over the scored lags of each row."""
        if self.observed is None:
            return np.broadcast_to(per_lag[..., 1:].sum(axis=-1), len(self.power))
        return (self.observed * per_lag)[:, 1:].sum(axis=-1)

    @property
    def count(self) -> Array:
        return self.total(np.ones(self.power.shape[1]))

    @property
    def is_live(self) -> Array:
        return np.asarray(self.power[:, 1:].any(axis=1))

    def grouped(self, groups: LagGroups) -> tuple[Array, Array]:
        """Return the sums of squares and the numbers of coefficients, group by group."""
        counts = groups.sizes if self.observed is None else groups.sum(self.observed.astype(float))
        return groups.sum(self.power), counts

    def take(self, rows: Array | slice) -> "Coefficients":
        observed = None if self.observed is None else self.observed[rows]
        shares = None if self.shares is None else self.shares[rows]
        offsets = np.broadcast_to(self.offsets, len(self.power))[rows]
        return Coefficients(self.law, self.power[rows], observed, shares, offsets)

    def misfit(self, variance: Array) -> Array:
        precision = np.broadcast_to(1 / variance, self.power.shape)
        return np.einsum("rn,rn->r", self.power[:, 1:], precision[:, 1:])

    def log_likelihood(self, variance: Array) -> Array:
        """Score each row exactly; a row with nothing to score gets 0."""
        misfit = self.misfit(variance)
        scores = self.law.log_likelihood(misfit, self.total(np.log(variance)), self.count)
        return np.where(self.is_live, scores + self.offsets, 0.0)


@dataclass(frozen=True)
class Evidence:
    """All that the likelihood needs from any number of rows, in bounded memory.

    Evidence adds up, which is what lets `fit`, `partial_fit` and Dask share one code path. When
    each row has its own unknown noise level, rows are scaled to unit power and keep their own
    profile of grouped sums; otherwise one pooled profile is enough.
    """

    law: Law
    profiles: Array
    """Grouped sums of squares, of shape (n_profiles, n_groups)."""
    counts: Array
    """Number of coefficients in each profile."""
    units: Array
    """Power that each profile was divided by."""
    lag_power: Array
    lag_counts: Array
    """Sums over all rows, lag by lag; they remove the error of grouping from the final score."""
    offset: float
    """What the log likelihood has besides: the rows' offsets, and what scaling them took out."""
    n_rows: int
    scatter_removed: float = 0.0
    """The sum over the rows of one minus their `shares`."""

    @classmethod
    def of(cls, coefficients: Coefficients) -> "Evidence":
        law = coefficients.law
        power = coefficients.power
        observed = coefficients.observed
        sums = lag_groups(power.shape[1]).sum(power)
        total = sums.sum(axis=1)
        counts = coefficients.count
        live = total > 0
        units = np.ones(live.sum()) if law.known_noise else total[live] / counts[live]
        gains = np.zeros(len(power))
        gains[live] = 1 / units
        evidence = cls(
            law,
            profiles=sums[live] / units[:, None],
            counts=counts[live],
            units=units,
            lag_power=gains @ power,
            lag_counts=(
                np.full(power.shape[1], float(live.sum()))
                if observed is None
                else observed[live].sum(axis=0, dtype=float)
            ),
            offset=float(
                np.sum(coefficients.offsets * live) - law.exponent * counts[live] @ np.log(units)
            ),
            n_rows=len(power),
            scatter_removed=0.0
            if coefficients.shares is None
            else float(np.sum(1 - coefficients.shares)),
        )
        return evidence.pooled(MAX_PROFILES)

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.law,
            profiles=np.concatenate([self.profiles, other.profiles]),
            counts=np.concatenate([self.counts, other.counts]),
            units=np.concatenate([self.units, other.units]),
            lag_power=self.lag_power + other.lag_power,
            lag_counts=self.lag_counts + other.lag_counts,
            offset=self.offset + other.offset,
            n_rows=self.n_rows + other.n_rows,
            scatter_removed=self.scatter_removed + other.scatter_removed,
        ).pooled(MAX_PROFILES)

    def to_plain(self) -> dict[str, Any]:
        return {**vars(self), "law": vars(self.law)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Evidence":
        return cls(**{**plain, "law": Law(**plain["law"])})

    @property
    def n_lags(self) -> int:
        return len(self.lag_power)

    @property
    def groups(self) -> LagGroups:
        return lag_groups(self.n_lags)

    def with_power(self, power: Array, counts: Array, gain: float = 0.0) -> "Evidence":
        """Return it with these sums by lag, and `gain` more nats; the noise must be known."""
        live = slice(len(self.profiles))
        return replace(
            self,
            profiles=lag_groups(len(power)).sum(power[None])[live],
            counts=counts[None, 1:].sum(axis=1)[live],
            lag_power=power,
            lag_counts=counts,
            offset=self.offset + gain,
        )

    def resized(self, n_lags: int) -> "Evidence":
        """Return it with lags dropped, or unseen ones added."""
        padding = 0, max(n_lags - self.n_lags, 0)
        sums = self.lag_power, self.lag_counts
        power, counts = (np.pad(each[:n_lags], padding) for each in sums)
        return self.with_power(power, counts)

    def pooled(self, limit: int) -> "Evidence":
        """Return at most `limit` profiles, by adding up those that decay most alike."""
        size = len(self.profiles)
        if size <= (1 if self.law.known_noise else limit):
            return self
        kept = 1 if self.law.known_noise else max(limit // 2, 1)
        # The power-weighted mean lag ranks rows by how quickly they decay.
        order = np.argsort(self.profiles @ self.groups.centres / self.counts.clip(1), kind="stable")
        starts = np.arange(kept) * size // kept
        counts = np.add.reduceat(self.counts[order], starts)
        return replace(
            self,
            profiles=np.add.reduceat(self.profiles[order], starts),
            counts=counts,
            units=np.add.reduceat((self.units * self.counts)[order], starts) / counts.clip(1),
        )

    def grouped_log_likelihood(self, variance: Array) -> Array:
        """Score all rows together for each row of `variance`, given at the groups' centres.

        `offset` is left out, so that searches see the same numbers in any units.
        """
        misfit = (1 / variance) @ self.profiles.T
        fit = self.law.log_likelihood(misfit, np.zeros(1), self.counts).sum(axis=-1)
        return fit - self.law.exponent * np.log(variance) @ self.groups.sum(self.lag_counts)

    def _misfits(self, variance: Array) -> Array:
        grouped = self.profiles @ (1 / variance[self.groups.centres.astype(int)])
        return grouped * (self.lag_power[1:] @ (1 / variance[1:])) / (grouped.sum() or 1.0)

    def log_likelihood(self, variance: Array) -> float:
        """Score all rows together, given the variance at every lag."""
        fit = self.law.log_likelihood(self._misfits(variance), np.zeros(1), self.counts).sum()
        log_det = self.lag_counts[1:] @ np.log(variance[1:])
        return float(fit - self.law.exponent * log_det + self.offset)

    def noise_variance(self, variance: Array) -> float:
        """Return the most likely noise variance, averaged over the rows."""
        return float(self.units @ self._misfits(variance) / (self.counts.sum() or 1.0))
