"""Damped Gauss-Newton steps toward an exact factor with given zeros.

Each entry moves in proportion to its size, so it stays positive. Unlike a gradient's, these steps
are not slowed by tiny entries or small eigenvalues. A step is ``factor * (Y @ factor)``, where the
symmetric Y solves one equation for each linked pair. Y is also the demand for new columns.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tpdm._algebra import cholesky, gram
from tpdm._input.matrix import unit_diagonal
from tpdm._parallel import checkpoint
from tpdm._types import Bools, Floats

#: The most linked pairs to solve for by Cholesky, whose matrix then takes 72 MB.
_MOST_PAIRS = 3000
#: Steps end once the best error has not fallen to this share over the last few of them. The first
#: ones are exempt, since the damping is still finding its size.
_HEADWAY, _HEADWAY_STEPS, _TRIAL_STEPS = 0.85, 8, 12
#: The damping, relative to the error: its start, and its change after a good and a bad step.
_DAMPING, _RELAX, _STIFFEN = 0.01, 5, 3
#: A good step may raise the error for a while, up to this multiple of the best so far.
_SETBACK = 3
#: Ridges that keep the equations definite when the error, or a pivot, is at rounding level.
_LEAST_DAMPING, _LEAST_RIDGE = 1e-15, 1e-14
#: An inexact Newton step is nearly as good as an exact one, and far cheaper.
_CG_TOLERANCE, _CG_STEPS = 0.2, 300
#: Keeps the preconditioner from blowing up the directions that the factor hardly spans.
_PRECONDITIONER_FLOOR = 0.1


def steps(unit: Floats, factor: Floats, linked: Bools) -> Iterator[tuple[Floats, Floats, float]]:
    """The factor, Y and the work spent, after each step until they stall."""
    solve = _by_cholesky if np.triu(linked).sum() <= _MOST_PAIRS else _by_conjugate_gradients
    sizes = np.where(linked, unit, 1)

    def misfit(factor: Floats) -> tuple[Floats, float]:
        """Small entries weigh more, since few columns may cover them."""
        residual = (unit - gram(factor)) * linked
        return residual, float(np.sqrt(np.vdot(residual, residual / sizes)))

    residual, error = misfit(factor)
    records, damping = [error], _DAMPING
    while len(records) < _TRIAL_STEPS or records[-1] < _HEADWAY * records[-_HEADWAY_STEPS]:
        demand, work = solve(factor, linked, (damping * error + _LEAST_DAMPING) * sizes, residual)
        growth = demand @ factor
        # Linear down to a half, and from there on a curve that never reaches zero.
        trial = factor * np.where(growth > -0.5, 1 + growth, 0.25 / np.maximum(-growth, 0.5))
        left, reached = misfit(trial)
        if reached < _SETBACK * records[-1]:
            factor, residual, error, damping = trial, left, reached, damping / _RELAX
        else:
            damping *= _STIFFEN
        records.append(min(error, records[-1]))
        yield factor, demand, work


def _by_cholesky(
    factor: Floats, linked: Bools, ridge: Floats, residual: Floats
) -> tuple[Floats, float]:
    from scipy.linalg import cho_solve

    pairs = np.nonzero(np.triu(linked))
    (d, q), m = factor.shape, len(pairs[0])
    number = np.zeros((d, d), dtype=np.intp)
    number[pairs] = number.T[pairs] = np.arange(m)
    equations = np.zeros((m, m))
    for i, row in enumerate(factor):
        checkpoint()
        others, used = np.flatnonzero(linked[i]), np.flatnonzero(row)
        slopes = factor[np.ix_(others, used)] * np.where(others == i, 2, 1)[:, None]
        equations[np.ix_(number[i, others], number[i, others])] += slopes * row[used] @ slopes.T
    np.fill_diagonal(equations, (1 + _LEAST_RIDGE) * np.diag(equations) + ridge[pairs])
    demand = np.zeros((d, d))
    with suppress(np.linalg.LinAlgError):  # Without a step, the search soon stalls.
        upper = cholesky(equations).T
        demand[pairs] = cho_solve((upper, False), residual[pairs], check_finite=False)
    # Measured costs of the Cholesky factor, the indexing and the loop, in multiplications.
    return demand + demand.T, m**3 / 20 + 100 * m**2 + d * (5e5 + 4 * m * q)


def _by_conjugate_gradients(
    factor: Floats, linked: Bools, ridge: Floats, residual: Floats
) -> tuple[Floats, float]:
    """In memory of order d q, but only good enough for well-conditioned matrices."""
    from scipy.sparse.linalg import LinearOperator, cg

    d, q = factor.shape
    diagonal = factor @ factor.T**2
    scale = linked / np.sqrt(diagonal + diagonal.T + ridge)
    products = 0

    def apply(scaled: Floats) -> Floats:
        nonlocal products
        checkpoint()
        products += 1
        demand = scale * scaled.reshape(d, d)
        change = (factor * (demand @ factor)) @ factor.T
        return np.ravel(scale * (change + change.T + ridge * demand))

    # If every variable weighted the columns alike, the equations would be G Y + Y G = residual.
    values, basis = np.linalg.eigh(unit_diagonal(factor * factor.mean(axis=0) @ factor.T)[0])
    sums = np.add.outer(values, values) + _PRECONDITIONER_FLOOR

    def precondition(scaled: Floats) -> Floats:
        return np.ravel(basis @ (basis.T @ scaled.reshape(d, d) @ basis / sums) @ basis.T * linked)

    equations, guide = (LinearOperator((d * d,) * 2, f, dtype=float) for f in (apply, precondition))
    scaled = cg(
        equations, (scale * residual).ravel(), rtol=_CG_TOLERANCE, maxiter=_CG_STEPS, M=guide
    )[0]
    return scale * scaled.reshape(d, d), (products + 3) * d * (q * (d + 20.0) + 2 * d * d)
