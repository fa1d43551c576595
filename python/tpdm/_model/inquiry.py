"""One question: who is asked, with how many simulations, and how the answers are put together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tpdm import _checks
from tpdm._model.families import Ask
from tpdm._model.panels import Models, Panel
from tpdm._model.solvers import Answers, Question, Sampling
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, draw_seed
from tpdm._types import Floats, Seed
from tpdm.regions._event import Event

#: By default, all models together simulate this many rows, or fewer if they would take more shocks.
_ROWS, _SHOCKS = 400_000, 40_000_000
#: Rows for each model, below which the scatter of the batches gives a poor standard error.
_FEWEST_ROWS = 4096
#: The benchmark is only shown beside the estimate, so it gets a quarter of the rows.
_BENCHMARK_DIVISOR = 4
#: For a normal law: the quartile range in standard deviations, and a median's error over a mean's.
_QUARTILE_RANGE, _MEDIAN_ERROR = 1.349, 1.2533
#: Arrays with an entry for each model and level that an answer holds at its peak.
_WORKING_COPIES = 6


class Reply(NamedTuple):
    """Each has an entry for every level. `values` has a row of them for every member."""

    values: Floats
    benchmark: Floats
    error: Floats


@dataclass(frozen=True, kw_only=True)
class Inquiry:
    state: FittedState
    panel: Panel
    n_simulations: int | None
    rng: Seed
    workers: int | None

    def reply(self, solve: Callable[[Ask], Answers], event: Event, n_levels: int) -> Reply:
        """`solve` gets a function that puts questions to one panel, and returns their answer."""
        cells = _WORKING_COPIES * n_levels * max(self.panel.size, len(event.columns))
        _checks.require_memory(cells, f"the answers for {n_levels} levels", "ask for fewer")
        values, errors = solve(self._asker(self.panel, 0, self.panel.size))
        empirical = Models(self.state.benchmark)
        benchmark = (
            values
            if self.panel == empirical
            else solve(self._asker(empirical, 1, _BENCHMARK_DIVISOR)).values
        )
        return Reply(values, benchmark[0], _error_of_median(values, errors))

    @cached_property
    def _seed(self) -> int:
        return self.state.seed if self.rng is None else draw_seed(self.rng)

    def _asker(self, panel: Panel, stream: int, divisor: int) -> Ask:
        if self.n_simulations is None:
            size = max(_FEWEST_ROWS, min(_ROWS, _SHOCKS // panel.n_shocks) // divisor)
        else:
            size = _checks.integer(self.n_simulations, "n_simulations", 256, _checks.MAX_DRAWS)
            # A benchmark with many more shocks gets no more time than a model, within reason.
            size = min(
                size, max(_FEWEST_ROWS * divisor, size * self.panel.n_shocks // panel.n_shocks)
            )

        def ask(question: Question, event: Event) -> Answers:
            with Execution(self.workers, progress=None, total=panel.size) as execution:
                return panel.ask(question, event, Sampling((self._seed, stream), size), execution)

        return ask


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
