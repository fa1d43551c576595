"""The observations made ready for the TPDM: the effect of covariates taken out, and gaps filled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tpdm._blas import one_blas_thread
from tpdm._input.table import Table
from tpdm._model.gaps import fill_gaps
from tpdm._storage.objects import stored
from tpdm._types import Floats
from tpdm.margins import CovariateMargins, Margins
from tpdm.margins._design import Design
from tpdm.margins._regression import Regression, regress

#: A model averages over at most this many conditions over its number of variables, or the second.
_CONDITION_CELLS, _FEWEST_CONDITIONS = 1000, 48


@dataclass(frozen=True, eq=False)
class Conditions:
    """Rows of basis functions, and the share of the time that each stands for."""

    matrix: Floats
    weights: Floats


@stored("Record")
@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    #: In the data's units, with gaps.
    table: Table
    #: The same as it would be under constant conditions, and that with its gaps filled.
    steady: Table
    complete: Table
    #: Those of `steady`.
    margins: Margins
    #: The basis functions of the covariates in each row, and their fit.
    matrix: Floats | None = None
    regression: Regression | None = None

    @classmethod
    def of(
        cls,
        table: Table,
        matrix: Floats | None,
        *,
        fit_margins: Callable[[Table], Margins],
        quantile: float,
        rng: np.random.Generator,
    ) -> "Record":
        steady, regression = table, None
        if matrix is not None:
            values = np.asarray(table.values, dtype=float)
            with one_blas_thread():
                regression = regress(matrix, values, quantile)
            location, spread = regression.at(matrix)
            steady = table.with_values((values - location) / spread)
        margins, complete = fit_margins(steady), steady
        if not table.lazy and table.ranges.gaps.any():
            with one_blas_thread():
                complete = fill_gaps(steady, margins, rng)
        return cls(
            table=table,
            steady=steady,
            complete=complete,
            margins=margins,
            matrix=matrix,
            regression=regression,
        )

    @property
    def has_gaps(self) -> bool:
        return self.complete is not self.steady

    def in_units(self, margins: Margins, conditions: Conditions | None) -> Margins:
        """Margins of the steady table, as margins of the data."""
        if self.regression is None or conditions is None:
            return margins
        location, spread = self.regression.at(conditions.matrix)
        return CovariateMargins(
            margins.alpha, margins.columns, margins, location, spread, conditions.weights
        )

    def outcomes(self, matrix: Floats | None) -> Floats:
        """The complete table in the data's units, with each row moved to the conditions of
        `matrix`."""
        if self.regression is None or matrix is None:
            return self.complete.values
        location, spread = self.regression.at(matrix)
        return location + spread * self.complete.values

    def conditions(self, matrix: Floats) -> Conditions:
        """A few rows that stand for all. Dangerous ones are taken more often, with less weight."""
        assert self.regression is not None
        distinct, counts = np.unique(matrix, axis=0, return_counts=True)
        size = max(_CONDITION_CELLS // self.table.columns.count, _FEWEST_CONDITIONS)
        if len(distinct) <= size:
            return Conditions(distinct, counts / counts.sum())
        location, spread = self.regression.at(distinct)
        high = np.quantile(location + 5 * spread, 0.9, axis=0)
        risks = np.exp(np.minimum((location - high) / spread, 0)).mean(axis=1) + 1e-300
        order = np.argsort(risks)
        chances = (counts * (1 + 2 * risks / np.average(risks, weights=counts)))[order]
        picks = order[
            (np.cumsum(chances) / chances.sum()).searchsorted((np.arange(size) + 0.5) / size)
        ]
        weights = (counts[order] / chances)[np.argsort(order)][picks]
        return Conditions(distinct[picks], weights / weights.sum())


def nearness(design: Design, fixed: Floats) -> Floats:
    """How much each row says of the dependence under some conditions, as a count of rows.

    Categories must match. For the rest, a Gaussian kernel is as narrow as keeps a third of the
    rows.
    """
    matching, distances = np.ones(len(fixed)), np.zeros(len(fixed))
    for term, observed, wanted in zip(design.terms, design.values.T, fixed.T):
        if np.isnan(wanted[0]):
            continue
        if term.kind == "category":
            matching *= observed == wanted
        elif term.kind == "season":
            centre = np.angle(np.exp(2j * np.pi * wanted).mean())
            distances += 2 - 2 * np.cos(2 * np.pi * observed - centre)
        else:
            distances += np.nan_to_num((observed - wanted) / np.nanstd(observed), nan=1) ** 2
    for sharpness in np.geomspace(30, 0.1, 25):
        weights = matching * np.exp(-sharpness * (distances - distances[matching > 0].min()))
        if weights.sum() ** 2 / (weights @ weights) >= matching.sum() / 3:
            break
    weights = np.where(weights > 1e-3, weights, 0)
    return np.asarray(weights * weights.sum() / (weights @ weights))
