"""A region once it is matched to the columns of a table or model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Event(ABC):
    """A statistic of the columns exceeds a level. A new family of regions defines `statistic`."""

    columns: Ints
    levels: Floats
    #: Whether answers get an axis for the levels.
    several_levels: bool
    #: That of the statistic as a homogeneous function.
    degree: float = 1.0

    @abstractmethod
    def statistic(self, values: Floats) -> Floats:
        """One number for each row of a table that has all columns."""

    @property
    def used_columns(self) -> Ints:
        """All that the statistic reads."""
        return self.columns

    @property
    def fewest_large(self) -> int:
        """How many variables must be large at once."""
        return 1

    @property
    def box(self) -> "Box | None":
        """The same event with a level for each variable, if it has that form."""
        return None

    def at(self, levels: Floats) -> Self:
        """The events in which the statistic exceeds these levels."""
        return replace(self, levels=levels, several_levels=True)

    def contains(self, values: Floats) -> Bools:
        return self.statistic(values)[:, None] > self.levels

    def scales(self, models: Floats, exponent: float, alpha: float, execution: Execution) -> Floats:
        """For each model, the s for which the measure is ``(s / x ** (1 / degree)) ** alpha``.

        The models' coefficients are ``models ** exponent``.
        """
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
        """The exponent measure, with a row for each model and a column for each level."""
        scales = self.scales(models, exponent, alpha, execution)
        with np.errstate(over="ignore"):
            return np.asarray((scales[:, None] / self.levels ** (1 / self.degree)) ** alpha)

    def require_positive(self) -> None:
        if (self.levels <= 0).any():
            raise ValueError(
                f"the level x must be positive on this scale, got {self.levels.min():g}"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Box(Event):
    """At least `min_exceeding` columns exceed their levels, and the idle ones stay down.

    `levels` has a row for each set of levels. Such events have a closed form under any margins.
    """

    min_exceeding: int
    #: What a level search multiplies: the given levels, or ones if they were a single number.
    profile: Floats
    idle: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    ceilings: Floats = field(default_factory=lambda: np.empty((1, 0)))

    @property
    def used_columns(self) -> Ints:
        return np.union1d(self.columns, self.idle)

    @property
    def fewest_large(self) -> int:
        return self.min_exceeding

    @property
    def box(self) -> "Box":
        return self

    def at(self, levels: Floats) -> Self:
        return replace(
            self,
            levels=np.outer(levels, self.profile),
            ceilings=self.ceilings[:1],
            several_levels=True,
        )

    def statistic(self, values: Floats) -> Floats:
        """The multiple of the profile that each row just reaches."""
        ratios = values[:, self.columns] / self.profile
        reached = np.partition(ratios, -self.min_exceeding, axis=1)[:, -self.min_exceeding]
        return np.where((values[:, self.idle] <= self.ceilings[0]).all(axis=1), reached, -np.inf)

    def contains(self, values: Floats) -> Bools:
        active, idle = values[:, self.columns], values[:, self.idle]
        ceilings = np.broadcast_to(self.ceilings, (len(self.levels), len(self.idle)))
        return np.array(
            [
                ((active > level).sum(axis=1) >= self.min_exceeding) & (idle <= ceiling).all(axis=1)
                for level, ceiling in zip(self.levels, ceilings)
            ]
        ).T

    def weighted(
        self, models: Floats, weights: Floats, power: float, execution: Execution
    ) -> Floats:
        """The sum over shocks of a power of the deciding entry of ``models * weights``."""
        # An infinite weight, from a level below all data, would turn a zero entry into NaN.
        weights = np.minimum(weights, 1e300)
        return native.box_measure(
            models, self.columns, self.idle, weights, self.min_exceeding, power, execution
        )

    def scales(self, models: Floats, exponent: float, alpha: float, execution: Execution) -> Floats:
        unit = models.max() ** exponent / self.profile.min()  # A level at which nothing overflows.
        measures = self.at(np.array([unit])).measure(models, exponent, alpha, execution)
        return np.asarray(unit * measures[:, 0] ** (1 / alpha))

    def measure(
        self, models: Floats, exponent: float, alpha: float, execution: Execution
    ) -> Floats:
        return self.weighted(models, self.levels ** (-1 / exponent), alpha * exponent, execution)
