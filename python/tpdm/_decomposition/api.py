"""The functions that decompose a TPDM."""

from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np

from tpdm import _checks
from tpdm._decomposition import paths as path_methods
from tpdm._decomposition import rotation_search
from tpdm._decomposition.results import Decomposition, Ensemble, NoExactDecomposition
from tpdm._decomposition.target import Target
from tpdm._parallel import Execution, draw_seed
from tpdm._types import Keys, MatrixLike, Seed
from tpdm._warnings import ApproximationWarning, warn

METHODS = ("auto", "greedy", "restart", "backtrack", "rotate", "anchored")


def decompose(
    sigma: MatrixLike,
    *,
    method: str = "auto",
    path: Keys | None = None,
    n_columns: int | None = None,
    tolerance: float | None = None,
    budget: float = 1.0,
    rng: Seed = None,
    workers: int | None = None,
) -> Decomposition:
    """Find a nonnegative factor with ``factor @ factor.T == sigma``.

    Parameters
    ----------
    sigma : TPDM or array, d x d
        Symmetric, nonnegative and positive semidefinite.
    method : str
        - "anchored": rotate from the clustered extreme angles. It needs a `TPDM` with a factor,
          and gives the most faithful probabilities.
        - "rotate": rotate from the symmetric square root.
        - "backtrack", "restart": search for an exact path.
        - "greedy": the path of smallest D_i at each step. It may be inexact.
        - "auto": backtrack briefly, then rotate.
    path : sequence, optional
        Eliminate the columns in this order instead of searching. It may be inexact.
    n_columns : int, optional
        The columns to rotate to; by default d. More are tried before giving up.
    tolerance : float, optional
        The largest relative error to accept from "greedy" or `path`. By default any.
    budget : float
        The work that a search may do, as a multiple of the default, which takes a few seconds.
    rng : seed, optional
        Anything that `numpy.random.default_rng` takes.
    workers : int, optional
        Threads.

    Returns
    -------
    Decomposition

    Raises
    ------
    NoExactDecomposition
        If the search finds nothing, or the path is unusable or outside `tolerance`.

    Examples
    --------
    >>> found = tpdm.decompose([[4, 2], [2, 2]], path=[0, 1])
    >>> found.factor.round(12).tolist(), found.exact
    ([[2.0, 0.0], [1.0, 1.0]], True)
    """
    given = None if path is None else [path]
    options = (method, given, n_columns, tolerance, budget, rng)
    return find_factors(sigma, 1, *options, Execution(workers))[0][0]


def decompose_many(
    sigma: MatrixLike,
    n: int,
    *,
    method: str = "auto",
    paths: Iterable[Keys] | None = None,
    n_columns: int | None = None,
    tolerance: float | None = None,
    budget: float = 1.0,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Ensemble:
    """Find n distinct decompositions. A seed gives the same ones for any workers or executor.

    If fewer exist or can be found, it returns those with a warning.

    Parameters
    ----------
    sigma : TPDM or array, d x d
    n : int
        The number of decompositions.
    method : str
        As in `decompose`. After the first, "greedy" paths choose among a random half of the
        pivots at each step.
    paths : iterable of sequences, optional
        Use the first n of these paths that are usable and within `tolerance`.
    n_columns, tolerance, budget, rng, workers
        As in `decompose`. Each decomposition has its own budget.
    executor : concurrent.futures.Executor or Dask client, optional
        Run the searches there instead of on threads.
    progress : bool, optional
        Show a progress bar. By default one appears for long work in a terminal or notebook.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> data = tpdm.simulate.Logistic(8, 0.5).sample(4000, rng=0)
    >>> tpdm.decompose_many(tpdm.estimate(data), 50, rng=0).factors.shape
    (50, 8, 8)
    """
    n = _checks.integer(n, "n", 1, _checks.MAX_DRAWS)
    with Execution(workers, progress=progress, total=n, executor=executor) as execution:
        ensemble, why = find_factors(
            sigma, n, method, paths, n_columns, tolerance, budget, rng, execution
        )
    if len(ensemble) < n:
        warn(
            ApproximationWarning,
            f"only {len(ensemble)} distinct decompositions, fewer than the {n} asked for: {why}",
        )
    return ensemble


def find_factors(
    sigma: MatrixLike,
    n: int,
    method: str,
    paths: Iterable[Keys] | None,
    n_columns: int | None,
    tolerance: float | None,
    budget: float,
    rng: Seed,
    execution: Execution,
) -> tuple[Ensemble, str]:
    """Up to n decompositions, and the reason if there are fewer."""
    _checks.choice(method, "method", METHODS)
    budget = _checks.positive(budget, "budget")
    if paths is not None and method != "auto":
        raise ValueError(f"a given path needs no search; leave out method={method!r}")
    if n_columns is not None:
        n_columns = _checks.integer(n_columns, "n_columns")
        if paths is not None or method not in ("auto", "rotate", "anchored"):
            raise ValueError("n_columns applies to method='rotate' and 'anchored', not to paths")
    if tolerance is not None:
        tolerance = _checks.positive(tolerance, "tolerance", or_zero=True)
        if paths is None and method != "greedy":
            raise ValueError("tolerance applies to method='greedy' and to given paths only")
    target, seed = Target.read(sigma), draw_seed(rng)
    if method == "anchored" and target.angles is None:
        raise ValueError(
            "method='anchored' needs the extreme angles: pass a TPDM with a factor, as from "
            "tpdm.estimate, or use method='rotate' for a bare matrix"
        )
    if method not in ("rotate", "anchored"):
        _checks.require_memory(n * target.unit.size, f"{n} factors", "ask for fewer")

    if paths is not None:
        given = np.array([path_methods.read_path(path, target) for path in paths])
        if not len(given):
            raise ValueError("paths is empty")
        _checks.require_memory(len(given) * target.unit.size, "the factors", "give fewer paths")
        given = given[np.sort(np.unique(given, axis=0, return_index=True)[1])]
        ensemble = _within(path_methods.along(target, given, "path", execution), tolerance)
        return ensemble[:n], "no more of the given paths are usable and within the tolerance"
    if method in ("greedy", "restart", "backtrack"):
        work = path_methods.work_limit(target, path_methods.FULL_BUDGET, budget)
        ensemble, complete = path_methods.search(target, n, method, seed, work, execution)
        if method == "greedy":
            return _within(ensemble, tolerance), "the rest were repeats, unusable or too inexact"
        return ensemble, "no others exist" if complete else "the budget ran out"
    if method == "auto" and n_columns is None:
        work = path_methods.work_limit(target, path_methods.QUICK_BUDGET, budget)
        try:
            ensemble, complete = path_methods.search(target, n, "backtrack", seed, work, execution)
            if complete or len(ensemble) == n:
                return ensemble, "no other exact paths exist"
        except NoExactDecomposition:
            pass
        execution.done = 0
    try:
        chosen = "rotate" if method == "auto" else method
        ensemble = rotation_search.search(target, n, chosen, n_columns, seed, budget, execution)
    except NoExactDecomposition:
        if method != "auto" or not target.angles_exact:
            raise
        ensemble = rotation_search.search(target, n, "anchored", n_columns, seed, budget, execution)
    return ensemble, "other seeds lead to the same factors"


def _within(ensemble: Ensemble, tolerance: float | None) -> Ensemble:
    if tolerance is None:
        return ensemble
    accepted = np.flatnonzero([m.exact or m.error <= tolerance for m in ensemble])
    if not len(accepted):
        nearest = ensemble[int(ensemble.errors.argmin())]
        raise NoExactDecomposition(
            f"the relative error is {nearest.error:.3g}, above tolerance={tolerance:g}; "
            "method='auto' finds an exact factor",
            nearest=nearest,
        )
    return ensemble[accepted]
