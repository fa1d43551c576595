"""Simulated events, and which variables take part in them."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from tpdm._model.distribution import JointDistribution
from tpdm._model.simulation import Chunk, simulate
from tpdm._model.solvers import Sampling, Simulated
from tpdm._parallel import Execution
from tpdm._types import Bools, Floats, Ints
from tpdm._warnings import ApproximationWarning, warn
from tpdm.regions._event import Box, Event

#: Shocks and cells that one request may simulate, and the rows and fewest batches it does so in.
_BUDGET, _ROWS, _FEWEST_BATCHES = 2e8, 4096, 64
#: A pool is at least this many times the sample, so that few rows repeat, and spans so many models.
_POOL_RATIO, _SMALLEST_POOL, _FEWEST_MODELS = 5, 1000, 32
#: Effective events behind a conditional probability, which give it an error below half a percent.
_ENOUGH_EVENTS = 12_000
#: The most shocks whose reach is found by bisection, its rounds, and the multiple of the rarity at
#: which one shock would be as likely as the whole event.
_MOST_BISECTED, _BISECTIONS, _LONGEST_REACH = 2000, 8, 10
#: No table of loadings is formed beyond this size, since it grows as the square of the variables.
_MOST_LOADINGS = 2**24
_NEVER = "the model never produces this event, so nothing is conditional on it"


def unconditional(distribution: JointDistribution, n: int, rng: np.random.Generator) -> Floats:
    """Each row comes from a model that is drawn at random."""
    values = np.empty((n, distribution.margins.columns.count))
    models = rng.integers(distribution.n_models, size=n)
    for model in np.unique(models):
        rows = np.flatnonzero(models == model)
        values[rows] = np.vstack(
            [chunk.values() for chunk in simulate(distribution, model, len(rows), rng)]
        )
    return values


class _Pool:
    """Weighted rows inside an event, from the models in random order, until there are enough."""

    def __init__(
        self,
        distribution: JointDistribution,
        event: Event,
        wanted: float,
        rng: np.random.Generator,
        inside: Callable[[Chunk, Event], Bools] = Chunk.inside,
    ) -> None:
        self._inside = inside
        self._distribution, self._event, self._wanted, self._rng = distribution, event, wanted, rng
        self.total = self._squares = 0.0

    @property
    def size(self) -> float:
        """The number of equally weighted rows that would be as good."""
        return self.total**2 / self._squares if self.total else 0.0

    def _reach(self, model: int, rarity: float) -> Floats | None:
        """About how small each shock's draw must be to cause the event alone."""
        [group, *others], box = self._distribution.groups, self._event.box
        if others or (box is None and group.n_shocks > _MOST_BISECTED):
            return None
        if box is None:
            reach = self._bisected_reach(model, rarity)
        elif group.n_shocks * len(box.columns) > _MOST_LOADINGS:
            return None
        else:
            rates = np.minimum(self._distribution.margins.rate_at(box.levels, box.columns)[0], 1e3)
            loadings = group.loadings(model, box.columns, float(np.median(rates)))
            reach = box.deciding(loadings.T * rates)
        return reach if reach.any() else None

    def _bisected_reach(self, model: int, rarity: float) -> Floats:
        """Row l is an ordinary one but for shock l."""
        [group] = self._distribution.groups
        q, ordinary = group.n_shocks, self._rng.standard_exponential((group.n_shocks,) * 2)
        chunk = Chunk(
            self._distribution, model, self._rng, np.ones(q), {group: ordinary}, np.zeros(q, int)
        )
        floor = np.log(rarity / q)
        low, high = np.full(q, floor), np.zeros(q)
        for _ in range(_BISECTIONS):
            np.fill_diagonal(ordinary, np.exp(middle := (low + high) / 2))
            inside = chunk.inside(self._event)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        # A row that is inside by luck must not draw all the aim to its shock.
        return np.where(low > floor, np.minimum(np.exp(low), _LONGEST_REACH * rarity), 0)

    def __iter__(self) -> Iterator[tuple[Chunk, Ints, Floats]]:
        """Only the event's own columns are evaluated here, for the sake of the many misses."""
        distribution, event, rng = self._distribution, self._event, self._rng
        rarity = Simulated(distribution, event, Sampling((), 0), Execution(1)).rarity(rng)
        order, columns = rng.permutation(distribution.n_models), event.used_columns
        reaches = cache(self._reach)
        cells = _ROWS * (distribution.n_shocks + len(columns))
        for batch in range(max(_FEWEST_BATCHES, int(_BUDGET / cells))):
            model = order[batch % len(order)]
            for chunk in simulate(
                distribution,
                model,
                _ROWS,
                rng,
                rarity=rarity,
                columns=columns,
                reach=reaches(model, rarity),
            ):
                if len(rows := np.flatnonzero(self._inside(chunk, event))):
                    weights = chunk.weights[rows] / rarity
                    self.total += weights.sum()
                    self._squares += float(weights @ weights)
                    yield chunk, rows, weights
            if not self.total and batch + 1 == _FEWEST_BATCHES:
                raise ValueError(_NEVER)
            if self.size >= self._wanted and batch + 1 >= min(len(order), _FEWEST_MODELS):
                return


def conditional(
    distribution: JointDistribution, event: Event, n: int, rng: np.random.Generator
) -> Floats:
    """Draw from a weighted pool whose effective size is several times n, in memory of order n."""
    sample, wanted = (
        np.empty((n, distribution.margins.columns.count)),
        max(_POOL_RATIO * n, _SMALLEST_POOL),
    )
    pool = _Pool(distribution, event, wanted, rng, Chunk.inside_by_value)
    for chunk, rows, weights in pool:
        # Each slot takes a row of this chunk with the chunk's share of all weight so far.
        if len(slots := np.flatnonzero(rng.random(n) < weights.sum() / pool.total)):
            chosen, copies = np.unique(
                rng.choice(rows, len(slots), p=weights / weights.sum()), return_inverse=True
            )
            sample[slots] = chunk.values(rows=chosen)[copies]
    if pool.size < wanted:
        warn(
            ApproximationWarning,
            f"the budget ran out: the {n} events are drawn from about {pool.size:.0f} "
            "effectively distinct ones, so many repeat",
        )
    return sample


def given_value(
    distribution: JointDistribution, column: int, value: float, n: int, rng: np.random.Generator
) -> Floats:
    """One shock gives the variable its value exactly, and all others fall short of that."""
    margins, only = distribution.margins, np.array([column])
    if len(margins.condition_weights) > 1:
        raise ValueError("a given value needs fixed conditions; call at with every covariate first")
    margins.check_levels(np.array([[value]]), only)
    if not 0 < (rate := float(margins.rate_at(np.array([[value]]), only)[0, 0])) < np.inf:
        raise ValueError(f"{value} lies outside the range of {margins.columns.describe(column)}")
    group = next(group for group in distribution.groups if column in group.columns)
    values, models = (
        np.empty((n, margins.columns.count)),
        rng.integers(distribution.n_models, size=n),
    )
    for model in np.unique(models):
        reach, wider = (u * group.loadings(model, only, u)[0] for u in (rate, 1.01 * rate))
        growth, parts = np.maximum(wider - reach, 0), []
        for chunk in simulate(distribution, model, int((models == model).sum()), rng):
            size = len(chunk.weights)
            draws = chunk.draws[group] = reach + rng.standard_exponential((size, len(reach)))
            shocks = rng.choice(len(reach), size, p=growth / growth.sum())
            draws[np.arange(size), shocks] = reach[shocks]
            parts.append(chunk.values())
        values[models == model] = np.vstack(parts)
    values[:, column] = value
    return values


def participation(
    distribution: JointDistribution, event: Event, levels: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """P(variable j exceeds levels[j] | event) for every j, and its simulation error."""
    if (
        event.box
        and len(distribution.groups) == len(distribution.margins.condition_weights) == 1
        and distribution.factors is not None
    ):
        return _by_single_shocks(distribution, distribution.factors, event.box, levels), np.zeros(
            len(levels)
        )
    everyone = distribution.margins.columns.everyone
    return mean_given(
        distribution, event, lambda chunk, rows: chunk.exceeding(levels, everyone, rows), rng
    )


def mean_given(
    distribution: JointDistribution,
    event: Event,
    function: Callable[[Chunk, Ints], Any],
    rng: np.random.Generator,
    wanted: float = _ENOUGH_EVENTS,
) -> tuple[Floats, Floats]:
    """The mean, given the event, of a function of simulated rows; and its standard error."""
    sums, pool = np.zeros((3, 1)), _Pool(distribution, event, wanted, rng)
    for chunk, rows, weights in pool:
        terms = np.asarray(function(chunk, rows), dtype=float)
        sums = sums + np.array([weights @ terms, weights**2 @ terms, weights**2 @ terms**2])
    mean = sums[0] / pool.total
    squares = sums[2] - 2 * mean * sums[1] + mean**2 * pool.total**2 / pool.size
    return mean, np.sqrt(np.maximum(squares, 0)) / pool.total


def _by_single_shocks(
    distribution: JointDistribution, factors: Floats, box: Box, levels: Floats
) -> Floats:
    margins = distribution.margins
    own = np.minimum(margins.rate_at(levels[None], margins.columns.everyone).T, 1e300)
    rates = np.minimum(margins.rate_at(box.levels, box.columns).T, 1e300)
    joint, total = np.zeros(len(levels)), 0.0
    for factor in factors:
        squares = factor[:, ~factor[box.idle].any(axis=0)] ** 2
        reach = box.deciding((squares[box.columns] * rates).T)
        joint += np.minimum(squares * own, reach).sum(axis=1)
        total += reach.sum()
    if total == 0:
        raise ValueError(_NEVER)
    # Other shocks pass an ordinary level too, so a variable exceeds at least as often as it does
    # alone.
    alone = -np.expm1(-own[:, 0] * (factors[0] ** 2).sum(axis=1))
    alone[box.idle] = 0
    return np.asarray(np.clip(joint / total, alone, 1))
