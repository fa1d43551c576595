"""Simulated events, and which variables take part in them."""

from collections.abc import Iterator

import numpy as np

from tpdm._model.law import Law
from tpdm._model.questions import rarity_of
from tpdm._model.simulation import simulate
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, warn
from tpdm.regions._events import Box, Event

#: Cells that one request may simulate.
_BUDGET = 4e8
_ROWS = 4096


def unconditional(law: Law, n: int, rng: np.random.Generator) -> Floats:
    """Each row comes from a model that is drawn at random."""
    values = np.empty((n, law.factors.shape[1]))
    models = rng.integers(len(law.factors), size=n)
    for model in np.unique(models):
        rows = np.flatnonzero(models == model)
        values[rows] = simulate(law, model, len(rows), rng)[0]
    return values


def _hits(law: Law, event: Event, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """Batches of weighted rows inside the event, from the models in random order."""
    rarity, found = rarity_of(law, event, rng), False
    order = rng.permutation(len(law.factors))
    for batch in range(max(64, int(_BUDGET / (_ROWS * sum(law.factors.shape[1:]))))):
        values, weights = simulate(law, order[batch % len(order)], _ROWS, rng, rarity)
        inside = event.contains(values)[:, 0]
        found |= bool(inside.any())
        if not found and batch == 63:
            raise ValueError("the model never produces this event, so nothing is conditional on it")
        yield values[inside], weights[inside] / rarity


def conditional(law: Law, event: Event, n: int, rng: np.random.Generator) -> Floats:
    """Draw from a weighted pool whose effective size is several times n, in memory of order n."""
    sample = np.empty((n, law.factors.shape[1]))
    total = squares = 0.0
    for batch, (values, weights) in enumerate(_hits(law, event, rng)):
        if not (mass := weights.sum()):
            continue
        total, squares = total + mass, squares + float(weights @ weights)
        # Each slot takes a row of this batch with the batch's share of all weight so far.
        slots = np.flatnonzero(rng.random(n) < mass / total)
        sample[slots] = values[rng.choice(len(values), len(slots), p=weights / mass)]
        if total**2 / squares >= max(5 * n, 1000) and batch + 1 >= min(len(law.factors), 32):
            return sample
    warn(
        ApproximationWarning,
        f"the budget ran out: the {n} events are drawn from about {total**2 / squares:.0f} "
        "effectively distinct ones, so many repeat",
    )
    return sample


def participation(
    law: Law, event: Event, levels: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """P(variable j exceeds levels[j] | event) for every j, and its simulation error."""
    d = law.factors.shape[1]
    if isinstance(event, Box) and len(law.groups) == 1:
        own = np.minimum(law.margins._rate(levels[None], np.arange(d)).T, 1e300)
        rates = np.minimum(law.margins._rate(event.levels, event.columns).T, 1e300)
        joint, total = np.zeros(d), 0.0
        for factor in law.factors:
            squares = factor[:, ~factor[event.idle].any(axis=0)] ** 2
            reach = np.sort(squares[event.columns] * rates, axis=0)[-event.rank]
            joint += np.minimum(squares * own, reach).sum(axis=1)
            total += reach.sum()
        if total == 0:
            raise ValueError("the model never produces this event, so nothing is conditional on it")
        return np.minimum(joint / total, 1), np.zeros(d)
    sums, totals = [], []
    for _, (values, weights) in zip(range(128), _hits(law, event, rng)):
        sums.append(weights @ (values > levels))
        totals.append(weights.sum())
    chances = np.sum(sums, axis=0) / np.sum(totals)
    return chances, np.linalg.norm(sums - np.outer(totals, chances), axis=0) / np.sum(totals)
