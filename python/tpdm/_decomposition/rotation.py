"""Rotate a root of a matrix until it is nonnegative.

Every d x q factor is L Q, with L a fixed root and Q having orthonormal rows. All iterates here
have that form, so the first nonnegative one is exact by construction.
"""

from dataclasses import dataclass

import numpy as np

from tpdm._algebra import cholesky, gram
from tpdm._parallel import checkpoint
from tpdm._types import Floats

#: Negative entries this small are rounding error around a zero.
_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class Root:
    """L, with orthogonal columns, and their squared lengths in falling order."""

    matrix: Floats
    eigenvalues: Floats

    @classmethod
    def of(cls, unit: Floats) -> "Root":
        values, vectors = np.linalg.eigh(unit)
        keep = np.flatnonzero(values > 2e-15 * values[-1])[::-1]
        return cls(vectors[:, keep] * np.sqrt(values[keep]), values[keep])

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    def nearest(self, goal: Floats) -> Floats:
        """The Q that brings L Q nearest to a goal (orthogonal Procrustes)."""
        left, _, right = np.linalg.svd(self.matrix.T @ goal, full_matrices=False)
        return np.asarray(left @ right)

    def step_toward(self, rotation: Floats, change: Floats) -> Floats:
        """The Q that moves L Q by about `change`: the Procrustes step to first order.

        It converges in as few steps as the exact one, but needs only matrix products and a
        Cholesky factor, and does not square the condition number.
        """
        pull = self.matrix.T @ change
        turn = pull @ rotation.T
        damped = self.eigenvalues[:, None] + 1e-3
        # Orthonormalising the rows in order supplies the lower half of this skew matrix.
        generator = np.triu((turn - turn.T) / (damped + self.eigenvalues), 1)
        if rotation.shape[1] == self.rank:
            return orthonormal(rotation + generator @ rotation)
        return orthonormal(rotation + pull / damped + (generator - turn / damped) @ rotation)

    def start(self, q: int, rng: np.random.Generator | None) -> Floats:
        """The Q of the symmetric square root, its columns split or merged to q, and jittered."""
        vectors = (self.matrix / np.sqrt(self.eigenvalues)).T
        d = len(self.matrix)
        if q == d and rng is None:
            return vectors
        rng = rng or np.random.default_rng(0)
        slots = np.arange(max(d, q))
        spread = 0.3 / np.sqrt(q) * rng.standard_normal((d, q))
        spread[slots % d, slots % q] += 1
        return orthonormal(orthonormal(vectors @ spread))


def orthonormal(rows: Floats) -> Floats:
    """Gram-Schmidt on the rows, so that the leading ones move least."""
    try:
        lower = cholesky(gram(rows))
    except np.linalg.LinAlgError:
        basis, triangle = np.linalg.qr(rows.T)
        return np.asarray((basis * np.copysign(1, np.diag(triangle))).T)
    return np.asarray(_invert_lower(lower) @ rows)


def _invert_lower(lower: Floats) -> Floats:
    """NumPy has no triangular solver, and SciPy's would wake a second pool of BLAS threads."""
    if (half := len(lower) // 2) < 24:
        return np.asarray(np.linalg.inv(lower), dtype=np.float64)
    inverse = np.zeros_like(lower)
    top = inverse[:half, :half] = _invert_lower(lower[:half, :half])
    bottom = inverse[half:, half:] = _invert_lower(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


def rotate_to_nonnegative(
    root: Root, rotation: Floats, steps: int, floors: Floats | None = None
) -> Floats:
    """Alternate between lifting entries to a floor and returning to L Q. Gives the last L Q.

    With `floors` for the columns, it goes on for a while after the factor is nonnegative, until
    each column nearly reaches its own.
    """
    typical = 1 / np.sqrt(rotation.shape[1])
    floor = 0.1 * typical if floors is None else np.maximum(0.02 * typical, floors)
    factor = previous = root.matrix @ rotation
    last = record = np.inf
    age = stalled = 0
    for step in range(steps):
        checkpoint()
        lowest = factor.min(axis=0)
        if lowest.min() >= -_NOISE and (
            floors is None or step >= 30 or (lowest >= 0.8 * floors).all()
        ):
            rotation = orthonormal(rotation)  # A second pass removes the first one's rounding.
            factor = root.matrix @ rotation
            if factor.min() >= -_NOISE:
                return np.asarray(np.maximum(factor, 0))
        violation = float(np.linalg.norm(np.minimum(factor - floor, 0)))
        age, last = (age + 1 if violation <= last else 0), violation
        record, stalled = (violation, 0) if violation < 0.9 * record else (record, stalled + 1)
        if stalled == 10:
            floor, last, record = floor / 2, np.inf, np.inf
        # Nesterov momentum, and an overshoot that saves a third of the steps.
        change = max(age - 1, 0) / (age + 2) * (factor - previous)
        change += 1.5 * np.maximum(floor - factor - change, 0)
        rotation = root.step_toward(rotation, change)
        previous, factor = factor, root.matrix @ rotation
    return factor
