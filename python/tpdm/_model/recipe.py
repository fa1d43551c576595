"""From standardised data to factors: the steps that a fit and each bootstrap replicate repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tpdm import shrinkage as shrinking
from tpdm._decomposition import api
from tpdm._decomposition.results import Ensemble
from tpdm._estimation.empirical import estimate
from tpdm._estimation.exceedances import ThresholdRank
from tpdm._estimation.result import TPDM
from tpdm._estimation.sparse import estimate_sparse
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm.margins import Margins, RawMargins

METHODS = (*api.METHODS, "empirical", "sparse")


@dataclass(frozen=True, eq=False)
class Recipe:
    quantile: float
    k: int | None
    method: str
    groups: tuple[Ints, ...]
    shrinkage: str | Callable[[TPDM], TPDM] | None
    n_columns: int | None
    tolerance: float | None
    budget: float

    def parts(self, table: Table, margins: Margins) -> list[Table]:
        """The table of each group, on the common scale."""
        ready = isinstance(margins, RawMargins) and table.ranges[0].min() >= 0
        values = table.values if ready else margins._forward(table.values)
        if len(self.groups) == 1:
            return [table.with_values(values)]
        return [
            replace(table, values=values[:, group], columns=table.columns.subset(group))
            for group in self.groups
        ]

    def estimate(self, part: Table, margins: Margins, execution: Execution) -> TPDM:
        """The estimate before any shrinkage."""
        mass = _known_mass(part, margins)
        if self.method != "sparse":
            return estimate(
                part,
                alpha=margins.alpha,
                quantile=self.quantile,
                k=self.k,
                mass=mass,
                workers=execution.workers,
            )
        k = ThresholdRank.choose(len(part.values), self.quantile, self.k).rank - 1
        part = part.with_values(part.values**margins.alpha)
        if mass is None:
            mass = estimate(part, alpha=1, k=k, workers=execution.workers).mass
        return estimate_sparse(part, k=k, mass=mass, workers=execution.workers)

    def build(
        self, table: Table, margins: Margins, n_models: int, seed: int, execution: Execution
    ) -> tuple[TPDM, Ensemble, Floats]:
        """The TPDM, its decompositions, and the empirical factor."""
        rng = np.random.default_rng(seed)
        estimates, ensembles, benchmarks = [], [], []
        for part in self.parts(table, margins):
            sigma = self.estimate(part, margins, execution)
            assert sigma.factor is not None
            benchmarks.append(sigma.factor[None])
            sigma = self._shrink(sigma, part, margins, rng)
            estimates.append(sigma)
            ensembles.append(self._decompose(sigma, n_models, rng, execution))
        if len(self.groups) == 1:
            return estimates[0], ensembles[0], np.ascontiguousarray(benchmarks[0])
        sigma = join_estimates(estimates, self.groups, table)
        ensemble = Ensemble(
            side_by_side([part.factors for part in ensembles], self.groups),
            None,
            ", ".join(sorted({part.method for part in ensembles})),
            sigma.labels,
            sigma.alpha,
            sigma.matrix,
        )
        return sigma, ensemble, side_by_side(benchmarks, self.groups)

    def _shrink(self, sigma: TPDM, part: Table, margins: Margins, rng: np.random.Generator) -> TPDM:
        if self.shrinkage is None or len(sigma) == 1:
            return sigma
        if isinstance(self.shrinkage, str):
            mass = _known_mass(part, margins)
            return shrinking.ledoit_wolf(
                part, alpha=margins.alpha, quantile=self.quantile, k=self.k, mass=mass, rng=rng
            )
        shrunk: object = self.shrinkage(sigma)
        if not isinstance(shrunk, TPDM) or shrunk.shape != sigma.shape:
            raise TypeError("shrinkage must return a TPDM of the same shape as the one it is given")
        return shrunk

    def _decompose(
        self, sigma: TPDM, n: int, rng: np.random.Generator, execution: Execution
    ) -> Ensemble:
        if self.method not in ("empirical", "sparse"):
            options = (self.method, None, self.n_columns, self.tolerance, self.budget, rng)
            return api.find_factors(sigma, n, *options, execution)[0]
        if sigma.factor is None:
            raise ValueError(
                f"a thresholded TPDM has no factor for method={self.method!r}; use 'anchored'"
            )
        factors = np.ascontiguousarray(sigma.factor[None])
        return Ensemble(factors, None, self.method, sigma.labels, sigma.alpha, sigma.matrix)


def _known_mass(part: Table, margins: Margins) -> float | None:
    return None if isinstance(margins, RawMargins) else float(part.columns.count)


def side_by_side(stacks: list[Floats], groups: tuple[Ints, ...]) -> Floats:
    """Block-diagonal factors from those of each group. Groups with fewer models reuse them."""
    n = max(map(len, stacks))
    edges = np.cumsum([0, *(stack.shape[2] for stack in stacks)])
    factors = np.zeros((n, sum(map(len, groups)), edges[-1]))
    for stack, group, start, stop in zip(stacks, groups, edges, edges[1:]):
        factors[:, group, start:stop] = stack[np.arange(n) % len(stack)]
    return factors


def join_estimates(parts: list[TPDM], groups: tuple[Ints, ...], table: Table) -> TPDM:
    matrix = np.zeros((table.columns.count,) * 2)
    for part, group in zip(parts, groups):
        matrix[np.ix_(group, group)] = part.matrix
    factors = [part.factor[None] for part in parts if part.factor is not None]
    return TPDM(
        matrix=matrix,
        factor=side_by_side(factors, groups)[0] if len(factors) == len(parts) else None,
        alpha=parts[0].alpha,
        mass=float(np.trace(matrix)),
        threshold=None,
        n_exceedances=np.array([part.n_exceedances for part in parts]),
        n_observations=len(table.values),
        labels=table.columns.labels,
        method=f"{max((part.method for part in parts), key=len)}, in {len(groups)} groups",
    )
