"""Simulate a model through the inverse margins, with weights that reach rare events.

A max-linear vector is extreme when one of its exponential variables E is tiny. So most rows
get one E from a law that is uniform in log E, down to the rarity of interest. The weights undo
that, and the relative error then hardly depends on how rare the event is.
"""

import numpy as np

from tpdm._core import native
from tpdm._model.distribution import JointDistribution
from tpdm._parallel import Execution, checkpoint
from tpdm._types import Floats, Ints

#: Independent batches, whose scatter gives the simulation error. Each is stratified within.
BATCHES = 16
_GOLDEN = (5**0.5 - 1) / 2


def simulate(
    distribution: JointDistribution,
    model: int,
    size: int,
    rng: np.random.Generator,
    *,
    rarity: float = 1.0,
    columns: Ints | None = None,
) -> tuple[Floats, Floats]:
    """`size` rows in the data's units, and their weights, which average to about 1.

    With ``rarity=1`` this is plain simulation. Otherwise `size` is a multiple of `BATCHES`.
    Variables outside `columns` are left at zero.
    """
    values = np.zeros((size, distribution.margins.columns.count))
    groups = {
        group: group.columns if columns is None else np.intersect1d(group.columns, columns)
        for group in distribution.groups
    }
    parts = {group: part for group, part in groups.items() if len(part)}
    # Rows take turns among plans of (share tilted, rarity). With independent groups, one plan
    # serves events that a single group causes, and the other those that need them all.
    plans = [(0.85 / len(parts), rarity)]
    if len(parts) > 1:
        plans.append((0.85, 0.05 * rarity ** (1 / len(parts))))
    densities = np.ones((len(plans), size))
    for group, part in parts.items():
        loadings = group.loadings(model, part)
        used = loadings.max(axis=0) > 0
        used[0] |= not used.any()
        loadings = np.ascontiguousarray(loadings[:, used].T)
        tilt = _Tilt(loadings, size, plans, rng) if rarity < 1 else None
        step = max(1, 2**20 // max(loadings.shape))
        for start in range(0, size, step):
            checkpoint()
            rows = slice(start, min(start + step, size))
            draws = rng.standard_exponential((rows.stop - start, len(loadings)))
            if tilt is not None:
                densities[:, rows] *= tilt.apply(draws, rows)
            with np.errstate(divide="ignore", over="ignore"):
                rates = 1 / native.max_product(1 / draws, loadings, Execution(1))
            values[rows, part] = distribution.margins.level_at(rates, part)
    return values, 1 / densities.mean(axis=0)


class _Tilt:
    """Which shock each row makes large, and by how much. The density is c / max(E, rarity)."""

    def __init__(
        self,
        loadings: Floats,
        size: int,
        plans: list[tuple[float, float]],
        rng: np.random.Generator,
    ) -> None:
        mass = loadings.sum(axis=1) + 0.25 * loadings.sum() / len(loadings) + 1e-300
        self.chances, self.plans = mass / mass.sum(), plans
        share, rarity = np.array(plans)[np.arange(size) % len(plans)].T
        # A randomly shifted lattice, shuffled so that groups stay independent.
        places = rng.permuted(np.tile(np.arange(size // BATCHES), (BATCHES, 1)), axis=1)
        depth = ((places + rng.random(places.shape)) / places.shape[1]).ravel() / share
        pick = ((places * _GOLDEN + rng.random((BATCHES, 1))) % 1).ravel()
        self.tilted = depth < 1
        self.shock = np.minimum(np.cumsum(self.chances).searchsorted(pick), len(mass) - 1)
        depth = (1 - np.log(rarity)) * np.minimum(depth, 1)
        self.draw = rarity * np.where(depth < 1, depth, np.exp(depth - 1))

    def apply(self, draws: Floats, rows: slice) -> Floats:
        """Tilt the draws in place, and return their density under each plan over the true one."""
        tilted = np.flatnonzero(self.tilted[rows])
        draws[tilted, self.shock[rows][tilted]] = self.draw[rows][tilted]
        inverse = np.exp(np.minimum(draws, 1)) * (draws <= 1)
        return np.array(
            [
                1
                - share
                + share
                / (1 - np.log(rarity))
                * ((inverse / np.maximum(draws, rarity)) @ self.chances)
                for share, rarity in self.plans
            ]
        )
