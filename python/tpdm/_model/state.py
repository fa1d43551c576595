"""Everything that a fit found. The model, its bootstrap and the caveats all read this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tpdm._input.dates import rows_per_year
from tpdm._input.table import Table
from tpdm._model.distribution import JointDistribution
from tpdm._model.pipeline import Factors, Pipeline
from tpdm._parallel import Execution
from tpdm._types import Bools, Ints
from tpdm._warnings import collecting
from tpdm.margins import Margins
from tpdm.regions import Region
from tpdm.regions._base import bind
from tpdm.regions._event import Event


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedState:
    table: Table
    pipeline: Pipeline
    margins: Margins
    factors: Factors
    #: Fixes the simulations too, so that answers repeat.
    seed: int
    #: Whether the margins came as an object, which may have been fitted to other data.
    margins_given: bool
    calibrated: JointDistribution | None
    #: Whether calibration was asked for in so many words, and so holds for any method.
    always_calibrate: bool

    @cached_property
    def margins_are_own(self) -> bool:
        """Whether fitting the margins to this table gives them again."""
        if not self.margins_given:
            return True
        if self.table.lazy:
            return (
                self.margins.for_tasks(self.table) is not self.margins or not self.margins.estimated
            )
        try:
            with collecting():
                again = self.margins.refit(
                    self.table.with_values(self.table.values.astype(float, copy=False)), Execution()
                )
        except ValueError:
            return False
        highest, everyone = self.table.ranges.high[None], self.table.columns.everyone
        levels = np.vstack([highest, np.nanmedian(self.table.values, axis=0)])
        return np.allclose(
            again.rate_at(levels, everyone),
            self.margins.rate_at(levels, everyone),
            rtol=1e-6,
            atol=0,
        )

    @cached_property
    def per_year(self) -> float | None:
        """The rows in a year, if there are dates."""
        return None if self.table.times is None else rows_per_year(self.table.times)

    def bind(self, region: Region) -> Event:
        return bind(region, self.table.columns)

    @property
    def primary(self) -> JointDistribution:
        """What answers."""
        return self.calibrated or self.limit

    @cached_property
    def limit(self) -> JointDistribution:
        """The ensemble's models."""
        return JointDistribution.of_factors(
            self.margins, self.factors.ensemble.factors, self.pipeline.groups
        )

    @cached_property
    def benchmark(self) -> JointDistribution:
        """The empirical factor's model."""
        if np.array_equal(self.factors.empirical, self.factors.ensemble.factors):
            return self.limit
        return JointDistribution.of_factors(
            self.margins, self.factors.empirical, self.pipeline.groups
        )

    def extremes(self, columns: Ints) -> Bools:
        """Which cells lie above a moderate quantile of their column, and a ten times rarer one."""
        values = np.asarray(self.table.values[:, columns])
        rare = np.clip(100 / len(values), 0.005, 0.02)
        return np.asarray(values > np.quantile(values, [1 - 10 * rare, 1 - rare], axis=0)[:, None])
