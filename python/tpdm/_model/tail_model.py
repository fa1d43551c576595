"""The fitted model."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm._decomposition.results import Ensemble
from tpdm._estimation.result import TPDM
from tpdm._input.columns import ByColumn
from tpdm._input.frames import relabel
from tpdm._input.table import Table
from tpdm._maxlinear import warn_if_inexact
from tpdm._model import caveats, events
from tpdm._model.bootstrap import Bootstrap, run_bootstrap
from tpdm._model.law import Law
from tpdm._model.questions import Answers, Question, Sampling
from tpdm._model.recipe import METHODS, Recipe
from tpdm._model.results import Drivers
from tpdm._model.risk import Risk
from tpdm._parallel import Execution
from tpdm._resampling import Resampler
from tpdm._result import result
from tpdm._types import Bools, Floats, Labels, Seed
from tpdm._warnings import ExtrapolationWarning, warn
from tpdm.margins import Margins, RankMargins
from tpdm.regions import Region
from tpdm.regions._base import bind
from tpdm.regions._events import Box, Event


@result
class TailModel(Risk):
    """An ensemble of max-linear models with margins, from `fit`.

    The spread of its answers shows what the TPDM leaves open. For sampling uncertainty, ask the
    same questions of its `bootstrap`.

    Attributes
    ----------
    margins : Margins
    tpdm : TPDM
    ensemble : Ensemble
    n_dropped : int
        The rows left out for their gaps.
    """

    margins: Margins
    tpdm: TPDM
    ensemble: Ensemble
    n_dropped: int
    _table: Table
    _recipe: Recipe
    _empirical: Floats
    _seed: int

    @property
    def labels(self) -> Labels:
        """The names of the variables."""
        return self._table.columns.labels

    def sample(self, n: int, *, given: Region | None = None, rng: Seed = None) -> Floats:
        """Simulate n rows in the data's units. Only their extremes are meant to be realistic.

        With `given`, all rows lie in that region. They are drawn from a weighted pool, so a few
        repeat.
        """
        n, generator = _checks.integer(n, "n", 0), np.random.default_rng(rng)
        _checks.require_memory(3 * n * self._table.columns.count, f"{n} rows", "lower n")
        warn_if_inexact(self.ensemble)
        if isinstance(self.margins, RankMargins):
            warn(
                ExtrapolationWarning,
                "rank margins cannot extrapolate, so simulated values stop at the largest "
                "observed ones; use GPD margins ('gpd') to go beyond",
            )
        if given is None:
            values = events.unconditional(self._law, n, generator)
        else:
            values = events.conditional(self._law, self._single(given), n, generator)
        return relabel(values, self._table.columns, None)

    def drivers(self, region: Region, *, levels: Any = None, rng: Seed = None) -> Drivers:
        """Which variables drive a risk: each one's chance of exceeding, given the event.

        Parameters
        ----------
        region : Region
        levels : number, vector or mapping, optional
            What counts as exceeding. By default the region's own level for that variable, or,
            if it has none, the level that the variable exceeds as rarely as the event occurs.
        rng : seed, optional
            For regions that are simulated.
        """
        event, columns = self._single(region), self._table.columns
        everyone = np.arange(columns.count)
        if levels is not None:
            own = np.array(ByColumn.read(levels, "levels").at(everyone, columns, "levels"))
        else:
            chance = max(self.probability(region, rng=rng).estimate, 1e-300)
            rates = chance / np.maximum(np.diag(self.tpdm.matrix), 1e-300)
            own = self.margins._level(rates[None], everyone)[0]
            if isinstance(event, Box):
                own[event.columns] = event.levels[0]
        generator = np.random.default_rng(self._seed if rng is None else rng)
        chances, errors = events.participation(self._law, event, own, generator)
        return Drivers(chances, own, self.labels, errors)

    def bootstrap(
        self,
        n_resamples: int = 1000,
        *,
        block_length: float | None = None,
        method: str | None = None,
        rng: Seed = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the margins, tail index, TPDM and decomposition to resampled rows.

        Known margins and a given alpha stay as they are.

        Parameters
        ----------
        n_resamples : int
            The number of replicates, each with one decomposition.
        block_length : float, optional
            For time series: resample blocks of this mean length (the stationary bootstrap).
        method : str, optional
            How to decompose the replicates. By default as in the fit.
        rng, workers, executor, progress
            As in `decompose_many`. A seed gives the same result for any workers or executor.
        """
        n = _checks.integer(n_resamples, "n_resamples", 1, _checks.MAX_DRAWS)
        _checks.require_memory(
            n * self.ensemble.factors[0].size, f"{n} replicates", "ask for fewer"
        )
        recipe = self._recipe
        if method is not None:
            recipe = replace(recipe, method=_checks.choice(method, "method", METHODS))
        resampler = Resampler.create(len(self._table.values), block_length, rng)
        with Execution(
            workers, progress=progress, total=n, unit="replicate", executor=executor
        ) as execution:
            return run_bootstrap(self, recipe, resampler, n, execution)

    def _single(self, region: Region) -> Event:
        event = bind(region, self._table.columns)
        if len(event.levels) > 1:
            raise ValueError("the region must have one level here, not several")
        caveats.check_levels(self, event)
        return event

    @cached_property
    def _law(self) -> Law:
        return Law(self.margins, self.ensemble.factors, self._recipe.groups)

    @cached_property
    def _benchmark(self) -> Law:
        same = np.array_equal(self._empirical, self.ensemble.factors)
        return self._law if same else replace(self._law, factors=self._empirical)

    @cached_property
    def _extremes(self) -> Bools:
        return caveats.extremes(self._table.values)

    @property
    def _fitted(self) -> "TailModel":
        return self

    @property
    def _n_models(self) -> int:
        return len(self.ensemble)

    @property
    def _uncertainty(self) -> str:
        if len(self.ensemble) == 1:
            return "one model, and so no uncertainty"
        return f"the choice among {len(self.ensemble)} decompositions, not sampling uncertainty"

    def _ask(self, question: Question, sampling: Sampling, execution: Execution) -> Answers:
        return question(self._law, sampling, execution)

    def _summary(self) -> dict[str, object]:
        n, d, q = self.ensemble.factors.shape
        dropped = f", after dropping {self.n_dropped} with gaps" if self.n_dropped else ""
        return {
            "data": f"{len(self._table.values)} rows of {d} variables{dropped}",
            "labels": self.labels,
            "margins": f"{self.margins.method}, alpha = {self.margins.alpha:.4g}",
            "TPDM": f"{self.tpdm.method}, from {self.tpdm._summary()['exceedances']}",
            "models": f"{n} {self.ensemble.method}, with {q} shocks",
            "exact": self.ensemble.exact,
        }
