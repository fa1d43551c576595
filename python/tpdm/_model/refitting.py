"""Repeat a fit on other rows of its table."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tpdm._input.table import Table
from tpdm._maxlinear import warn_if_inexact
from tpdm._model.calibration import Calibration
from tpdm._model.distribution import JointDistribution
from tpdm._model.pipeline import Pipeline
from tpdm._model.record import Conditions, Record
from tpdm._model.state import FittedState
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm.margins import Margins
from tpdm.margins._fit import refit_margins
from tpdm.margins._regression import Regression


class Refitted(NamedTuple):
    #: Its margins lack their sample, unless they were held fixed.
    distribution: JointDistribution
    exact: bool = True
    regression: Regression | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Refit:
    """All that a worker needs."""

    table: Table
    #: The basis functions of the covariates in each row, and under the model's conditions.
    matrix: Floats | None
    conditions: Conditions | None
    row_weights: Floats | None
    margins: Margins
    margins_vary: bool
    margin_quantile: float
    pipeline: Pipeline
    #: For calibration: the TPDM's number of exceedances, and whether to pool the shapes.
    k: int | None
    pool: bool

    @classmethod
    def of(
        cls,
        state: FittedState,
        pipeline: Pipeline,
        *,
        calibrate: bool,
        execution: Execution,
        by_counts: bool,
    ) -> "Refit":
        vary, table = state.margins_are_own, state.table
        by_counts = by_counts and calibrate and state.record.complete is table
        if not (by_counts or table.lazy):  # Rows are copied quickest from row-major storage.
            table = table.with_values(np.ascontiguousarray(table.values, dtype=float))
        job = cls(
            table=table,
            matrix=state.record.matrix,
            conditions=state.conditions,
            row_weights=state.row_weights,
            margins=state.record.margins.without_sample() if vary else state.record.margins,
            margins_vary=vary,
            margin_quantile=state.margin_quantile,
            pipeline=pipeline,
            k=state.n_exceedances if calibrate else None,
            pool=not state.margins_given,
        )
        if not by_counts:
            return job
        calibration = Calibration.of(
            table,
            table,
            pipeline.groups,
            k=state.n_exceedances,
            refits_margins=True,
            execution=execution,
        )
        return _ByCounts(**vars(job), calibration=calibration)

    def on(self, rows: Ints, seed: int, *, draw: bool) -> Refitted:
        """With `draw`, the form of the fading is drawn at random, as a bootstrap needs."""
        execution, groups, rng = (
            Execution(1),
            self.pipeline.groups,
            np.random.default_rng([seed, 1]),
        )
        record = Record.of(
            Table(self.table.values[rows], self.table.columns),
            None if self.matrix is None else self.matrix[rows],
            fit_margins=lambda steady: (
                refit_margins(self.margins, steady, execution)
                if self.margins_vary
                else self.margins
            ),
            quantile=self.margin_quantile,
            rng=rng,
        )
        weights, exact = None if self.row_weights is None else self.row_weights[rows], True
        if self.k is None:
            ensemble = self.pipeline.run(
                record.complete,
                record.margins,
                n_models=1,
                seed=seed,
                execution=execution,
                row_weights=weights,
            ).ensemble
            warn_if_inexact(ensemble)
            found, exact = (
                JointDistribution.of_factors(record.margins, ensemble.factors, groups),
                ensemble.exact,
            )
        else:
            k = round(self.k * len(rows) / len(self.table.values))
            ranked = Calibration.of(
                record.steady, record.complete, groups, k=k, execution=execution
            )
            times = np.ones(len(rows)) if weights is None else weights
            found = ranked.distribution(
                record.margins, times, execution, pool=self.pool, rng=rng if draw else None
            )
        margins = found.margins.without_sample() if self.margins_vary else found.margins
        return Refitted(
            replace(found, margins=record.in_units(margins, self.conditions)),
            exact,
            record.regression,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _ByCounts(Refit):
    """A resample is a count for each row, over columns that are sorted once. It needs no factor."""

    calibration: Calibration

    def on(self, rows: Ints, seed: int, *, draw: bool) -> Refitted:
        execution, margins = Execution(1), self.margins
        times = np.bincount(rows, minlength=len(self.table.values)).astype(float)
        if self.margins_vary:
            margins = self.calibration.resampled_margins(margins, times, execution)
        rng = np.random.default_rng([seed, 1]) if draw else None
        return Refitted(
            self.calibration.distribution(margins, times, execution, pool=self.pool, rng=rng)
        )
