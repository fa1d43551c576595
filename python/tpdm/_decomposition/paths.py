"""Decompositions along a path (Kiriliouk and Zhou 2022, section 3)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tpdm._core import native
from tpdm._decomposition.results import Ensemble, NoExactDecomposition
from tpdm._decomposition.target import Target
from tpdm._parallel import Execution
from tpdm._types import Ints, Keys

#: Work for each path, in multiplications: a few seconds, and under a tenth of a second.
FULL_BUDGET = 1e10
QUICK_BUDGET = 2e8


class Drawn(NamedTuple):
    paths: Ints
    nodes: int = 0
    restarts: int = 0
    proven: bool = False


def work_limit(target: Target, base: float, budget: float) -> int:
    """`base` units of search, beyond what one walk without dead ends costs."""
    return int(min(budget * (base + len(target.unit) ** 3), 2**62))


def draw(
    target: Target,
    method: str,
    seed: int,
    work: int,
    tasks: range,
    execution: Execution | None = None,
) -> Drawn:
    """One path for each task, up to the first task that fails."""
    execution = execution or Execution(1)
    first, count = tasks.start, len(tasks)
    if method == "greedy":
        return Drawn(
            native.greedy_paths(target.unit, target.tolerance, seed, first, count, execution)
        )
    blocks, backtrack = target.blocks, method == "backtrack"
    return Drawn(
        *native.search_paths(
            target.unit, blocks, target.tolerance, backtrack, seed, first, count, work, execution
        )
    )


def _distribute(job: Callable[..., Drawn], tasks: range, execution: Execution) -> Drawn:
    if execution.executor is None:
        return job(tasks, execution)
    batches = execution.batches(tasks.start, len(tasks))
    parts = []
    for batch, part in zip(batches, execution.map(job, batches)):
        parts.append(part)
        if len(part.paths) < len(batch):
            break
    paths, nodes, restarts, proven = zip(*parts)
    return Drawn(np.concatenate(paths), sum(nodes), sum(restarts), proven[-1])


def search(
    target: Target, n: int, *, method: str, seed: int, work: int, execution: Execution
) -> tuple[Ensemble, bool]:
    """Up to n distinct paths, and whether a shortfall is because there are no others."""
    if method == "restart":  # Restarting alone could never tell that there is no path.
        quick = min(work, work_limit(target, QUICK_BUDGET / 10, 1))
        if draw(target, "backtrack", seed, quick, range(1)).proven:
            raise _nothing_found(method, proven=True)
    job = partial(draw, target, method, seed, work)
    paths: Ints = np.empty((0, len(target.unit)), dtype=np.int32)
    draws = nodes = restarts = 0
    complete, most = False, 4 * n + 64
    while len(paths) < n:
        # Sizes depend on the paths so far, never on the workers.
        count = min(max(n - len(paths), draws // 64), most - draws)
        execution.done = len(paths)
        if count:
            found = _distribute(job, range(draws, draws + count), execution)
        elif method != "greedy":  # Draws keep repeating, so there are few paths: list them.
            found = Drawn(*native.list_paths(target.unit, target.tolerance, n, work, execution))
        else:
            break
        paths = np.concatenate([paths, found.paths]) if len(paths) else found.paths
        if len(distinct := native.distinct_rows(paths)) < len(paths):
            paths = paths[distinct]
        draws, nodes, restarts = draws + count, nodes + found.nodes, restarts + found.restarts
        if count == 0 or len(found.paths) < count:
            complete = found.proven
            break
    if not len(paths):
        raise _nothing_found(method, complete)
    execution.done = min(len(paths), n)
    ensemble = along(target, paths[:n], method, execution)
    return replace(ensemble, n_draws=draws, n_nodes=nodes, n_restarts=restarts), complete


def _nothing_found(method: str, proven: bool) -> NoExactDecomposition:
    if proven:
        return NoExactDecomposition(
            "sigma has no exact path; this is proven. Try method='anchored' or method='rotate', "
            "which find exact factors without one",
            proven=True,
        )
    other = "method='backtrack', " if method == "restart" else ""
    return NoExactDecomposition(
        f"method={method!r} used up its budget without finding an exact path; that none exists "
        f"is not proven. Try {other}method='anchored', method='rotate' or a larger budget"
    )


def along(target: Target, paths: Ints, method: str, execution: Execution) -> Ensemble:
    """The factors of the usable paths."""
    exact = method in ("restart", "backtrack")
    factors, steps = native.factors_along(
        target.unit, target.scale, target.tolerance, paths, exact, execution
    )
    usable = steps == len(target.unit)
    if not usable.any():
        raise NoExactDecomposition(
            f"the path is unusable: D_i is infinite at step {steps[0]}, for "
            f"{target.columns.describe(paths[0, steps[0]])}, which is linked to two variables "
            "that share nothing more. Try another path, or method='auto'"
        )
    if not usable.all():
        factors, paths = factors[usable], paths[usable]
    return Ensemble(factors, paths, method, target.columns.labels, target.alpha, target.matrix)


def read_path(path: Keys, target: Target) -> Ints:
    d = target.columns.count
    try:
        positions = target.columns.positions(path, "it")
        if len(positions) != d:
            raise ValueError(f"it has length {len(positions)}")
    except ValueError as error:
        raise ValueError(f"path must be a permutation of the {d} columns, but {error}") from None
    return positions.astype(np.int32)
