"""The estimators that `fit` can use on a table with standardised margins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from tpdm import shrinkage as shrinking
from tpdm._estimation.empirical import estimate
from tpdm._estimation.result import TPDM
from tpdm._estimation.sparse import estimate_sparse
from tpdm._estimation.threshold import ThresholdRank
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm.margins import Margins

Shrinkage: TypeAlias = Literal["ledoit-wolf"] | Callable[[TPDM], TPDM]

#: The estimators whose own factor can be the model, by the `method` that selects them.
ESTIMATORS: dict[str, type["Estimator"]] = {}


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """The empirical TPDM. A subclass with a `name` overrides `estimate`."""

    quantile: float
    k: int | None
    shrinkage: Shrinkage | None = None

    #: Whether it counters the empirical TPDM's bias under weak dependence.
    counters_bias: ClassVar[bool] = False
    #: The tail index to standardise to, if the estimator needs its own.
    alpha: ClassVar[float | None] = None

    def __init_subclass__(cls, name: str) -> None:
        ESTIMATORS[name] = cls

    def estimate(self, part: Table, margins: Margins, execution: Execution) -> TPDM:
        """The estimate before any shrinkage, with a factor."""
        return estimate(
            part,
            alpha=margins.alpha,
            quantile=self.quantile,
            k=self.k,
            mass=margins.known_mass(part.columns.count),
            workers=execution.workers,
        )

    def shrink(self, sigma: TPDM, part: Table, margins: Margins, rng: np.random.Generator) -> TPDM:
        if self.shrinkage is None or len(sigma) == 1:
            return sigma
        if not callable(self.shrinkage):
            mass = margins.known_mass(part.columns.count)
            return shrinking.ledoit_wolf(
                part, alpha=margins.alpha, quantile=self.quantile, k=self.k, mass=mass, rng=rng
            )
        shrunk: object = self.shrinkage(sigma)
        if not isinstance(shrunk, TPDM) or shrunk.shape != sigma.shape:
            raise TypeError("shrinkage must return a TPDM of the same shape as the one it is given")
        return shrunk


ESTIMATORS["empirical"] = Estimator


class SparseEstimator(Estimator, name="sparse"):
    counters_bias = True
    alpha = 1.0

    def estimate(self, part: Table, margins: Margins, execution: Execution) -> TPDM:
        k = ThresholdRank.choose(len(part.values), self.quantile, self.k).rank - 1
        part = part.with_values(part.values**margins.alpha)
        mass = margins.known_mass(part.columns.count)
        if mass is None:
            mass = estimate(part, alpha=1, k=k, workers=execution.workers).mass
        sigma = estimate_sparse(part, k=k, mass=mass, workers=execution.workers)
        assert sigma.threshold is not None
        # The factor serves the data as they were before the power, with their own tail index.
        return replace(
            sigma,
            alpha=margins.alpha,
            threshold=sigma.threshold ** (1 / margins.alpha),
            mass_estimated=margins.homogeneous,
        )
