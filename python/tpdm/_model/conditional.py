"""Simulated events, and which variables take part in them."""

from collections.abc import Iterator

import numpy as np

from tpdm._model.distribution import JointDistribution
from tpdm._model.simulation import simulate
from tpdm._model.solvers import Sampling, Simulated
from tpdm._parallel import Execution
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, warn
from tpdm.regions._event import Event

#: Cells that one request may simulate.
_BUDGET = 4e8
_ROWS = 4096


def unconditional(distribution: JointDistribution, n: int, rng: np.random.Generator) -> Floats:
    """Each row comes from a model that is drawn at random."""
    values = np.empty((n, distribution.factors.shape[1]))
    models = rng.integers(len(distribution.factors), size=n)
    for model in np.unique(models):
        rows = np.flatnonzero(models == model)
        values[rows] = simulate(distribution, model, len(rows), rng)[0]
    return values


def _hits(
    distribution: JointDistribution, event: Event, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Batches of weighted rows inside the event, from the models in random order."""
    rarity, found = Simulated(distribution, event, Sampling((), 0), Execution(1)).rarity(rng), False
    order = rng.permutation(len(distribution.factors))
    for batch in range(max(64, int(_BUDGET / (_ROWS * sum(distribution.factors.shape[1:]))))):
        values, weights = simulate(
            distribution, order[batch % len(order)], _ROWS, rng, rarity=rarity
        )
        inside = event.contains(values)[:, 0]
        found |= bool(inside.any())
        if not found and batch == 63:
            raise ValueError("the model never produces this event, so nothing is conditional on it")
        yield values[inside], weights[inside] / rarity


def conditional(
    distribution: JointDistribution, event: Event, n: int, rng: np.random.Generator
) -> Floats:
    """Draw from a weighted pool whose effective size is several times n, in memory of order n."""
    sample = np.empty((n, distribution.factors.shape[1]))
    total = squares = 0.0
    for batch, (values, weights) in enumerate(_hits(distribution, event, rng)):
        if not (mass := weights.sum()):
            continue
        total, squares = total + mass, squares + float(weights @ weights)
        # Each slot takes a row of this batch with the batch's share of all weight so far.
        slots = np.flatnonzero(rng.random(n) < mass / total)
        sample[slots] = values[rng.choice(len(values), len(slots), p=weights / mass)]
        if total**2 / squares >= max(5 * n, 1000) and batch + 1 >= min(
            len(distribution.factors), 32
        ):
            return sample
    warn(
        ApproximationWarning,
        f"the budget ran out: the {n} events are drawn from about {total**2 / squares:.0f} "
        "effectively distinct ones, so many repeat",
    )
    return sample


def participation(
    distribution: JointDistribution, event: Event, levels: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """P(variable j exceeds levels[j] | event) for every j, and its simulation error."""
    d = distribution.factors.shape[1]
    if (box := event.box) and len(distribution.groups) == 1:
        own = np.minimum(distribution.margins.rate_at(levels[None], np.arange(d)).T, 1e300)
        rates = np.minimum(distribution.margins.rate_at(event.levels, event.columns).T, 1e300)
        joint, total = np.zeros(d), 0.0
        for factor in distribution.factors:
            squares = factor[:, ~factor[box.idle].any(axis=0)] ** 2
            reach = np.sort(squares[event.columns] * rates, axis=0)[-box.min_exceeding]
            joint += np.minimum(squares * own, reach).sum(axis=1)
            total += reach.sum()
        if total == 0:
            raise ValueError("the model never produces this event, so nothing is conditional on it")
        return np.minimum(joint / total, 1), np.zeros(d)
    sums, totals = [], []
    for _, (values, weights) in zip(range(128), _hits(distribution, event, rng)):
        sums.append(weights @ (values > levels))
        totals.append(weights.sum())
    chances = np.sum(sums, axis=0) / np.sum(totals)
    return chances, np.linalg.norm(sums - np.outer(totals, chances), axis=0) / np.sum(totals)
