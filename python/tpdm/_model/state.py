"""Everything that a fit found. The model, its bootstrap and the caveats all read this."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tpdm._input.table import Table
from tpdm._model.calibration import Calibration
from tpdm._model.distribution import JointDistribution
from tpdm._model.orientation import Orientation
from tpdm._model.pipeline import Factors, Pipeline
from tpdm._model.record import Conditions, Record, nearness
from tpdm._parallel import Execution
from tpdm._storage.objects import require, stored
from tpdm._storms import Clock
from tpdm._types import Bools, Floats
from tpdm._warnings import collecting
from tpdm.margins import Margins
from tpdm.margins._design import Design
from tpdm.margins._regression import Regression
from tpdm.regions import Region
from tpdm.regions._base import bind
from tpdm.regions._event import Event


@stored("FittedState")
@dataclass(frozen=True, eq=False, kw_only=True)
class FittedState:
    """All of it is about upper tails; `orientation` leads to and from the user's columns."""

    record: Record
    orientation: Orientation
    pipeline: Pipeline
    factors: Factors
    #: That of the steady table.
    calibration: JointDistribution | None
    #: Fixes the simulations too, so that answers repeat.
    seed: int
    #: What `fit` takes as `rng` to repeat this fit, if that is a number.
    given_seed: int | None
    margin_quantile: float
    #: Whether the margins came as an object, which may have been fitted to other data.
    margins_given: bool
    #: Whether calibration was asked for in so many words, and so holds for any method.
    always_calibrate: bool
    #: The rows in a year, if there are dates.
    per_year: float | None
    design: Design | None = None
    #: The covariates that `at` has set, in each row; NaN for those that stay as observed.
    fixed: Floats | None = None
    vary_dependence: bool = False

    @property
    def table(self) -> Table:
        return self.record.table

    def check_stored(self) -> None:
        self.limit.check_stored()
        self.benchmark.check_stored()
        tables = (self.record.table, self.record.steady, self.record.complete)
        widths = {
            len(self.orientation.signs),
            self.primary.margins.columns.count,
            self.margins.columns.count,
            *(table.columns.count for table in tables),
        }
        require(
            len(widths) == 1
            and len(self.orientation.tails.lower) == self.orientation.columns.count,
            "the table and the model",
        )

    def bind(self, region: Region) -> Event:
        return bind(region, self.orientation.columns).oriented(self.orientation.tails)

    @cached_property
    def _matrix(self) -> Floats | None:
        """The basis functions of the covariates, under the conditions that the model is for."""
        if self.design is None or self.fixed is None:
            return self.record.matrix
        return self.design.matrix(np.where(np.isnan(self.fixed), self.design.values, self.fixed))

    @cached_property
    def conditions(self) -> Conditions | None:
        return None if self._matrix is None else self.record.conditions(self._matrix)

    @cached_property
    def row_weights(self) -> Floats | None:
        """If the dependence varies: how much each row says of it under those conditions."""
        if not self.vary_dependence or self.design is None or self.fixed is None:
            return None
        return nearness(self.design, self.fixed)

    @cached_property
    def outcomes(self) -> Table:
        """The rows under those conditions, with gaps filled."""
        if self.fixed is None and not self.record.has_gaps:
            return self.table
        values = self.record.outcomes(self._matrix)
        return self.table.with_values(
            values
            if self.fixed is not None
            else np.where(np.isnan(self.table.values), values, self.table.values)
        )

    def outcomes_by(self, regression: Regression) -> Floats:
        """The same if another fit of the covariates' effect were right."""
        assert self.record.matrix is not None and self._matrix is not None
        (before, old), (after, new) = regression.at(self.record.matrix), regression.at(self._matrix)
        return after + new / old * (self.record.outcomes(self.record.matrix) - before)

    @cached_property
    def observed(self) -> Floats:
        """The same with the gaps left open."""
        if self.fixed is None:
            return self.table.values
        return np.where(np.isnan(self.table.values), np.nan, self.outcomes.values)

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self.table)

    @cached_property
    def margins(self) -> Margins:
        """The limit model's, in the data's units."""
        return self.record.in_units(self.record.margins, self.conditions)

    @cached_property
    def calibrated(self) -> JointDistribution | None:
        if self.calibration is None:
            return None
        return replace(
            self.calibration,
            margins=self.record.in_units(self.calibration.margins, self.conditions),
        )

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

    @property
    def n_exceedances(self) -> int:
        return int(np.max(self.factors.tpdm.n_exceedances))

    @property
    def extreme_rows(self) -> Bools:
        """The radial exceedances, of any group."""
        return np.isin(self.table.original(np.arange(len(self.table.values))), self.factors.rows)

    @cached_property
    def margins_are_own(self) -> bool:
        """Whether fitting the margins to this table gives them again."""
        table, margins = self.table, self.record.margins
        if not self.margins_given:
            return True
        if table.lazy:
            return margins.for_tasks(table) is not margins or not margins.estimated
        try:
            with collecting():
                again = margins.refit(
                    table.with_values(table.values.astype(float, copy=False)), Execution()
                )
        except ValueError:
            return False
        levels = np.vstack([table.ranges.high, np.nanmedian(table.values, axis=0)])
        one, other = (each.rate_at(levels, table.columns.everyone) for each in (again, margins))
        return np.allclose(one, other, rtol=1e-6, atol=0)

    def at(self, values: object, execution: Execution) -> "FittedState":
        if self.design is None:
            raise ValueError("this model has no covariates; give them to fit")
        fixed = self.design.fixed(values)
        state = replace(
            self,
            fixed=fixed if self.fixed is None else np.where(np.isnan(fixed), self.fixed, fixed),
        )
        if (weights := state.row_weights) is None:
            return state
        record, pipeline = self.record, self.pipeline
        factors = pipeline.run(
            record.complete,
            record.margins,
            n_models=len(self.factors.ensemble),
            seed=self.seed,
            execution=execution,
            row_weights=weights,
        )
        calibration = self.calibration
        if calibration is not None:
            ranked = Calibration.of(
                record.steady,
                record.complete,
                pipeline.groups,
                k=self.n_exceedances,
                execution=execution,
            )
            calibration = ranked.distribution(calibration.margins, weights, execution, pool=False)
        return replace(state, factors=factors, calibration=calibration)
