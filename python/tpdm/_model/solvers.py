"""The three ways to answer a question: a power law, a closed form, and simulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from tpdm._model.distribution import JointDistribution
from tpdm._model.inversion import PRECISE, ROUGH, invert, mean_beyond
from tpdm._model.simulation import BATCHES, Chunk, simulate
from tpdm._parallel import Execution
from tpdm._types import Floats
from tpdm.regions._event import Event

#: Rows of a pilot run, and the ever rarer events that it looks for until it finds some.
_PILOT_ROWS, _PILOT_RARITIES = 2048, (1e-15, 1e-60, 1e-250)
#: Tilting goes this far beyond the event, so that the event's own weights stay level.
_OVERSHOOT = 0.1
#: The share of a shortfall that may lie beyond the tilted range.
_UNTILTED_SHARE = 1e-4


Guide: TypeAlias = Callable[[tuple[float, ...]], Floats]


class Answers(NamedTuple):
    """Each has a row for every model. A closed form has no simulation errors."""

    values: Floats
    errors: Floats | None = None


@dataclass(frozen=True)
class Sampling:
    seed: tuple[int, ...]
    #: Rows for each model.
    size: int

    def generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """The answers of a distribution about one event, at its levels or at given chances."""

    distribution: JointDistribution
    event: Event
    sampling: Sampling
    execution: Execution
    #: For a replicate: the levels of the original fit around some chances, to start a search from.
    guide: Guide | None = None

    @abstractmethod
    def probability(self) -> Answers: ...

    @abstractmethod
    def level(self, chances: Floats) -> Answers:
        """NaN where a model never gives the chance."""

    def shortfall(self, chances: Floats) -> Answers:
        index = (
            self.distribution.margins.tail_indices()[self.event.columns].min() / self.event.degree
        )
        if index <= 1:  # Only bootstrap replicates get here; the fitted model is refused before.
            return Answers(np.full((self.distribution.n_models, len(chances)), np.inf))
        return self._finite_shortfall(chances, index)

    @abstractmethod
    def _finite_shortfall(self, chances: Floats, index: float) -> Answers: ...


class Answering(Protocol):
    """A solver, or a direct tail."""

    def probability(self) -> Answers: ...
    def level(self, chances: Floats) -> Answers: ...
    def shortfall(self, chances: Floats) -> Answers: ...


Question: TypeAlias = Callable[[Answering], Answers]


def solver_for(
    distribution: JointDistribution,
    event: Event,
    sampling: Sampling,
    execution: Execution,
    guide: Guide | None = None,
) -> Solver:
    kind = PowerLaw if distribution.homogeneous else ClosedForm if event.box else Simulated
    return kind(distribution, event, sampling, execution, guide)


class PowerLaw(Solver):
    @property
    def _factors(self) -> Floats:
        assert self.distribution.factors is not None
        return self.distribution.factors

    def probability(self) -> Answers:
        alpha = self.distribution.margins.alpha
        return Answers(self.event.measure(self._factors, 2 / alpha, alpha, self.execution))

    def level(self, chances: Floats) -> Answers:
        alpha = self.distribution.margins.alpha
        scales = self.event.scales(self._factors, 2 / alpha, alpha, self.execution)
        scales = np.where(scales > 0, scales, np.nan)
        return Answers(np.outer(scales, chances ** (-1 / alpha)) ** self.event.degree)

    def _finite_shortfall(self, chances: Floats, index: float) -> Answers:
        return Answers(self.level(chances).values * index / (index - 1))


class Simulated(Solver):
    def probability(self) -> Answers:
        rarity = self.rarity(self.sampling.generator(0))
        return self._summarise(rarity, lambda s, w: _tail_mass(s, w, self.event.levels))

    def level(self, chances: Floats) -> Answers:
        return self._summarise(
            _OVERSHOOT * chances.min(), lambda s, w: _upper_tail(s, w, chances).levels
        )

    def _finite_shortfall(self, chances: Floats, index: float) -> Answers:
        rarity = max(chances.min() * _UNTILTED_SHARE ** (1 / (1 - 1 / index)), _PILOT_RARITIES[-1])
        return self._summarise(rarity, lambda s, w: _upper_tail(s, w, chances).means)

    def rarity(self, rng: np.random.Generator) -> float:
        """A pilot run tells how deep to tilt. It goes deeper only while it finds nothing."""
        for rarity in _PILOT_RARITIES:
            chunks = simulate(
                self.distribution,
                0,
                _PILOT_ROWS,
                rng,
                rarity=rarity,
                columns=self.event.used_columns,
            )
            chances = np.sum([self._hits(chunk) for chunk in chunks], axis=0) / _PILOT_ROWS
            if chances.min() > 0:
                break
        if not len(found := chances[chances > 0]):
            return _PILOT_RARITIES[0]
        return float(np.clip(_OVERSHOOT * found.min(), _PILOT_RARITIES[-1], _OVERSHOOT))

    def _hits(self, chunk: Chunk) -> Floats:
        if len(self.event.levels) == 1:
            return np.atleast_1d(chunk.weights @ chunk.inside(self.event))
        values = chunk.values(self.event.used_columns)
        if self.event.box:
            return np.asarray(chunk.weights @ self.event.contains(values))
        return len(values) * _tail_mass(
            self.event.statistic(values), chunk.weights, self.event.levels
        )

    def _statistics(
        self, model: int, size: int, rng: np.random.Generator, rarity: float
    ) -> tuple[Floats, Floats]:
        """The statistic and the weight of each simulated row, with a row for each batch."""
        size, columns = -(-size // BATCHES) * BATCHES, self.event.used_columns
        chunks = simulate(self.distribution, model, size, rng, rarity=rarity, columns=columns)
        parts = [[self.event.statistic(chunk.values(columns)), chunk.weights] for chunk in chunks]
        statistics, weights = np.concatenate(parts, axis=1).reshape(2, BATCHES, -1)
        return statistics, weights

    def _summarise(self, rarity: float, summary: Callable[[Floats, Floats], Floats]) -> Answers:
        def one(model: int) -> tuple[Floats, Floats]:
            rng = self.sampling.generator(model + 1)
            statistics, weights = self._statistics(model, self.sampling.size, rng, rarity)
            batches = np.array([summary(*batch) for batch in zip(statistics, weights)])
            unit = np.where(
                batches.any(axis=0), np.abs(batches).max(axis=0), 1
            )  # Squares underflow.
            with np.errstate(invalid="ignore"):
                error = unit * (batches / unit).std(axis=0, ddof=1) / np.sqrt(BATCHES)
            return summary(statistics.ravel(), weights.ravel()), error

        values, errors = zip(*self.execution.map(one, range(self.distribution.n_models)))
        return Answers(np.array(values), np.array(errors))


class ClosedForm(Solver):
    def probability(self) -> Answers:
        return Answers(self._chance(self.event))

    def level(self, chances: Floats) -> Answers:
        if self.guide is None:
            start, precision = self._start(chances), PRECISE
        else:
            start, precision = self.guide(tuple(chances)), ROUGH
        return Answers(invert(lambda x: self._chance(self.event.at(x)), chances, start, precision))

    def _finite_shortfall(self, chances: Floats, index: float) -> Answers:
        return Answers(mean_beyond(lambda rarer: self.level(rarer).values, chances, index))

    def _chance(self, event: Event) -> Floats:
        assert event.box
        return self.distribution.chance(event.box, self.execution)

    def _start(self, chances: Floats) -> Floats:
        """Where the columns alone are about as rare as the event."""
        box, margins = self.event.box, self.distribution.margins
        assert box
        rates = np.outer(chances, [4, 1, 0.25, 0.25 / len(box.columns)]).reshape(-1, 1)
        levels = margins.level_at(np.repeat(rates, len(box.columns), axis=1), box.columns)
        return np.asarray(
            np.sort((levels - (0 if box.origin is None else box.origin)) / box.profile, axis=1)[
                :, -box.min_exceeding
            ]
        )


def _tail_mass(statistics: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(-statistics)
    mass = np.concatenate([[0], np.cumsum(weights[order])]) / len(weights)
    return np.asarray(mass[np.searchsorted(-statistics[order], -levels)])


class _UpperTail(NamedTuple):
    levels: Floats
    means: Floats


def _upper_tail(statistics: Floats, weights: Floats, chances: Floats) -> _UpperTail:
    """The quantiles with these chances above them, and the means beyond those quantiles."""
    order = np.argsort(-statistics)
    top, mass = statistics[order], weights[order] / len(weights)
    levels = top[np.minimum(np.cumsum(mass).searchsorted(chances), len(top) - 1)]
    levels = np.where(np.isfinite(levels), levels, np.nan)
    excess = np.array([mass @ np.maximum(top - level, 0) for level in levels])
    return _UpperTail(levels, levels + excess / chances)
