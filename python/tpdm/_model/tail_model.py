"""The fitted model, and its bootstrap."""

from concurrent.futures import Executor

import numpy as np

from tpdm import _checks
from tpdm._decomposition.results import Ensemble
from tpdm._estimation.result import TPDM
from tpdm._input.columns import ByColumn
from tpdm._input.frames import relabel
from tpdm._maxlinear import warn_if_inexact
from tpdm._model import caveats, conditional
from tpdm._model.pipeline import FitMethod
from tpdm._model.questions import Questions
from tpdm._model.replicates import Replicates, resample
from tpdm._model.results import Drivers
from tpdm._parallel import Execution
from tpdm._resampling import Resampler
from tpdm._result import result
from tpdm._types import ByColumnLike, Floats, Labels, Seed
from tpdm._warnings import ExtrapolationWarning, warn
from tpdm.margins import Margins
from tpdm.regions import Region


@result
class TailModel(Questions):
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

    @property
    def labels(self) -> Labels:
        """The names of the variables."""
        return self._state.table.columns.labels

    @property
    def calibrated(self) -> bool:
        """Whether answers allow for dependence that fades with the level."""
        return self._state.calibrated is not None

    def sample(self, n: int, *, given: Region | None = None, rng: Seed = None) -> Floats:
        """Simulate n rows in the data's units. Only their extremes are meant to be realistic.

        With `given`, all rows lie in that region. They are drawn from a weighted pool, so a few
        repeat.
        """
        n, generator = _checks.integer(n, "n", 0), np.random.default_rng(rng)
        _checks.require_memory(3 * n * self._state.table.columns.count, f"{n} rows", "lower n")
        warn_if_inexact(self.ensemble)
        if not self.margins.extrapolates:
            warn(
                ExtrapolationWarning,
                "rank margins cannot extrapolate, so simulated values stop at the largest "
                "observed ones; use GPD margins ('gpd') to go beyond",
            )
        if given is None:
            values = conditional.unconditional(self._state.primary, n, generator)
        else:
            values = conditional.conditional(
                self._state.primary, caveats.single_event(self._state, given), n, generator
            )
        return relabel(values, self._state.table.columns, None)

    def drivers(
        self, region: Region, *, levels: ByColumnLike | None = None, rng: Seed = None
    ) -> Drivers:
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
        event, columns = caveats.single_event(self._state, region), self._state.table.columns
        everyone = np.arange(columns.count)
        if levels is not None:
            own = np.array(ByColumn.read(levels, "levels").at(everyone, columns, "levels"))
        else:
            chance = max(self.probability(region, rng=rng).estimate, 1e-300)
            scales = np.ones(columns.count) if self.calibrated else self.tpdm.diagonal
            rates = chance / np.maximum(scales, 1e-300)
            own = self.margins.level_at(rates[None], everyone)[0]
            if event.box:
                own[event.columns] = event.box.levels[0]
        generator = np.random.default_rng(self._state.seed if rng is None else rng)
        chances, errors = conditional.participation(self._state.primary, event, own, generator)
        return Drivers(chances, own, self.labels, errors)

    def bootstrap(
        self,
        n_resamples: int = 1000,
        *,
        block_length: float | None = None,
        method: FitMethod | None = None,
        rng: Seed = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> "Bootstrap":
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
        resampler = Resampler.create(len(self._state.table.values), block_length, rng)
        with Execution(
            workers, progress=progress, total=n, unit="replicate", executor=executor
        ) as execution:
            replicates = resample(self._state, method, resampler, n, execution)
        return Bootstrap(
            _state=self._state,
            _panel=replicates,
            model=self,
            n_resamples=n,
            failures=replicates.failures,
            warnings=replicates.warnings,
        )

    def _summary(self) -> dict[str, object]:
        n, d, q = self.ensemble.factors.shape
        dropped = f", after dropping {self.n_dropped} with gaps" if self.n_dropped else ""
        return {
            "data": f"{len(self._state.table.values)} rows of {d} variables{dropped}",
            "labels": self.labels,
            "margins": f"{self.margins.method}, alpha = {self.margins.alpha:.4g}",
            "TPDM": f"{self.tpdm.method}, from {self.tpdm.describe_exceedances()}",
            "models": f"{n} {self.ensemble.method}, with {q} shocks",
            "exact": self.ensemble.exact,
            "calibrated": self.calibrated,
        }


@result
class Bootstrap(Questions):
    """Refits of a model to resampled rows, from `TailModel.bootstrap`.

    It answers the same questions as the model, with one value for each replicate, so that the
    answers' `interval` is a percentile confidence interval.

    Attributes
    ----------
    model : TailModel
        The original fit.
    n_resamples : int
        The replicates that were tried.
    failures : dict
        The error message of each replicate that failed, by its number.
    warnings : dict
        The first warning of each replicate that gave one but is kept.
    """

    _panel: Replicates
    model: TailModel
    n_resamples: int
    failures: dict[int, str]
    warnings: dict[int, str]

    @property
    def n_failed(self) -> int:
        """The replicates that failed, and are missing from every answer."""
        return len(self.failures)

    @property
    def alphas(self) -> Floats:
        """The tail index of each replicate, which varies only if the fit estimated it."""
        return np.array([one.margins.alpha for one in self._panel.distributions.values()])

    def _summary(self) -> dict[str, object]:
        return {
            "replicates": self.n_resamples,
            "resampling": self._panel.resampler.describe(),
            "failed": self.n_failed,
            "with warnings": len(self.warnings),
        }
