"""How the variables of one group exceed together, whatever their margins.

Independent shocks l each have a standard exponential variable E_l. Variable j exceeds a level
whose rate is u = -log F_j(x) when E_l < u W_jl for some l. W holds the loadings.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from tpdm._calibration.sharpening import Sharpening
from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._storage.objects import require, stored
from tpdm._types import Bools, Floats, Ints
from tpdm.regions._event import Box


class Dependence(ABC):
    """One or more models of a group. Columns are named by their positions in the whole table."""

    columns: Ints
    #: Whether `chance` counts only the shocks that suffice alone.
    single_shocks: ClassVar[bool]

    @property
    @abstractmethod
    def n_models(self) -> int: ...

    @property
    @abstractmethod
    def n_shocks(self) -> int: ...

    @abstractmethod
    def chance(self, box: Box, rates: Floats, idle_rates: Floats, execution: Execution) -> Floats:
        """The box's probability for each model, and each row of rates for its columns."""

    @abstractmethod
    def loadings(self, model: int, columns: Ints, rate: float) -> Floats:
        """W at a rate, with a row for each of the columns."""

    @abstractmethod
    def rates(self, model: int, columns: Ints, draws: Floats) -> Floats:
        """The rates of the values that the columns take, for each row of exponential draws."""

    def exceeding(self, model: int, columns: Ints, draws: Floats, bars: Floats) -> Bools:
        """Whether those rates lie below the `bars`, of which there is one row or one for each."""
        return self.rates(model, columns, draws) < bars

    def shock_weights(self, model: int, columns: Ints, rate: float) -> Floats:
        """How much of the columns' exceedances each shock causes."""
        return np.asarray(self.loadings(model, columns, rate).sum(axis=0))

    def first(self, n_models: int) -> Self:
        return self


def _first_to_arrive(draws: Floats, loadings: Floats) -> Floats:
    """The least E_l / W_jl over the shocks."""
    used = np.flatnonzero(loadings.any(axis=0))
    if 0 < len(used) < loadings.shape[1]:
        draws, loadings = draws[:, used], loadings[:, used]
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / native.max_product(1 / draws, loadings.T, Execution(1))


@stored("LimitDependence")
@dataclass(frozen=True, eq=False)
class LimitDependence(Dependence):
    """Max-linear models. W is the squared factor, and the chance is the exponent measure."""

    columns: Ints
    factors: Floats
    single_shocks = True

    @property
    def n_models(self) -> int:
        return len(self.factors)

    @cached_property
    def _shocks(self) -> Ints:
        """The factors' columns that belong to this group."""
        if len(self.columns) == self.factors.shape[1]:
            return np.arange(self.factors.shape[2])
        return np.flatnonzero(self.factors[:, self.columns].any(axis=(0, 1)))

    @property
    def n_shocks(self) -> int:
        return len(self._shocks)

    def chance(self, box: Box, rates: Floats, idle_rates: Floats, execution: Execution) -> Floats:
        return box.weighted(self.factors, np.sqrt(rates), 2, execution)

    def loadings(self, model: int, columns: Ints, rate: float = 0) -> Floats:
        return np.asarray(self.factors[model][np.ix_(columns, self._shocks)] ** 2)

    def rates(self, model: int, columns: Ints, draws: Floats) -> Floats:
        return _first_to_arrive(draws, self.loadings(model, columns))

    def first(self, n_models: int) -> Self:
        return replace(self, factors=self.factors[:n_models])


@stored("CalibratedDependence")
@dataclass(frozen=True, eq=False)
class CalibratedDependence(Dependence):
    """One model whose W depends on the rate. The last shocks are the variables' own."""

    columns: Ints
    sharpening: Sharpening
    single_shocks = False

    def check_stored(self) -> None:
        require(self.columns.shape == self.sharpening.logs.shape[:1], "a group and its calibration")

    @property
    def n_models(self) -> int:
        return 1

    @property
    def n_shocks(self) -> int:
        return int(sum(self.sharpening.logs.shape))

    def chance(self, box: Box, rates: Floats, idle_rates: Floats, execution: Execution) -> Floats:
        rows, idle = self.columns.searchsorted(box.columns), self.columns.searchsorted(box.idle)
        weights, needed = box.tally
        return self.sharpening.chance(
            rows,
            rates,
            weights=weights,
            needed=needed,
            idle=idle,
            idle_rates=idle_rates,
            execution=execution,
        )[None]

    def loadings(self, model: int, columns: Ints, rate: float) -> Floats:
        rows = self.columns.searchsorted(columns)
        shared, own = self.sharpening.loadings(rows, rate)
        return np.hstack([shared, own * (rows[:, None] == np.arange(len(self.columns)))])

    def shock_weights(self, model: int, columns: Ints, rate: float) -> Floats:
        rows = self.columns.searchsorted(columns)
        shared, own = self.sharpening.loadings(rows, rate)
        return np.append(shared.sum(axis=0), own * np.bincount(rows, minlength=len(self.columns)))

    def rates(self, model: int, columns: Ints, draws: Floats) -> Floats:
        return self.sharpening.rates(self.columns.searchsorted(columns), draws)

    def exceeding(self, model: int, columns: Ints, draws: Floats, bars: Floats) -> Bools:
        if len(bars) > 1:
            return super().exceeding(model, columns, draws, bars)
        return self.sharpening.exceeding(self.columns.searchsorted(columns), draws, bars[0])
