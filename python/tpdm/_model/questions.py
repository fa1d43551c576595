"""The questions put to a law. Each gives a value and a simulation error for every model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tpdm._model.law import Law
from tpdm._model.simulation import BATCHES, simulate
from tpdm._parallel import Execution
from tpdm._types import Floats
from tpdm.regions._events import Box, Event


@dataclass(frozen=True)
class Sampling:
    seed: tuple[int, ...]
    size: int

    def generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])


#: Values and standard errors, each with a row for every model; no errors for a closed form.
Answers = tuple[Floats, Floats | None]
Question = Callable[[Law, Sampling, Execution], Answers]


def _statistics(
    law: Law, model: int, event: Event, size: int, rng: np.random.Generator, rarity: float
) -> tuple[Floats, Floats]:
    """The event's statistic and the weight of each simulated row, with a row for each batch."""
    columns = np.union1d(event.columns, event.idle) if isinstance(event, Box) else event.columns
    size = -(-size // BATCHES) * BATCHES
    step = BATCHES * max(1, 2**19 // law.factors.shape[1])  # Bounds the memory.
    parts = []
    for start in range(0, size, step):
        values, weights = simulate(law, model, min(step, size - start), rng, rarity, columns)
        parts.append(np.reshape([event.statistic(values), weights], (2, BATCHES, -1)))
    statistics, weights = np.concatenate(parts, axis=2)
    return statistics, weights


def _simulated(
    law: Law,
    event: Event,
    sampling: Sampling,
    rarity: float,
    execution: Execution,
    summarise: Callable[[Floats, Floats], Floats],
) -> Answers:
    def one(model: int) -> tuple[Floats, Floats]:
        rng = sampling.generator(model + 1)
        statistics, weights = _statistics(law, model, event, sampling.size, rng, rarity)
        batches = np.array([summarise(*batch) for batch in zip(statistics, weights)])
        unit = np.where(batches.any(axis=0), np.abs(batches).max(axis=0), 1)  # Squares underflow.
        with np.errstate(invalid="ignore"):
            error = unit * (batches / unit).std(axis=0, ddof=1) / np.sqrt(BATCHES)
        return summarise(statistics.ravel(), weights.ravel()), error

    values, errors = zip(*execution.map(one, range(len(law.factors))))
    return np.array(values), np.array(errors)


def _tail_mass(statistics: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(-statistics)
    mass = np.concatenate([[0], np.cumsum(weights[order])]) / len(weights)
    return np.asarray(mass[np.searchsorted(-statistics[order], -levels)])


def rarity_of(law: Law, event: Event, rng: np.random.Generator) -> float:
    """A pilot run tells how deep to tilt. It goes deeper only while it finds nothing."""
    for rarity in (1e-15, 1e-60, 1e-250):
        if isinstance(event, Box):
            values, weights = simulate(law, 0, 2048, rng, rarity)
            chances = weights @ event.contains(values) / len(weights)
        else:
            statistics, weights = _statistics(law, 0, event, 2048, rng, rarity)
            chances = _tail_mass(statistics.ravel(), weights.ravel(), event.levels)
        if chances.min() > 0:
            break
    found = chances[chances > 0]
    return float(np.clip(0.1 * found.min(), 1e-250, 0.1)) if len(found) else 1e-15


def probability(event: Event, law: Law, sampling: Sampling, execution: Execution) -> Answers:
    if law.is_closed(event):
        return law.measure(event, execution), None
    rarity = rarity_of(law, event, sampling.generator(0))
    return _simulated(
        law, event, sampling, rarity, execution, lambda s, w: _tail_mass(s, w, event.levels)
    )


def _upper_tail(statistics: Floats, weights: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """The quantiles with these chances above them, and the means beyond those quantiles."""
    order = np.argsort(-statistics)
    top, mass = statistics[order], weights[order] / len(weights)
    levels = top[np.minimum(np.cumsum(mass).searchsorted(chances), len(top) - 1)]
    levels = np.where(np.isfinite(levels), levels, np.nan)
    excess = np.array([mass @ np.maximum(top - level, 0) for level in levels])
    return levels, levels + excess / chances


def level(
    event: Event, chances: Floats, law: Law, sampling: Sampling, execution: Execution
) -> Answers:
    if law.is_closed(event):
        return law.level(event, chances, execution), None
    rarity = 0.1 * chances.min()
    return _simulated(
        law, event, sampling, rarity, execution, lambda s, w: _upper_tail(s, w, chances)[0]
    )


def shortfall(
    event: Event, chances: Floats, law: Law, sampling: Sampling, execution: Execution
) -> Answers:
    index = law.margins._tail_indices()[event.columns].min() / event.degree
    if index <= 1:  # Only bootstrap replicates get here; the fitted model is refused before.
        return np.full((len(law.factors), len(chances)), np.inf), None
    if law.homogeneous:
        return law.level(event, chances, execution) * index / (index - 1), None
    # Tilt until the rest of the tail holds a ten-thousandth of the mean.
    rarity = max(chances.min() * 1e-4 ** (1 / (1 - 1 / index)), 1e-250)
    return _simulated(
        law, event, sampling, rarity, execution, lambda s, w: _upper_tail(s, w, chances)[1]
    )
