"""A region once it is matched to the columns of a table or model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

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
    #: Whether the statistic never falls as a variable grows.
    increasing: ClassVar[bool] = True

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

    def with_levels_of(self, events: Sequence[Self]) -> Self | None:
        """One event with the levels of all these, or None if they differ in more than that."""
        probe = np.random.default_rng(0).lognormal(size=(3, self.columns.max() + 1))
        for event in events:
            same = type(event) is type(self) and np.array_equal(event.columns, self.columns)
            if not (same and np.array_equal(event.statistic(probe), self.statistic(probe))):
                return None
        return self.at(np.concatenate([event.levels for event in events]))

    def scaled(self) -> tuple[Self, float] | None:
        """An event e and a factor c, such that e.at(c * x) has x times the levels of this one."""
        return (self, float(self.levels[0])) if self.levels[0] else None

    def count(self, values: Floats) -> Ints:
        """The rows in the event, for each level."""
        statistics = np.sort(self.statistic(values))
        return np.count_nonzero(statistics == statistics) - statistics.searchsorted(
            self.levels, "right"
        )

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
    #: Whether the ceilings came from the levels, and so move with them.
    ceilings_follow: bool = False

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
        ceilings = self.ceilings[:1]
        if self.ceilings_follow and len(self.idle):
            ceilings = np.outer(levels, self._ceiling_profile)
        return replace(
            self, levels=np.outer(levels, self.profile), ceilings=ceilings, several_levels=True
        )

    @property
    def _ceiling_profile(self) -> Floats:
        row = int(np.abs(self.levels[:, 0]).argmax())
        level = self.levels[row, 0] / self.profile[0]
        return np.asarray(
            self.ceilings[min(row, len(self.ceilings) - 1)] / level
            if level
            else np.ones(len(self.idle))
        )

    def with_levels_of(self, events: Sequence[Self]) -> Self | None:
        def form(box: Box) -> object:
            return type(box), box.columns.tolist(), box.idle.tolist(), box.min_exceeding

        if any(event.box is None or form(event) != form(self) for event in events):
            return None
        return replace(
            self,
            levels=np.concatenate([event.levels for event in events]),
            ceilings=np.concatenate([event.ceilings for event in events]),
            several_levels=True,
        )

    def scaled(self) -> tuple[Self, float] | None:
        sign = np.sign(self.levels[0, 0])
        if not (np.isfinite(self.levels[0]) & (sign * self.levels[0] > 0)).all():
            return None
        return replace(self, profile=np.abs(self.levels[0])), float(sign)

    def statistic(self, values: Floats) -> Floats:
        """The multiple of the profile that each row just reaches."""
        ratios = values[:, self.columns] / self.profile
        reached = np.partition(ratios, -self.min_exceeding, axis=1)[:, -self.min_exceeding]
        if not len(self.idle):
            return reached
        return np.where(
            (values[:, self.idle] <= self.at(reached).ceilings).all(axis=1), reached, -np.inf
        )

    def count(self, values: Floats) -> Ints:
        return np.array([inside.sum() for inside in self._by_level(values)])

    def contains(self, values: Floats) -> Bools:
        return np.array(list(self._by_level(values))).T

    def _by_level(self, values: Floats) -> Iterator[Bools]:
        active, idle = values[:, self.columns], values[:, self.idle]
        ceilings = np.broadcast_to(self.ceilings, (len(self.levels), len(self.idle)))
        for level, ceiling in zip(self.levels, ceilings):
            yield ((active > level).sum(axis=1) >= self.min_exceeding) & (idle <= ceiling).all(
                axis=1
            )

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
