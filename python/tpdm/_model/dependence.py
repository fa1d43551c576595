"""How the variables of one group exceed together, whatever their margins.

Independent shocks l each have a standard exponential variable E_l. Variable j exceeds a level
whose rate is u = -log F_j(x) when E_l < u W_jl for some l. W holds the loadings.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm.regions._event import Box


class Dependence(ABC):
    """One or more models of a group. Columns are named by their positions in the whole table."""

    columns: Ints

    @property
    @abstractmethod
    def n_models(self) -> int: ...

    @abstractmethod
    def chance(self, box: Box, rates: Floats, execution: Execution) -> Floats:
        """The box's probability for each model, and each row of rates for its columns."""

    @abstractmethod
    def loadings(self, model: int, columns: Ints) -> Floats:
        """W, with a row for each of the columns."""


@dataclass(frozen=True, eq=False)
class LimitDependence(Dependence):
    """Max-linear models. W is the squared factor, and the chance is the exponent measure."""

    columns: Ints
    factors: Floats

    @property
    def n_models(self) -> int:
        return len(self.factors)

    def chance(self, box: Box, rates: Floats, execution: Execution) -> Floats:
        return box.weighted(self.factors, np.sqrt(rates), 2, execution)

    def loadings(self, model: int, columns: Ints) -> Floats:
        return np.asarray(self.factors[model, columns] ** 2)
