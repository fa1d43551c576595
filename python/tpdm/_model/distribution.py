"""Margins and dependence together: the distribution of one row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tpdm._model.dependence import Dependence, LimitDependence
from tpdm._parallel import Execution
from tpdm._storage.objects import require, stored
from tpdm._types import Floats, Ints
from tpdm.margins import Margins
from tpdm.regions._event import Box


@stored("JointDistribution")
@dataclass(frozen=True, eq=False)
class JointDistribution:
    """Models that share margins, and independent groups of variables."""

    margins: Margins
    groups: tuple[Dependence, ...]
    #: The models' factors, if they are max-linear.
    factors: Floats | None = None

    @classmethod
    def of_factors(
        cls, margins: Margins, factors: Floats, groups: tuple[Ints, ...]
    ) -> "JointDistribution":
        return cls(margins, tuple(LimitDependence(group, factors) for group in groups), factors)

    @property
    def n_models(self) -> int:
        return self.groups[0].n_models

    @property
    def n_shocks(self) -> int:
        return sum(group.n_shocks for group in self.groups)

    def check_stored(self) -> None:
        d = self.margins.columns.count
        check_groups([group.columns for group in self.groups], d)
        stacks = [self.factors, *(getattr(group, "factors", None) for group in self.groups)]
        require(
            all(
                stack is None or (stack.ndim == 3 and stack.shape[1] == d and stack.size)
                for stack in stacks
            ),
            "the margins and the factors",
        )

    def first(self, n_models: int) -> "JointDistribution":
        factors = None if self.factors is None else self.factors[:n_models]
        return JointDistribution(
            self.margins, tuple(group.first(n_models) for group in self.groups), factors
        )

    @property
    def homogeneous(self) -> bool:
        """Whether measures scale as a power of the level, in the data's units."""
        return self.margins.homogeneous and len(self.groups) == 1

    def chance(self, box: Box, execution: Execution) -> Floats:
        """One row for each model and one column for each level. It may exceed 1."""
        margins, n = self.margins, len(box.levels)
        weights = margins.condition_weights
        rates = margins.rates_by_condition(box.levels, box.columns).reshape(-1, len(box.columns))
        idle_rates = np.empty((len(rates), 0))
        if len(box.idle):
            ceilings = np.broadcast_to(box.ceilings, (n, len(box.idle)))
            idle_rates = margins.rates_by_condition(ceilings, box.idle).reshape(len(rates), -1)
        chances = self._at_rates(box, rates, idle_rates, execution)
        if len(weights) == 1:
            return chances
        return np.asarray(weights @ np.minimum(chances, 1).reshape(-1, len(weights), n))

    def _at_rates(
        self, box: Box, rates: Floats, idle_rates: Floats, execution: Execution
    ) -> Floats:
        """Independent groups combine as in Pawley (2024), equation 5.16, for any count."""
        if len(self.groups) == 1:
            return self.groups[0].chance(box, rates, idle_rates, execution)

        touched = [group for group in self.groups if np.isin(box.used_columns, group.columns).any()]
        if len(touched) == 1:
            return np.minimum(touched[0].chance(box, rates, idle_rates, execution), 1)
        if np.ptp(box.tally[0]):
            raise ValueError("a share with unequal weights cannot span groups; fit without groups")
        box = box.unweighted()

        def at_least(
            count: int, group: Dependence, part: Box, rates: Floats, idle_rates: Floats
        ) -> Floats:
            chance = group.chance(replace(part, min_exceeding=count), rates, idle_rates, execution)
            return np.asarray(np.minimum(chance, 1))

        # counts[i] is the chance that i variables have exceeded so far, and the last entry
        # gathers all larger numbers.
        everything = box.min_exceeding == len(box.columns)
        product = np.ones((self.n_models, len(rates)))
        counts = np.zeros((1 if everything else box.min_exceeding + 1, *product.shape))
        counts[0] = 1
        for group in self.groups:
            inside, resting = np.isin(box.columns, group.columns), np.isin(box.idle, group.columns)
            part = replace(box, columns=box.columns[inside], idle=box.idle[resting])
            own, idle = rates[:, inside], idle_rates[:, resting]
            if inside.any() and everything:
                product *= at_least(len(part.columns), group, part, own, idle)
            elif inside.any():
                sizes = range(1, min(len(part.columns), box.min_exceeding) + 1)
                tails = np.array([at_least(r, group, part, own, idle) for r in sizes])
                counts = _add_counts(counts, -np.diff(tails, axis=0, prepend=1, append=0))
            elif resting.any():
                product *= 1 - at_least(
                    1, group, replace(part, columns=part.idle, idle=part.columns), idle, own
                )
        return product if everything else counts[-1]


def check_groups(groups: Sequence[Ints], d: int) -> None:
    rising = all((np.diff(group) > 0).all() for group in groups)
    require(
        rising and np.array_equal(np.sort(np.concatenate(groups)), np.arange(d)),
        "the groups and the columns",
    )


def _add_counts(counts: Floats, chances: Floats) -> Floats:
    """The law of the sum of two independent counts, capped at the last entry of the first."""
    total, top = np.zeros_like(counts), len(counts) - 1
    for extra, chance in enumerate(chances):
        total[extra:top] += chance * counts[: top - extra]
        total[top] += chance * counts[top - extra :].sum(axis=0)
    return total
