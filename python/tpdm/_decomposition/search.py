"""Check the options of a search for factors, and hand it to the method that they name."""

from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from tpdm import _checks
from tpdm._decomposition import paths as path_search
from tpdm._decomposition import rotation_search
from tpdm._decomposition.results import Ensemble, NoExactDecomposition, own_factor
from tpdm._decomposition.target import Target
from tpdm._estimation.result import TPDM
from tpdm._parallel import Execution, draw_seed
from tpdm._storage.objects import stored
from tpdm._types import Keys, MatrixLike, Seed

DecomposeMethod: TypeAlias = Literal["auto", "greedy", "restart", "backtrack", "rotate", "anchored"]
_ALONG_PATHS = ("greedy", "restart", "backtrack")


#: An iterator may be endless, so only this many paths, and 100 for each one wanted, are read.
_PATHS_TO_READ = 100_000


class Found(NamedTuple):
    ensemble: Ensemble
    #: Why there are fewer than were asked for, if there are.
    shortfall: str


@stored("Search")
@dataclass(frozen=True, kw_only=True)
class Search:
    """The options of `decompose`."""

    method: str
    n_columns: int | None = None
    tolerance: float | None = None
    budget: float = 1.0

    def find(
        self,
        sigma: MatrixLike,
        n: int,
        *,
        paths: Iterable[Keys] | None = None,
        rng: Seed,
        execution: Execution,
    ) -> Found:
        """Up to n decompositions."""
        self._check(paths_given=paths is not None)
        seed = draw_seed(rng)
        if self.method == "anchored" and isinstance(sigma, TPDM) and self._has_few_columns(sigma):
            return Found(
                replace(own_factor(sigma, self.method), n_draws=1),
                "the angles are the only anchored factor",
            )
        target = Target.read(sigma)
        if self.method == "anchored" and target.angles is None:
            raise ValueError(
                "method='anchored' needs the extreme angles: pass a TPDM with a factor, as from "
                "tpdm.estimate, or use method='rotate' for a bare matrix"
            )
        if self.method in ("rotate", "anchored"):
            return self._rotate(target, n, self.method, seed, execution)
        _checks.require_memory(n * target.unit.size, f"{n} factors", "ask for fewer")
        if paths is not None:
            return self._along(target, n, paths, execution)
        if self.method in _ALONG_PATHS:
            return self._search_paths(target, n, seed, execution)
        return self._paths_then_rotation(target, n, seed, execution)

    def _has_few_columns(self, sigma: TPDM) -> bool:
        return sigma.factor is not None and sigma.factor.shape[1] <= (self.n_columns or len(sigma))

    def _check(self, *, paths_given: bool) -> None:
        _checks.choice(self.method, "method", get_args(DecomposeMethod))
        _checks.positive(self.budget, "budget")
        if paths_given and self.method != "auto":
            raise ValueError(f"a given path needs no search; leave out method={self.method!r}")
        if self.n_columns is not None:
            _checks.integer(self.n_columns, "n_columns")
            if paths_given or self.method in _ALONG_PATHS:
                raise ValueError(
                    "n_columns applies to method='rotate' and 'anchored', not to paths"
                )
        if self.tolerance is not None:
            _checks.positive(self.tolerance, "tolerance", or_zero=True)
            if not paths_given and self.method != "greedy":
                raise ValueError("tolerance applies to method='greedy' and to given paths only")

    def _along(self, target: Target, n: int, paths: Iterable[Keys], execution: Execution) -> Found:
        """Read the paths only as far as needed, since there may be no end to them."""
        source = (path_search.read_path(path, target) for path in paths)
        limited = (
            source
            if isinstance(paths, Sized)
            else islice(source, int(self.budget * (_PATHS_TO_READ + 100 * n)) + n)
        )
        seen: set[bytes] = set()
        parts: list[Ensemble] = []
        failure = ValueError("paths is empty")
        while (missing := n - sum(map(len, parts))) and (batch := list(islice(limited, missing))):
            fresh = {path.tobytes(): path for path in batch if path.tobytes() not in seen}
            seen.update(fresh)
            try:
                if fresh:
                    found = path_search.along(
                        target, np.array(list(fresh.values())), "path", execution
                    )
                    parts.append(_within(found, self.tolerance))
            except NoExactDecomposition as error:
                failure = min(error, failure, key=_distance)
        if not parts:
            raise failure
        ensemble = replace(
            parts[0],
            factors=np.concatenate([part.factors for part in parts]),
            paths=np.concatenate([part.paths for part in parts if part.paths is not None]),
        )
        return Found(
            ensemble, "no more of the paths that were read are usable and within the tolerance"
        )

    def _search_paths(self, target: Target, n: int, seed: int, execution: Execution) -> Found:
        work = path_search.work_limit(target, path_search.FULL_BUDGET, self.budget)
        ensemble, complete = path_search.search(
            target, n, method=self.method, seed=seed, work=work, execution=execution
        )
        if self.method == "greedy":
            return Found(
                _within(ensemble, self.tolerance), "the rest were repeats, unusable or too inexact"
            )
        return Found(ensemble, "no others exist" if complete else "the budget ran out")

    def _paths_then_rotation(
        self, target: Target, n: int, seed: int, execution: Execution
    ) -> Found:
        if self.n_columns is None:
            work = path_search.work_limit(target, path_search.QUICK_BUDGET, self.budget)
            try:
                ensemble, complete = path_search.search(
                    target, n, method="backtrack", seed=seed, work=work, execution=execution
                )
                if complete or len(ensemble) == n:
                    return Found(ensemble, "no other exact paths exist")
            except NoExactDecomposition:
                pass
            execution.done = 0
        try:
            return self._rotate(target, n, "rotate", seed, execution)
        except NoExactDecomposition:
            if not target.angles_exact:
                raise
            return self._rotate(target, n, "anchored", seed, execution)

    def _rotate(
        self, target: Target, n: int, method: str, seed: int, execution: Execution
    ) -> Found:
        ensemble = rotation_search.search(
            target,
            n,
            method=method,
            n_columns=self.n_columns,
            seed=seed,
            budget=self.budget,
            execution=execution,
        )
        return Found(ensemble, "other seeds lead to the same factors")


def _distance(failure: ValueError) -> float:
    nearest = getattr(failure, "nearest", None)
    return np.inf if nearest is None else float(nearest.error)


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
