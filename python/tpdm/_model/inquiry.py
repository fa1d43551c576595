"""One question: who is asked, with how many simulations, and how the answers are put together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tpdm import _checks
from tpdm._model.counts import compare_at, level_with
from tpdm._model.direct import Statistic
from tpdm._model.distribution import JointDistribution
from tpdm._model.families import Ask
from tpdm._model.panels import Models, Panel, spread_among
from tpdm._model.solvers import Answers, Question, Sampling
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, draw_seed
from tpdm._types import Floats, Seed
from tpdm.regions._event import Event

#: By default, all models together simulate this many rows, or fewer if they would take more shocks.
_ROWS, _SHOCKS = 400_000, 40_000_000
#: A calibrated row passes over its shocks about so many times.
_CALIBRATED_PASSES = 4
#: Rows for each model, below which the scatter of the batches gives a poor standard error.
_FEWEST_ROWS = 4096
#: The benchmark is only shown beside the estimate, so it gets a quarter of the rows.
_BENCHMARK_DIVISOR = 4
#: For a normal law: the quartile range in standard deviations, and a median's error over a mean's.
_QUARTILE_RANGE, _MEDIAN_ERROR = 1.349, 1.2533
#: Arrays with an entry for each model and level that an answer holds at its peak.
_WORKING_COPIES = 6


#: What is only shown beside a calibrated estimate, or checks it, simulates a few models and about
#: so many shocks and cells, within these numbers of rows.
_ASIDE_MODELS, _ASIDE_CELLS, _ASIDE_ROWS = 2, 1_500_000, (4096, 65_536)
#: Counts at which the model must agree with the table, if it is to answer for an aggregate.
_TRIAL_COUNTS = (20, 100)

Source: TypeAlias = Literal["calibrated model", "limit model", "direct tail"]
Solve: TypeAlias = Callable[[Ask], Answers]


class Reply(NamedTuple):
    """Each has an entry for every level, NaN where there is none. `values` has a row for every
    member."""

    values: Floats
    error: Floats
    benchmark: Floats
    limit: Floats
    direct: Floats


@dataclass(frozen=True, kw_only=True)
class Inquiry:
    state: FittedState
    panel: Panel
    n_simulations: int | None
    rng: Seed
    workers: int | None

    def reply(self, solve: Solve, event: Event, n_levels: int, *, in_ratio: bool) -> Reply:
        """`solve` gets a function that puts questions to one panel, and returns their answer.

        `in_ratio` says whether models differ in ratio, as probabilities do, or by an amount.
        """
        state = self.state
        cells = (
            _WORKING_COPIES
            * n_levels
            * max(self.panel.size, state.limit.n_models, len(event.columns))
        )
        _checks.require_memory(cells, f"the answers for {n_levels} levels", "ask for fewer")
        source, empirical = self.source(event), Models(state.benchmark)
        direct = self._or_nothing(solve, self._direct_asker(Models(state.primary)), n_levels)[0]
        if source == "limit model":
            values, errors = solve(self.asker(self.panel, 0, self.panel.size))
            benchmark = (
                values
                if self.panel == empirical
                else solve(self.asker(empirical, 1, _BENCHMARK_DIVISOR)).values
            )
            return Reply(
                values,
                _error_of_median(values, errors),
                benchmark[0],
                np.median(values, axis=0),
                direct,
            )

        ask = (
            self._direct_asker(self.panel)
            if source == "direct tail"
            else self.asker(self.panel, 0, self.panel.size)
        )
        values, errors = solve(ask)
        error = _error_of_median(values, errors)
        limits = self._or_nothing(solve, self.aside(state.limit, 2), n_levels)
        benchmark = (
            limits
            if state.benchmark is state.limit
            else self._or_nothing(solve, self.aside(state.benchmark, 1), n_levels)
        )
        if self.of_own_models:
            values = _with_spread(values, limits, state.limit.n_models, in_ratio=in_ratio)
        return Reply(values, error, benchmark[0], np.median(limits, axis=0), direct)

    @property
    def of_own_models(self) -> bool:
        """As opposed to bootstrap replicates."""
        return self.panel == Models(self.state.primary)

    @property
    def uncertainty(self) -> str:
        return (
            spread_among(self.state.limit.n_models)
            if self.of_own_models
            else self.panel.uncertainty
        )

    def source(self, event: Event) -> Source:
        """Who answers. It does not depend on the level, so that answers stay monotone in that."""
        if not self.panel.calibrated:
            return "limit model"
        if (
            event.box
            or self.state.row_weights is not None
            or (statistic := self.statistic(event)).tail is None
        ):
            return "calibrated model"
        if event.sum_weights is not None and self.state.margins.estimated:
            return "direct tail"
        if statistic not in self._trials:
            levels = [level_with(statistic.values, count) for count in _TRIAL_COUNTS]
            tried = np.array([level for level in levels if level is not None])
            chances = self.chances(event.at(tried)) if len(tried) else tried
            self._trials[statistic] = any(
                compare_at(statistic.values, *pair).contradicts() for pair in zip(tried, chances)
            )
        return "direct tail" if self._trials[statistic] else "calibrated model"

    def chances(self, event: Event) -> Floats:
        """The fitted model's probabilities, cheaply and whatever the options of the question."""
        fixed = replace(self, n_simulations=None, rng=None)
        answers = fixed.aside(self.state.primary if self.panel.calibrated else self.state.limit, 3)(
            lambda solver: solver.probability(), event
        )
        return np.asarray(np.minimum(np.median(answers.values, axis=0), 1))

    def statistic(self, event: Event) -> Statistic:
        """A pass over the table, which is made only once for each statistic."""
        for known in self._statistics:
            if known.event.same_statistic(event):
                return known
        table = self.state.outcomes
        self._statistics.append(
            Statistic(
                event, event.statistic(table.values), self.state.primary.margins, table.ranges.low
            )
        )
        return self._statistics[-1]

    @cached_property
    def _statistics(self) -> list[Statistic]:
        return []

    @cached_property
    def _trials(self) -> dict[Statistic, bool]:
        return {}

    @cached_property
    def _seed(self) -> int:
        return self.state.seed if self.rng is None else draw_seed(self.rng)

    def asker(self, panel: Panel, stream: int, divisor: int) -> Ask:
        if self.n_simulations is None:
            shocks = panel.n_shocks * (_CALIBRATED_PASSES if panel.calibrated else 1)
            size = max(_FEWEST_ROWS, min(_ROWS, _SHOCKS // shocks) // divisor)
        else:
            size = _checks.integer(self.n_simulations, "n_simulations", 256, _checks.MAX_DRAWS)
            # A benchmark with many more shocks gets no more time than a model, within reason.
            size = min(
                size, max(_FEWEST_ROWS * divisor, size * self.panel.n_shocks // panel.n_shocks)
            )
        return partial(self._ask, panel, Sampling((self._seed, stream), size))

    def _ask(self, panel: Panel, sampling: Sampling, question: Question, event: Event) -> Answers:
        with Execution(self.workers, progress=None, total=panel.size) as execution:
            return panel.ask(question, event, sampling, execution)

    def aside(self, distribution: JointDistribution, stream: int) -> Ask:
        def ask(question: Question, event: Event) -> Answers:
            closed = event.box is not None or distribution.homogeneous
            few = distribution if closed else distribution.first(_ASIDE_MODELS)
            rows = int(np.clip(_ASIDE_CELLS // (few.n_shocks + len(event.columns)), *_ASIDE_ROWS))
            size = min(rows // min(few.n_models, _ASIDE_MODELS), self.n_simulations or rows)
            return self._ask(Models(few), Sampling((self._seed, stream), size), question, event)

        return ask

    def _direct_asker(self, panel: Panel) -> Ask:
        def ask(question: Question, event: Event) -> Answers:
            parts = []
            for curve in event.curves():
                if (statistic := self.statistic(curve.event)).tail is None:
                    raise _NoAnswer
                tails = panel.direct_tails(statistic)
                parts.append(
                    np.vstack(
                        [question(replace(tail, levels=curve.levels)).values for tail in tails]
                    )
                )
            if not parts:
                raise _NoAnswer
            return Answers(np.hstack(parts))

        return ask

    @staticmethod
    def _or_nothing(solve: Solve, ask: Ask, n_levels: int) -> Floats:
        """What is only shown beside the estimate may be missing."""
        try:
            return solve(ask).values
        except (_NoAnswer, ValueError):
            return np.full((1, n_levels), np.nan)


class _NoAnswer(ArithmeticError):
    """The statistic has no tail that could be fitted."""


def _with_spread(answer: Floats, limits: Floats, n_models: int, *, in_ratio: bool) -> Floats:
    """One value for each factor: the answer, moved as that factor's limit is from their median."""
    if len(limits) < n_models:  # Only a few were simulated, whose differences are mostly noise.
        return np.repeat(answer, n_models, axis=0)
    middle = np.median(limits, axis=0)
    with np.errstate(all="ignore"):
        moved = answer * (limits / middle) if in_ratio else answer + (limits - middle)
    return np.where(np.isfinite(moved).all(axis=0), moved, answer)


def _error_of_median(values: Floats, errors: Floats | None) -> Floats:
    if errors is None:
        return np.zeros(values.shape[1])
    error: Floats = np.hypot.reduce(np.nan_to_num(errors), axis=0) / len(errors)
    if len(errors) > 2:
        # A median is noisier than a mean, the more so as the models differ beyond noise.
        with np.errstate(invalid="ignore"):
            spread = np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)) / _QUARTILE_RANGE
        each = error * np.sqrt(len(errors))
        error *= _MEDIAN_ERROR * np.sqrt(np.fmax(spread / np.where(each > 0, each, 1), 1))
    return error
