"""Simulate a model through the inverse margins, with weights that reach rare events.

A max-linear vector is extreme when one of its exponential variables E is tiny. So most rows
get one E from a law that is uniform in log E, down to the rarity of interest. The weights undo
that, and the relative error then hardly depends on how rare the event is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tpdm._model.dependence import Dependence
from tpdm._model.distribution import JointDistribution
from tpdm._parallel import checkpoint
from tpdm._types import Bools, Floats, Ints
from tpdm.regions._event import Event

#: Independent batches, whose scatter gives the simulation error. Each is stratified within.
BATCHES = 16
_GOLDEN = (5**0.5 - 1) / 2


#: Draws that are held at once.
_CHUNK_CELLS = 2**20
#: Rows take turns at being aimed within these multiples of the reach, which is only approximate.
#: Those with 0 are tilted as usual, to find the events that take several shocks.
_AIMS = np.array([0, 1.2, 1.2, 3, 20])


@dataclass(frozen=True, eq=False)
class Chunk:
    """The shocks behind some rows. A group's are drawn when its columns are first asked for."""

    distribution: JointDistribution
    model: int
    rng: np.random.Generator
    weights: Floats
    draws: dict[Dependence, Floats]
    #: Which of the margins' conditions holds in each row.
    conditions: Ints

    def _draws(self, group: Dependence) -> Floats:
        if group not in self.draws:
            self.draws[group] = self.rng.standard_exponential((len(self.weights), group.n_shocks))
        return self.draws[group]

    def values(self, columns: Ints | None = None, rows: Ints | slice = slice(None)) -> Floats:
        """In the data's units. Variables outside `columns` are left at zero."""
        margins = self.distribution.margins
        values = np.zeros((len(self.weights[rows]), margins.columns.count))
        for group, part in _parts(self.distribution, columns).items():
            rates = group.rates(self.model, part, self._draws(group)[rows])
            values[:, part] = margins.levels_under(self.conditions[rows], rates, part)
        return values

    def exceeding(self, levels: Floats, columns: Ints, rows: Ints | slice = slice(None)) -> Bools:
        """Whether these columns exceed their levels. Comparing rates spares the inverse margins."""
        margins = self.distribution.margins
        bars = np.zeros((len(margins.condition_weights), margins.columns.count))
        bars[:, columns] = margins.rates_by_condition(levels[None], columns)[:, 0]
        bars = bars if len(bars) == 1 else bars[self.conditions[rows]]
        exceeding = np.zeros((len(self.weights[rows]), bars.shape[1]), dtype=bool)
        for group, part in _parts(self.distribution, columns).items():
            draws = self._draws(group)[rows]
            exceeding[:, part] = group.exceeding(self.model, part, draws, bars[:, part])
        return exceeding[:, columns]

    def inside(self, event: Event, rows: Ints | slice = slice(None)) -> Bools:
        """Whether each row lies in an event with one level."""
        if (box := event.box) is None or len(box.idle):
            return event.contains(self.values(event.used_columns, rows))[:, 0]
        return np.asarray(box.tallied(self.exceeding(box.levels[0], box.columns, rows)))

    def inside_by_value(self, event: Event) -> Bools:
        """The same for the very numbers that `values` gives, which are interpolated."""
        inside = self.inside(event)
        if event.box and inside.any():
            inside[inside] = event.contains(self.values(event.used_columns, inside.nonzero()[0]))[
                :, 0
            ]
        return inside


def _parts(distribution: JointDistribution, columns: Ints | None) -> dict[Dependence, Ints]:
    parts = {
        group: group.columns if columns is None else np.intersect1d(group.columns, columns)
        for group in distribution.groups
    }
    return {group: part for group, part in parts.items() if len(part)}


def simulate(
    distribution: JointDistribution,
    model: int,
    size: int,
    rng: np.random.Generator,
    *,
    rarity: float = 1.0,
    columns: Ints | None = None,
    reach: Floats | None = None,
) -> Iterator[Chunk]:
    """`size` rows, whose weights average to about 1.

    With ``rarity=1`` this is plain simulation. Otherwise `size` is a multiple of `BATCHES`, and
    the shocks that matter to `columns` are made large. For one group, `reach` may say below which
    draw each shock causes an event alone: most rows then get such a draw.
    """
    parts = _parts(distribution, columns)
    # Rows take turns among plans of (share tilted, rarity). With independent groups, one plan
    # serves events that a single group causes, and the other those that need them all.
    plans = [(0.85 / len(parts), rarity)]
    if len(parts) > 1:
        plans.append((0.85, 0.05 * rarity ** (1 / len(parts))))
    tilts = {}
    for group, part in parts.items() if rarity < 1 else ():
        mass = group.shock_weights(model, part, rarity)
        # Each of many shocks has a small loading, and must be that much rarer than the event.
        depth = 1 if group.single_shocks else min(1, 10 * (mass @ mass) / mass.sum() ** 2)
        tilts[group] = _Tilt(mass, size, [(share, depth * rare) for share, rare in plans], rng)
    aims = np.resize(_AIMS, size)
    step = max(1, _CHUNK_CELLS // max(distribution.n_shocks, distribution.margins.columns.count))
    for start in range(0, size, step):
        checkpoint()
        rows = slice(start, min(start + step, size))
        densities, draws = np.ones((len(plans), rows.stop - start)), {}
        for group, tilt in tilts.items():
            draws[group] = rng.standard_exponential((rows.stop - start, group.n_shocks))
            if reach is None:
                densities *= tilt.apply(draws[group], rows)
            else:
                tilt.tilted &= aims == 0
                _aim(draws[group], aims[rows], reach, rng)
                tilted = tilt.apply(draws[group], rows)
                densities = (tilted + _aimed_density(draws[group], reach)) / len(_AIMS)
        # Conditions are drawn evenly, since the dangerous ones are kept with small weights.
        shares = distribution.margins.condition_weights
        conditions, weights = np.zeros(len(densities[0]), dtype=int), 1 / densities.mean(axis=0)
        if len(shares) > 1:
            conditions = rng.choice(len(shares), len(weights), p=shares if rarity == 1 else None)
            weights *= 1 if rarity == 1 else len(shares) * shares[conditions]
        yield Chunk(distribution, model, rng, weights, draws, conditions)


def _aim(draws: Floats, aims: Floats, reach: Floats, rng: np.random.Generator) -> None:
    """In each row that has an aim, put one shock within that multiple of its reach."""
    for aim in np.unique(_AIMS[1:]):
        rows, chances = np.flatnonzero(aims == aim), -np.expm1(-aim * reach)
        shocks = rng.choice(len(reach), len(rows), p=chances / chances.sum())
        draws[rows, shocks] = -np.log1p(-chances[shocks] * rng.random(len(rows)))


def _aimed_density(draws: Floats, reach: Floats) -> Floats:
    """Over the true density, and summed over the aims."""
    total = np.zeros(len(draws))
    for aim, turns in zip(*np.unique(_AIMS[1:], return_counts=True)):
        total += (
            turns * np.count_nonzero(draws < aim * reach, axis=1) / -np.expm1(-aim * reach).sum()
        )
    return total


class _Tilt:
    """Which shock each row makes large, and by how much. The density is c / max(E, rarity)."""

    def __init__(
        self,
        mass: Floats,
        size: int,
        plans: list[tuple[float, float]],
        rng: np.random.Generator,
    ) -> None:
        mass = mass + 0.25 * mass.mean() + 1e-300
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
        capped = np.minimum(draws, 1)
        inverse = np.exp(capped, dtype=np.float32) * (draws <= 1)
        return np.array(
            [
                1
                - share
                + share
                / (1 - np.log(rarity))
                * ((inverse / np.maximum(capped, rarity)) @ self.chances)
                for share, rarity in self.plans
            ]
        )
