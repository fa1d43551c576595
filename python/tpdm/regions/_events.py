"""Regions once they are matched to the columns of a table or model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Box:
    """At least `rank` of the columns exceed their levels, and the idle ones stay down."""

    columns: Ints
    levels: Floats  # One row for each set of levels.
    rank: int
    many: bool
    #: What a level search multiplies: the given levels, or ones if they were a single number.
    profile: Floats
    idle: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    ceilings: Floats = field(default_factory=lambda: np.empty((1, 0)))
    degree = 1.0

    def at(self, levels: Floats) -> "Box":
        return replace(
            self, levels=np.outer(levels, self.profile), ceilings=self.ceilings[:1], many=True
        )

    def statistic(self, values: Floats) -> Floats:
        """The multiple of the profile that each row of a whole table just reaches."""
        ratios = values[:, self.columns] / self.profile
        reached = np.partition(ratios, -self.rank, axis=1)[:, -self.rank]
        return np.where((values[:, self.idle] <= self.ceilings[0]).all(axis=1), reached, -np.inf)

    def contains(self, values: Floats) -> Bools:
        active, idle = values[:, self.columns], values[:, self.idle]
        ceilings = np.broadcast_to(self.ceilings, (len(self.levels), len(self.idle)))
        return np.array(
            [
                ((active > level).sum(axis=1) >= self.rank) & (idle <= ceiling).all(axis=1)
                for level, ceiling in zip(self.levels, ceilings)
            ]
        ).T

    def weighted(
        self, models: Floats, weights: Floats, power: float, execution: Execution
    ) -> Floats:
        # An infinite weight, from a level below all data, would turn a zero entry into NaN.
        weights = np.minimum(weights, 1e300)
        return native.box_measure(
            models, self.columns, self.idle, weights, self.rank, power, execution
        )

    def measure(
        self, models: Floats, exponent: float, alpha: float, execution: Execution
    ) -> Floats:
        """The exponent measure, for models whose coefficients are ``models ** exponent``."""
        return self.weighted(models, self.levels ** (-1 / exponent), alpha * exponent, execution)


@dataclass(frozen=True, eq=False)
class Aggregate:
    """A homogeneous function of the columns exceeds a level."""

    columns: Ints
    levels: Floats
    many: bool
    #: "min" or "max" of the sums that the rows of `weights` define, "product", or a function.
    kind: str | Callable[[Floats], Floats]
    weights: Floats
    degree: float = 1.0

    def at(self, levels: Floats) -> "Aggregate":
        return replace(self, levels=levels, many=True)

    def statistic(self, values: Floats) -> Floats:
        values = values[:, self.columns]
        if callable(self.kind):
            return self.kind(values)
        if self.kind == "product":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.where((values > 0).all(axis=1), values.prod(axis=1), 0)
        sums: Any = values @ self.weights.T
        return np.asarray(sums.min(axis=1) if self.kind == "min" else sums.max(axis=1))

    def contains(self, values: Floats) -> Bools:
        return self.statistic(values)[:, None] > self.levels

    def scales(self, models: Floats, exponent: float, alpha: float, execution: Execution) -> Floats:
        """For each model, the s for which the measure is ``(s / x ** (1 / degree)) ** alpha``."""
        if isinstance(self.kind, str):
            used = models if len(self.columns) == models.shape[1] else models[:, self.columns]
            order = np.argsort(self.columns) if used is models else slice(None)
            return native.aggregate_scale(
                used, self.weights[:, order], self.kind, exponent, alpha, execution
            )
        scales = np.zeros(len(models))
        for i, model in enumerate(models):
            atoms = model.T[model[self.columns].any(axis=0)] ** exponent
            reach = np.maximum(self.statistic(atoms), 0) ** (1 / self.degree)
            if reach.any():
                scales[i] = reach.max() * ((reach / reach.max()) ** alpha).sum() ** (1 / alpha)
        return scales

    def measure(
        self, models: Floats, exponent: float, alpha: float, execution: Execution
    ) -> Floats:
        scales = self.scales(models, exponent, alpha, execution)
        with np.errstate(over="ignore"):
            return np.asarray((scales[:, None] / self.levels ** (1 / self.degree)) ** alpha)


Event: TypeAlias = Box | Aggregate


def require_positive(event: Event) -> None:
    if (event.levels <= 0).any():
        raise ValueError(f"the level x must be positive on this scale, got {event.levels.min():g}")
