"""From a table and its margins to factors: the steps that a fit and each replicate repeat."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from tpdm import _checks
from tpdm._decomposition.results import Ensemble, own_factor
from tpdm._decomposition.search import DecomposeMethod, Search
from tpdm._estimation.result import TPDM
from tpdm._input.table import Table
from tpdm._model.estimators import ESTIMATORS, Estimator
from tpdm._parallel import Execution
from tpdm._storage.objects import stored
from tpdm._types import Floats, Ints
from tpdm.margins import Margins

FitMethod: TypeAlias = Literal[DecomposeMethod, "empirical", "sparse"]


@stored("Factors")
class Factors(NamedTuple):
    tpdm: TPDM
    ensemble: Ensemble
    #: The factor of the estimate before any shrinkage, as a stack of one.
    empirical: Floats
    #: The positions in the user's table of the radial exceedances of any group.
    rows: Ints


@stored("Pipeline")
@dataclass(frozen=True, eq=False, kw_only=True)
class Pipeline:
    estimator: Estimator
    #: How to decompose. If its method names an estimator, the estimate's own factor is the model.
    search: Search
    groups: tuple[Ints, ...]

    def with_method(self, method: str) -> "Pipeline":
        _checks.choice(method, "method", (*get_args(DecomposeMethod), *ESTIMATORS))
        estimator = ESTIMATORS.get(method, Estimator)(**vars(self.estimator))
        if estimator.counters_bias and estimator.shrinkage is not None:
            raise ValueError(
                f"method={method!r} and shrinkage are two remedies for one bias; choose one"
            )
        return replace(self, estimator=estimator, search=replace(self.search, method=method))

    def parts(self, table: Table, margins: Margins) -> list[tuple[Table, Margins]]:
        """The table and the margins of each group."""
        return [(table.subset(group), margins.subset(group)) for group in self.groups]

    def run(
        self,
        table: Table,
        margins: Margins,
        *,
        n_models: int,
        seed: int,
        execution: Execution,
        row_weights: Floats | None = None,
    ) -> Factors:
        if len(self.groups) > 1 and self.search.method not in ESTIMATORS:
            cells = n_models * table.columns.count**2
            _checks.require_memory(cells, f"{n_models} factors", "lower n_models")
        rng = np.random.default_rng(seed)
        found = []
        for part, own in self.parts(table, margins):
            sigma = self.estimator.estimate(part, own, execution)
            if row_weights is not None:
                sigma = _weighted(
                    sigma,
                    row_weights[
                        part.original(np.arange(len(row_weights))).searchsorted(_rows(sigma))
                    ],
                )
            assert sigma.factor is not None
            empirical = np.ascontiguousarray(sigma.factor[None])
            sigma = self.estimator.shrink(sigma, part, own, rng)
            found.append(
                Factors(
                    sigma, self._decompose(sigma, n_models, rng, execution), empirical, _rows(sigma)
                )
            )
        return found[0] if len(found) == 1 else self._join(found, table)

    def _decompose(
        self, sigma: TPDM, n: int, rng: np.random.Generator, execution: Execution
    ) -> Ensemble:
        method = self.search.method
        if method not in ESTIMATORS:
            return self.search.find(sigma, n, rng=rng, execution=execution).ensemble
        if sigma.factor is None:
            raise ValueError(
                f"a thresholded TPDM has no factor for method={method!r}; use 'anchored'"
            )
        return own_factor(sigma, method)

    def _join(self, parts: list[Factors], table: Table) -> Factors:
        sigma = join_estimates([part.tpdm for part in parts], self.groups, table)
        factors = side_by_side([part.ensemble.factors for part in parts], self.groups)
        method = ", ".join(sorted({part.ensemble.method for part in parts}))
        empirical = side_by_side([part.empirical for part in parts], self.groups)
        ensemble = Ensemble(factors, None, method, sigma.labels, sigma.alpha, sigma)
        return Factors(
            sigma, ensemble, empirical, np.unique(np.concatenate([part.rows for part in parts]))
        )


def _rows(sigma: TPDM) -> Ints:
    return np.empty(0, dtype=int) if sigma.rows is None else sigma.rows


def _weighted(sigma: TPDM, weights: Floats) -> TPDM:
    """The covariate-adjusted TPDM of Pawley (2024, definition 7.1), by weighting the
    exceedances."""
    assert sigma.factor is not None
    if np.count_nonzero(weights) < 10:
        raise ValueError(
            "too few exceedances lie near these conditions to estimate their dependence; "
            "fit without vary_dependence"
        )
    used = weights > 0
    factor = sigma.factor[:, used] * np.sqrt(weights[used] / weights.mean())
    return replace(
        sigma,
        factor=factor,
        rows=_rows(sigma)[used],
        n_exceedances=int(used.sum()),
        method=f"{sigma.method}, weighted",
    )


def side_by_side(stacks: list[Floats], groups: tuple[Ints, ...]) -> Floats:
    """Block-diagonal factors from those of each group. Groups with fewer models reuse them."""
    n = max(map(len, stacks))
    edges = np.cumsum([0, *(stack.shape[2] for stack in stacks)])
    _checks.require_memory(
        n * sum(map(len, groups)) * edges[-1], "the factors of all groups", "use fewer"
    )
    factors = np.zeros((n, sum(map(len, groups)), edges[-1]))
    for stack, group, start, stop in zip(stacks, groups, edges, edges[1:]):
        factors[:, group, start:stop] = stack[np.arange(n) % len(stack)]
    return factors


def join_estimates(parts: list[TPDM], groups: tuple[Ints, ...], table: Table) -> TPDM:
    _checks.require_memory(table.columns.count**2, "the TPDM of all groups", "use fewer columns")
    matrix = np.zeros((table.columns.count,) * 2)
    for part, group in zip(parts, groups):
        matrix[np.ix_(group, group)] = part.matrix
    factors = [part.factor[None] for part in parts if part.factor is not None]
    return TPDM(
        _matrix=matrix,
        factor=side_by_side(factors, groups)[0] if len(factors) == len(parts) else None,
        alpha=parts[0].alpha,
        mass=float(np.trace(matrix)),
        threshold=None,
        n_exceedances=np.array([part.n_exceedances for part in parts]),
        n_observations=len(table.values),
        labels=table.columns.labels,
        method=f"{max((part.method for part in parts), key=len)}, in {len(groups)} groups",
    )
