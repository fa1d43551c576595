"""Factors that must have zeros, which no rotation toward a positive floor can reach.

A zero in the matrix, and often a low rank, puts it on the boundary of the completely positive
cone. These methods approach an exact factor through nonnegative, inexact ones.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from tpdm._decomposition.rotation import Root
from tpdm._decomposition.target import zero_tolerance
from tpdm._parallel import checkpoint
from tpdm._types import Bools, Floats


def _step_cost(d: int, q: int) -> float:
    """The work of one step, with the interpreter's share counted as multiplications."""
    return d * q * (d + 100) + 2e5


def _reached(unit: Floats, factor: Floats) -> bool:
    return bool(np.abs(factor @ factor.T - unit).max() <= zero_tolerance(len(unit)))


def on_cliques(unit: Floats, factor: Floats, work: float) -> Iterator[Floats]:
    """Descend on the error with each column confined to mutually dependent variables.

    That builds the zeros of the matrix in. Each round yields its factor, and then adds columns
    where the matrix is not yet covered.
    """
    d = len(unit)
    linked = unit > zero_tolerance(d)
    most = min(d * (d + 1) // 2, 16 * d)
    error, steps = np.inf, 50
    while work > 0:
        steps = int(np.clip(work / _step_cost(*factor.shape), 50, 2000))
        work -= steps * _step_cost(*factor.shape)
        factor = _descend(unit, factor, _cliques(linked, factor), steps)
        factor = factor[:, factor.any(axis=0)]
        yield factor
        residual = unit - factor @ factor.T
        previous, error = error, float(np.linalg.norm(residual))
        room = min(most - factor.shape[1], max(factor.shape[1] // 2, 2))
        if room <= 0 and error > 0.9 * previous:
            break
        if error > 1e-3 * previous or previous == np.inf:
            factor = np.column_stack([factor, *(_cover(residual, linked) for _ in range(room))])
    # No exact factor was found, and the nearest inexact one need not keep the zeros.
    yield _descend(unit, factor, np.ones(factor.shape, dtype=bool), steps)


def _cliques(linked: Bools, factor: Floats) -> Bools:
    """For each column, a maximal clique grown from its largest entries down."""
    support, allowed = np.zeros(factor.shape, dtype=bool), np.ones(factor.shape, dtype=bool)
    columns = np.arange(factor.shape[1])
    for rows in np.argsort(-factor, axis=0, kind="stable"):
        checkpoint()
        joins = support[rows, columns] = allowed[rows, columns]
        allowed[:, joins] &= linked[:, rows[joins]]
    return support


def _descend(unit: Floats, factor: Floats, support: Bools, steps: int) -> Floats:
    """Projected gradient descent with momentum."""
    factor = ahead = np.maximum(factor, 0) * support
    # The largest row sum bounds the largest eigenvalue, and so the curvature.
    rate = support / (2 * max(unit.sum(axis=1).max(), (factor @ factor.sum(axis=0)).max()))
    age = 0
    for step in range(steps):
        checkpoint()
        if step % 25 == 0 and _reached(unit, factor):
            break
        gradient = (ahead @ ahead.T - unit) @ ahead
        previous, factor = factor, np.maximum(ahead - rate * gradient, 0)
        move = factor - previous
        age = age + 1 if np.vdot(gradient, move) <= 0 else 0
        ahead = factor + age / (age + 3) * move
    return factor


def _cover(residual: Floats, linked: Bools) -> Floats:
    """A new column on a clique around the largest residual, which it lowers in place."""
    checkpoint()
    i, j = np.unravel_index(residual.argmax(), residual.shape)
    column = np.zeros(len(residual))
    column[[i, j]] = 1
    gain = residual @ column
    allowed = linked[i] & linked[j] & (column == 0)
    while allowed.any() and gain[k := np.where(allowed, gain, -np.inf).argmax()] > 0:
        column[k] = 1
        gain += residual[k]
        allowed &= linked[k] & (column == 0)
    column *= np.sqrt(max(column @ gain / column.sum() ** 2, residual[i, j] / 4, 0))
    residual -= np.outer(column, column)
    return column


def by_reflection(
    unit: Floats, root: Root, work: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """Douglas-Rachford iterations from random starts, mostly with the fewest columns possible.

    They find isolated factors, near which alternation and descent slow to a crawl.
    """
    d = len(unit)
    for q in itertools.cycle([root.rank, root.rank, 2 * d]):
        cost = 8 * _step_cost(d, q)  # An SVD in each step.
        if work < 300 * cost:
            return
        point = np.abs(root.matrix @ root.nearest(rng.standard_normal((d, q))))
        gap = np.inf
        while work > 0:
            work -= 100 * cost
            for _ in range(100):
                checkpoint()
                factor = np.maximum(point, 0)
                move = root.matrix @ root.nearest(2 * factor - point) - factor
                point += 0.7 * move
            previous, gap = gap, float(np.linalg.norm(move))
            yield factor
            if gap > 0.8 * previous:
                break
