"""From a table to a fitted model in one call."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm import margins as marginal
from tpdm._cluster import Clustering
from tpdm._decomposition.search import Search
from tpdm._estimation.threshold import ThresholdRank
from tpdm._input.blocks import scan_lazily
from tpdm._input.columns import Columns
from tpdm._input.table import Table, open_table, scan
from tpdm._model.calibration import Calibration
from tpdm._model.estimators import Estimator, Shrinkage
from tpdm._model.panels import Models
from tpdm._model.pipeline import FitMethod, Pipeline
from tpdm._model.state import FittedState
from tpdm._model.tail_model import TailModel
from tpdm._parallel import Execution, draw_seed
from tpdm._types import ByColumnLike, Ints, NanPolicy, Seed, TableLike
from tpdm.margins._fit import MarginsMethod, kind_of

#: Up to this many variables, the default ensemble has its full size.
_MODELS, _FULL_ENSEMBLE_VARIABLES, _FEWEST_MODELS = 100, 150, 2


def fit(
    data: TableLike,
    *,
    margins: MarginsMethod | marginal.Margins = "gpd",
    alpha: float | None = None,
    quantile: float = 0.95,
    k: int | None = None,
    method: FitMethod = "anchored",
    n_models: int | None = None,
    calibrate: bool | None = None,
    margin_quantile: float = 0.95,
    resolution: ByColumnLike | None = None,
    groups: Iterable[Hashable] | Clustering | None = None,
    shrinkage: Shrinkage | None = None,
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
    n_models : int, optional
        The decompositions to find; the ensemble is smaller if there are not that many. By default
        100. Anchored factors of over 150 variables differ so little that their number then falls
        as 1 / d ** 2, to no fewer than 2.
    calibrate : bool, optional
        Allow for dependence that fades with the level, and pool the GPD shapes. By default, on for
        "anchored" with standardised margins and no shrinkage. False gives the limit model.
    margin_quantile : float
        Where the tails of "gpd" and "hill" margins start.
    resolution : number, vector or mapping, optional
        The step to which the data are rounded, as in `tpdm.margins.fit`. By default it is detected.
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

    _checks.choice(nan_policy, "nan_policy", ("raise", "omit"))
    _checks.fraction(margin_quantile, "margin_quantile")
    if n_models is not None:
        n_models = _checks.integer(n_models, "n_models", 1, _checks.MAX_DRAWS)
    if not (calibrate is None or isinstance(calibrate, bool | np.bool_)):
        raise TypeError(f"calibrate must be True, False or None, got {calibrate!r}")
    if not callable(shrinkage):
        _checks.choice(shrinkage, "shrinkage", (None, "ledoit-wolf"))
    opened = open_table(data)
    ThresholdRank.choose(len(opened.values), quantile, k)
    raw = (
        margins if isinstance(margins, marginal.Margins) else kind_of(margins, "margins")
    ).homogeneous
    if calibrate and raw:
        raise ValueError("calibrate=True needs standardised margins; use margins='gpd'")
    table = _own_table(opened, nan_policy, raw=raw)
    members = _read_groups(groups, table.columns)
    pipeline = Pipeline(
        estimator=Estimator(quantile=quantile, k=k, shrinkage=shrinkage),
        search=Search(method=method, n_columns=n_columns, tolerance=tolerance, budget=budget),
        groups=members,
    ).with_method(method)
    seed = draw_seed(rng)
    fitted = _fit_margins(
        table,
        margins,
        alpha=alpha,
        quantile=margin_quantile,
        resolution=resolution,
        workers=workers,
    )
    if pipeline.estimator.alpha and not fitted.homogeneous:
        fitted = replace(fitted, alpha=pipeline.estimator.alpha)
    if n_models is None:
        largest = max(map(len, members)) if method == "anchored" else 1
        n_models = int(
            np.clip(_MODELS * (_FULL_ENSEMBLE_VARIABLES / largest) ** 2, _FEWEST_MODELS, _MODELS)
        )
    given, calibrated = isinstance(margins, marginal.Margins), None
    with Execution(workers, progress=progress, total=n_models * len(members)) as execution:
        factors = pipeline.run(table, fitted, n_models=n_models, seed=seed, execution=execution)
        if calibrate or (
            calibrate is None and method == "anchored" and shrinkage is None and not raw
        ):
            calibration = Calibration.of(
                table,
                table,
                members,
                k=int(np.max(factors.tpdm.n_exceedances)),
                keep=False,
                execution=execution,
            )
            calibrated = calibration.distribution(
                fitted, np.ones(len(table.values)), execution, pool=not given
            )
    state = FittedState(
        table=table,
        pipeline=pipeline,
        margins=fitted,
        factors=factors,
        seed=seed,
        margins_given=given,
        calibrated=calibrated,
        always_calibrate=bool(calibrate),
    )
    return TailModel(
        _state=state,
        _panel=Models(state.primary),
        margins=state.primary.margins,
        tpdm=factors.tpdm,
        ensemble=factors.ensemble,
        n_dropped=len(opened.values) - len(table.values),
    )


def _own_table(opened: Table, nan_policy: NanPolicy, *, raw: bool) -> Table:
    """A checked table that does not change when the user's array does. Dask keeps its own."""
    if opened.lazy and nan_policy == "raise" and not raw:
        return scan_lazily(opened)
    table = scan(opened, nan_policy, constant="raise")
    # Margins read whole columns, and raw margins whole rows. Single precision stays as it is.
    single = opened.values.dtype == np.float32 and not raw
    values = np.array(
        table.values, dtype=np.float32 if single else float, order="C" if raw else "F"
    )
    return replace(table, values=values, known_ranges=table.ranges)


def _fit_margins(
    table: Table,
    margins: MarginsMethod | marginal.Margins,
    *,
    alpha: float | None,
    quantile: float,
    resolution: ByColumnLike | None,
    workers: int | None,
) -> marginal.Margins:
    if isinstance(margins, marginal.Margins):
        _check_alpha(alpha, margins.alpha)
        if resolution is not None:
            raise ValueError(
                "resolution has no effect on fitted margins; give it to tpdm.margins.fit"
            )
        if not isinstance(margins.columns.align(table.columns, "data"), slice):
            raise ValueError("data must have the columns of margins, in the same order")
        margins.check_covers(table.ranges.high)
        return margins
    if not kind_of(margins, "margins").homogeneous:
        if not (isinstance(margins, str) and margins == "frechet"):
            _check_alpha(alpha, 2)
        alpha = 2.0 if alpha is None else alpha
    return marginal.fit(
        table,
        method=margins,
        quantile=quantile,
        alpha=alpha,
        resolution=resolution,
        workers=workers,
    )


def _check_alpha(alpha: float | None, fixed: float) -> None:
    if alpha not in (None, fixed):
        raise ValueError(
            f"alpha={alpha} has no effect, since these margins set the tail index; leave it out, "
            "or pass margins='raw' to model the data's own tail"
        )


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
