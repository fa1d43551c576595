"""The direct answer: a one-dimensional tail, fitted to the event's own statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tpdm._input.columns import Columns
from tpdm._input.table import Table
from tpdm._model.inversion import invert, mean_beyond
from tpdm._model.solvers import Answers
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm._warnings import collecting
from tpdm.margins import GPDMargins, Margins
from tpdm.margins._base import MarginOptions
from tpdm.margins._sample import SortedSample
from tpdm.regions._event import Event

#: The tail starts here, or higher if that leaves more exceedances than are of any use.
_QUANTILE, _MOST_EXCEEDANCES = 0.95, 1000
#: How far the statistic's shape may lie from that of the columns. Sums of Gaussian and of heavy
#: tails keep the shape; those of a few independent exponentials lower it by about this much.
_SHAPE_SPREAD = 0.08
_ONLY = np.zeros(1, dtype=int)


@dataclass(frozen=True, eq=False)
class DirectTail:
    """It answers as a solver does, with one row of values."""

    levels: Floats
    tail: GPDMargins
    #: For a sum: clips probabilities at some levels to what the margins allow.
    clip: Callable[[Floats, Floats], Floats] | None = None

    def survival(self, levels: Floats) -> Floats:
        chances = -np.expm1(-self.tail.rate_at(levels[:, None], _ONLY)).T
        return np.asarray(chances if self.clip is None else self.clip(levels, chances))

    def probability(self) -> Answers:
        return Answers(self.survival(self.levels))

    def level(self, chances: Floats) -> Answers:
        levels = self.tail.level_at(-np.log1p(-chances)[:, None], _ONLY).T
        if self.clip is None or np.allclose(
            self.clip(levels[0], chances[None]), chances, rtol=1e-9, atol=0
        ):
            return Answers(levels)
        return Answers(invert(self.survival, chances, np.append(levels, self.tail.threshold)))

    def shortfall(self, chances: Floats) -> Answers:
        if (index := self.tail.tail_indices()[0]) <= 1:
            return Answers(np.full((1, len(chances)), np.inf))
        return Answers(mean_beyond(lambda rarer: self.level(rarer).values, chances, index))


@dataclass(frozen=True, eq=False)
class Statistic:
    """An event's statistic in every row of the table."""

    event: Event
    values: Floats
    margins: Margins
    #: The smallest value of each column.
    lowest: Floats

    @cached_property
    def _finite(self) -> Floats:
        """Rows that cannot be in the event count as the lowest."""
        return np.maximum(
            self.values, np.min(self.values, where=np.isfinite(self.values), initial=1e300)
        )

    @cached_property
    def tail(self) -> DirectTail | None:
        """None if the rows are too few or too tied."""
        if not np.isfinite(self._finite).all():
            return None
        quantile = max(_QUANTILE, 1 - _MOST_EXCEEDANCES / len(self.values))
        options = MarginOptions(method="gpd", quantile=quantile, alpha=2.0)
        try:
            with collecting():
                tail = GPDMargins.fitted(
                    Table(self._finite[:, None], Columns(1)), options, Execution(1)
                )
        except ValueError:
            return None
        weights = self.event.sum_weights
        bounded = weights is not None and len(weights) == 1 and self.margins.extrapolates
        return DirectTail(
            np.empty(0), tail.toward(*self._column_shape), self._clip_sum if bounded else None
        )

    def resampled(self, rows: Ints, values: Floats | None = None) -> DirectTail:
        """The tail in the resample with these rows. One that cannot be fitted keeps the
        original's."""
        assert self.tail is not None
        ordered = np.sort((self._finite if values is None else values)[rows])[None]
        try:
            with collecting():
                tail = self.tail.tail.reweighted(
                    SortedSample(ordered, np.array([len(rows)])), None, Execution(1)
                )
        except ValueError:
            return self.tail
        return DirectTail(np.empty(0), tail.with_sample(list(ordered)).toward(*self._column_shape))

    @cached_property
    def _column_shape(self) -> tuple[float, float]:
        """The shape that the columns suggest for the statistic, and how firmly."""
        columns = self.event.columns
        if not self.margins.extrapolates:
            return 0.0, np.inf
        rates = np.outer([0.02, 2e-3, 2e-4], np.ones(len(columns)))
        with np.errstate(all="ignore"):
            near, far = np.diff(self.margins.level_at(rates, columns), axis=0)
            shapes = np.nan_to_num(np.log10(far / near), posinf=0, neginf=0)
        # A product of m variables may have any tail from theirs to their m-th power's.
        spread = np.hypot(_SHAPE_SPREAD, shapes.std()) if self.event.degree == 1 else np.inf
        return float(np.median(shapes)), float(spread)

    def _clip_sum(self, levels: Floats, chances: Floats) -> Floats:
        """One term alone can pass the level; and some term must pass its share of it."""
        assert self.event.sum_weights is not None
        weights, columns = self.event.sum_weights[0], self.event.columns
        floors = self.lowest[columns]
        alone = floors + (levels[:, None] - weights @ floors) / weights
        low = -np.expm1(-self.margins.rate_at(alone, columns).max(axis=1))
        rates, sums = self._equal_shares
        high = len(columns) * np.exp(np.interp(levels, sums, np.log(rates), left=0))
        return np.asarray(np.maximum(np.minimum(chances, high), low))

    @cached_property
    def _equal_shares(self) -> tuple[Floats, Floats]:
        """Rates, and the sum when every column stands at its level of that rate."""
        assert self.event.sum_weights is not None
        columns, rates = self.event.columns, np.geomspace(0.02, 1e-14, 13)
        levels = self.margins.level_at(np.outer(rates, np.ones(len(columns))), columns)
        return rates, np.maximum.accumulate(levels @ self.event.sum_weights[0])
