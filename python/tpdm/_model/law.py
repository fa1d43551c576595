"""Margins and max-linear factors together: probabilities and levels in closed form."""

from dataclasses import dataclass, replace

import numpy as np

from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm.margins import Margins, RawMargins
from tpdm.regions._events import Aggregate, Box, Event


@dataclass(frozen=True, eq=False)
class Law:
    """Models that share margins and independent groups of variables.

    Variable j exceeds x when shock l is large enough, which has measure
    ``factor[j, l] ** 2 * rate_j(x)``, whatever the tail index of the common scale.
    """

    margins: Margins
    factors: Floats
    groups: tuple[Ints, ...]

    @property
    def homogeneous(self) -> bool:
        """Whether measures scale as a power of the level, in the data's units."""
        return isinstance(self.margins, RawMargins) and len(self.groups) == 1

    def is_closed(self, event: Event) -> bool:
        return self.homogeneous or isinstance(event, Box)

    def measure(self, event: Event, execution: Execution) -> Floats:
        """One row for each model and one column for each level. It may exceed 1."""
        if isinstance(event, Aggregate):
            return event.measure(
                self.factors, 2 / self.margins.alpha, self.margins.alpha, execution
            )
        return self._box(event, event.levels[None], execution)

    def weights(self, levels: Floats, columns: Ints) -> Floats:
        rates = self.margins._rate(levels.reshape(-1, len(columns)), columns)
        return np.sqrt(rates).reshape(levels.shape)

    def _box(self, event: Box, levels: Floats, execution: Execution) -> Floats:
        """`levels` has one table of levels for all models, or one for each."""
        weights = self.weights(levels, event.columns)
        if len(self.groups) == 1:
            return event.weighted(self.factors, weights, 2, execution)

        def chance(part: Box, part_weights: Floats, rank: int) -> Floats:
            measure = replace(part, rank=rank).weighted(self.factors, part_weights, 2, execution)
            return np.asarray(np.minimum(measure, 1))

        # Independent groups (Pawley 2024, equation 5.16). counts[i] is the chance that i
        # variables have exceeded so far, and the last entry gathers all larger numbers.
        everything = event.rank == len(event.columns)
        product = np.ones((len(self.factors), levels.shape[1]))
        counts = np.zeros((1 if everything else event.rank + 1, *product.shape))
        counts[0] = 1
        for group in self.groups:
            inside, resting = np.isin(event.columns, group), np.isin(event.idle, group)
            part = replace(event, columns=event.columns[inside], idle=event.idle[resting])
            if inside.any() and everything:
                product *= chance(part, weights[..., inside], len(part.columns))
            elif inside.any():
                ranks = range(1, min(len(part.columns), event.rank) + 1)
                tails = np.array([chance(part, weights[..., inside], r) for r in ranks])
                counts = _add_counts(counts, -np.diff(tails, axis=0, prepend=1, append=0))
            elif resting.any():
                stirring = replace(part, columns=part.idle, idle=part.columns)
                product *= 1 - chance(
                    stirring, self.weights(event.ceilings[:, resting], part.idle), 1
                )
        return product if everything else counts[-1]

    def level(self, event: Event, probabilities: Floats, execution: Execution) -> Floats:
        """The level at which each model gives each probability; NaN if it never does."""
        alpha = self.margins.alpha
        if isinstance(event, Aggregate):
            scales = event.scales(self.factors, 2 / alpha, alpha, execution)
        elif self.homogeneous:
            unit = np.sqrt(self.factors.max()) ** (4 / alpha) / event.profile.min()
            scales = unit * self.measure(event.at(np.array([unit])), execution)[:, 0] ** (1 / alpha)
        else:
            return np.column_stack([self._search(event, p, execution) for p in probabilities])
        scales = np.where(scales > 0, scales, np.nan)
        return np.asarray(np.outer(scales, probabilities ** (-1 / alpha)) ** event.degree)

    def _search(self, event: Box, probability: float, execution: Execution) -> Floats:
        """Split a bracket in 17 at a time, since the kernel takes 16 levels for the price of 1."""
        n, m = len(self.factors), len(event.columns)
        mass = (self.factors[:, event.columns] ** 2).sum(axis=(1, 2)).max()
        scale = self.factors.max() ** 2
        rates = np.outer([5 / scale, 0.5 * probability / max(mass, scale)], np.ones(m))
        ends = self.margins._level(rates, event.columns) / event.profile
        low, high = np.full(n, ends[0].min()), np.full(n, ends[1].max())
        fixed = event.at(low[:1])
        reachable = self.measure(fixed, execution)[:, 0] >= probability
        for _ in range(100):
            grid = np.linspace(low, high, 18, axis=1)
            levels = grid[:, 1:-1, None] * event.profile
            passed = (self._box(fixed, levels, execution) > probability).sum(axis=1)
            low, high = grid[np.arange(n), passed], grid[np.arange(n), passed + 1]
            if (high - low <= 1e-11 * np.abs(high)).all():
                break
        return np.where(reachable, high, np.nan)


def _add_counts(counts: Floats, chances: Floats) -> Floats:
    """The law of the sum of two independent counts, capped at the last entry of the first."""
    total, top = np.zeros_like(counts), len(counts) - 1
    for extra, chance in enumerate(chances):
        total[extra:top] += chance * counts[: top - extra]
        total[top] += chance * counts[top - extra :].sum(axis=0)
    return total
