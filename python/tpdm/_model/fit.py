"""From a table to a fitted model in one call."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm import margins as marginal
from tpdm._estimation.exceedances import ThresholdRank
from tpdm._estimation.result import TPDM
from tpdm._input.columns import Columns
from tpdm._input.table import Table, open_table, scan
from tpdm._model.recipe import METHODS, Recipe
from tpdm._model.tail_model import TailModel
from tpdm._parallel import Execution, draw_seed
from tpdm._types import Ints, NanPolicy, Seed, TableLike
from tpdm.margins._fit import NAMES


def fit(
    data: TableLike,
    *,
    margins: Any = "gpd",
    alpha: float | None = None,
    quantile: float = 0.95,
    k: int | None = None,
    method: str = "anchored",
    n_models: int = 100,
    margin_quantile: float = 0.95,
    groups: Any = None,
    shrinkage: str | Callable[[TPDM], TPDM] | None = None,
    n_columns: int | None = None,
    tolerance: float | None = None,
    budget: float = 1.0,
    nan_policy: NanPolicy = "raise",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TailModel:
    """Fit margins, estimate the TPDM, and decompose it into an ensemble of max-linear models.

    Parameters
    ----------
    data : table, n x d
        Observations in rows.
    margins : str, Margins or SciPy distributions
        Any `method` of `tpdm.margins.fit`, or its result. "raw" models the positive part of the
        data as it is; all others standardise it, to alpha = 2 and mass d.
    alpha : float, optional
        The tail index for "raw" margins, estimated by default; or the shape of "frechet" ones.
    quantile, k
        The radial threshold, as in `estimate`.
    method : str
        Any `method` of `decompose`; or "empirical" or "sparse", which use the factor of
        `estimate` or `estimate_sparse` as the one model.
    n_models : int
        The decompositions to find. The ensemble is smaller if there are not that many.
    margin_quantile : float
        Where the tails of "gpd" and "hill" margins start.
    groups : sequence, mapping or Clustering, optional
        A group name for each column. Groups are fitted separately and taken as independent.
    shrinkage : "ledoit-wolf" or callable, optional
        Shrink the estimate before decomposing it. A callable maps a `TPDM` to a `TPDM`.
    n_columns, tolerance, budget
        As in `decompose`.
    nan_policy : {"raise", "omit"}
        Refuse gaps, or drop the rows that have them.
    rng, workers, progress
        As in `decompose_many`.

    Returns
    -------
    TailModel

    Examples
    --------
    >>> data = tpdm.simulate.Logistic(5, 0.5).sample(20_000, rng=0)
    >>> model = tpdm.fit(data, rng=0)
    >>> round(model.probability(tpdm.regions.AnyExceeds(15)).estimate, 2)  # The truth is 0.0099.
    0.01
    """
    _checks.choice(method, "method", METHODS)
    _checks.choice(nan_policy, "nan_policy", ("raise", "omit"))
    _checks.fraction(margin_quantile, "margin_quantile")
    n_models = _checks.integer(n_models, "n_models", 1, _checks.MAX_DRAWS)
    if not callable(shrinkage):
        _checks.choice(shrinkage, "shrinkage", (None, "ledoit-wolf"))
    if method == "sparse" and shrinkage is not None:
        raise ValueError("method='sparse' and shrinkage are two remedies for one bias; choose one")
    opened = open_table(data)
    ThresholdRank.choose(len(opened.values), quantile, k)
    table = scan(opened, nan_policy, constant="raise")
    # The model must not change when the user's array does.
    table = table.with_values(np.array(table.values, order="C"))
    members = _read_groups(groups, table.columns)
    recipe = Recipe(quantile, k, method, members, shrinkage, n_columns, tolerance, budget)
    seed = draw_seed(rng)
    fitted = _fit_margins(table, margins, alpha, margin_quantile, workers)
    if method == "sparse" and not isinstance(fitted, marginal.RawMargins):
        fitted = replace(fitted, alpha=1.0)
    with Execution(workers, progress=progress, total=n_models * len(members)) as execution:
        sigma, ensemble, empirical = recipe.build(table, fitted, n_models, seed, execution)
    dropped = len(opened.values) - len(table.values)
    return TailModel(fitted, sigma, ensemble, dropped, table, recipe, empirical, seed)


def _fit_margins(
    table: Table, margins: Any, alpha: float | None, quantile: float, workers: int | None
) -> marginal.Margins:
    name = _checks.choice(margins, "margins", NAMES) if isinstance(margins, str) else None
    given = isinstance(margins, marginal.Margins)
    if name not in ("raw", "frechet") and alpha not in (None, margins.alpha if given else 2):
        raise ValueError(
            f"alpha={alpha} has no effect, since these margins set the tail index; leave it out, "
            "or pass margins='raw' to model the data's own tail"
        )
    if not given:
        alpha = 2.0 if alpha is None and name != "raw" else alpha
        return marginal.fit(table, method=margins, quantile=quantile, alpha=alpha, workers=workers)
    fitted: marginal.Margins = margins
    if not isinstance(fitted._columns.align(table.columns, "data"), slice):
        raise ValueError("data must have the columns of margins, in the same order")
    everyone = np.arange(table.columns.count)
    highest = table.values.max(axis=0, keepdims=True)
    if isinstance(fitted, marginal.RankMargins):
        fitted._check_levels(highest, everyone)
    elif (beyond := fitted._rate(highest, everyone)[0] == 0).any():
        raise ValueError(
            f"data reaches the upper end point of margins in {table.columns.describe(beyond)}; "
            "fit the margins to this data"
        )
    return fitted


def _read_groups(groups: Any, columns: Columns) -> tuple[Ints, ...]:
    if groups is None:
        return (np.arange(columns.count),)
    members: dict[Any, list[int]] = {}
    if hasattr(groups, "medoids"):
        groups = (
            dict(zip(groups.columns, groups.labels))
            if groups.columns and columns.labels
            else groups.labels
        )
    for j, name in enumerate(columns.vector(groups, "groups")):
        if isinstance(name, list | np.ndarray) or name != name:
            raise ValueError(
                f"groups must give one name to each column; {columns.describe(j)} has {name}"
            )
        members.setdefault(name, []).append(j)
    return tuple(map(np.array, members.values()))
