"""Start a rotation from the extreme angles of the data, so that it keeps their shape."""

import numpy as np

from tpdm._decomposition.rotation import Root
from tpdm._parallel import checkpoint
from tpdm._types import Floats


def anchor(root: Root, angles: Floats, q: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A rotation Q, and a floor for each column of L Q.

    The angles are clustered into q groups. A centre is flatter than the angles it stands for,
    which biases "any" and "all". So each column also gets its group's profile, the mean of the
    members' sorted squares, and is drawn to those values in its own order of the variables. A
    column with that profile adds what its group adds to "at least r exceed", for every r.
    """
    membership, centres = _cluster(angles, q, rng)
    profile = np.sqrt(np.sort(angles**2, axis=0) @ membership)
    rotation = root.nearest(centres * np.linalg.norm(profile, axis=0))
    goal = np.empty_like(profile)
    for _ in range(7):
        checkpoint()
        factor = root.matrix @ rotation
        np.put_along_axis(goal, np.argsort(factor, axis=0), profile, axis=0)
        rotation = root.step_toward(rotation, goal - factor)
    return rotation, profile[0]


def _cluster(angles: Floats, q: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Weighted spherical k-means of the columns: a k x q indicator, and unit centres."""
    lengths = np.linalg.norm(angles, axis=0)
    points, weights = angles / lengths, lengths**2
    k = len(weights)
    seeds = rng.choice(k, q, replace=q > k, p=weights / weights.sum())
    # With few groups, most starts would end in one partition. Jittered weights keep them apart.
    weights = weights * rng.uniform(0.5, 1.5, k)
    centres, groups = points[:, seeds], np.full(k, -1)
    for _ in range(15):
        checkpoint()
        previous, groups = groups, (points.T @ centres).argmax(axis=1)
        if np.array_equal(previous, groups):
            break
        membership = np.zeros((k, q))
        membership[np.arange(k), groups] = 1
        sums = (points * weights) @ membership
        filled = membership.any(axis=0)
        centres[:, filled] = sums[:, filled] / np.linalg.norm(sums[:, filled], axis=0)
    return membership, centres
