"""The full bootstrap: every step of the fit, repeated on resampled rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tpdm import _checks
from tpdm._input.table import Table
from tpdm._maxlinear import warn_if_inexact
from tpdm._model.calibration import Calibration
from tpdm._model.direct import DirectTail, Statistic
from tpdm._model.distribution import JointDistribution
from tpdm._model.panels import Panel
from tpdm._model.pipeline import Pipeline
from tpdm._model.record import Conditions, Record
from tpdm._model.solvers import Answers, Question, Sampling, solver_for
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, checkpoint
from tpdm._resampling import Resampler
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, collecting, warn
from tpdm.margins import Margins
from tpdm.margins._fit import refit_margins
from tpdm.margins._regression import Regression
from tpdm.margins._sample import DeferredSample
from tpdm.regions._event import Event

#: A replicate seeks a level among those where the original fit has these multiples of the chance.
_GUIDE_RATIOS = (1 / 20, 1 / 6, 1 / 2.5, 1 / 1.5, 1, 1.5, 2.5, 6)


_THREADED_CELLS = 20_000


class _Replicate(NamedTuple):
    number: int
    distribution: JointDistribution | None
    #: Why it failed, or else its first warning.
    remark: str | None = None
    exact: bool = True
    regression: Regression | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates(Panel):
    """The dictionaries are keyed by the replicates' numbers."""

    state: FittedState
    resampler: Resampler
    distributions: dict[int, JointDistribution]
    failures: dict[int, str]
    warnings: dict[int, str]
    regressions: dict[int, Regression]
    n_inexact: int
    margins_vary: bool
    calibrated: bool

    @property
    def size(self) -> int:
        return len(self.distributions)

    @property
    def n_shocks(self) -> int:
        return next(iter(self.distributions.values())).n_shocks

    @property
    def uncertainty(self) -> str:
        failed = f", without {len(self.failures)} that failed" if self.failures else ""
        doubt = "the form of the fading" if self.calibrated else "the choice of decomposition"
        return (
            f"sampling uncertainty and {doubt}, from {self.size} "
            f"bootstrap replicates with {self.resampler.describe()}{failed}"
            + ("" if self.margins_vary else ", and the given margins held fixed")
        )

    def ask(
        self, question: Question, event: Event, sampling: Sampling, execution: Execution
    ) -> Answers:
        @cache
        def guide(chances: tuple[float, ...]) -> Floats:
            around = np.minimum(
                np.outer(chances, _GUIDE_RATIOS[:: 1 if len(chances) < 4 else 3]).ravel(), 0.9
            )
            original = solver_for(
                self.state.calibrated or self.state.benchmark, event, sampling, Execution(1)
            )
            return np.asarray(np.median(original.level(around).values, axis=0))

        def one(number: int) -> Answers:
            distribution = self.distributions[number]

            margins = distribution.margins
            if self.margins_vary:
                margins = margins.with_sample(
                    DeferredSample(
                        self.state.record.steady.values, partial(self.resampler.rows, number)
                    )
                )
            own = replace(sampling, seed=(*sampling.seed, number + 1))
            return question(
                solver_for(replace(distribution, margins=margins), event, own, Execution(1), guide)
            )

        if self.n_inexact:
            warn(
                ApproximationWarning,
                f"{self.n_inexact} replicates have inexact factors, which inflate probabilities; "
                "see .warnings for the inflation",
            )
        # Closed forms for a few thousand loadings take less time than Python holds the GIL for.
        first = next(iter(self.distributions.values()))
        quick = first.homogeneous or (
            event.box is not None and first.n_shocks * len(event.columns) < _THREADED_CELLS
        )
        answers = execution.map(one, list(self.distributions), threaded=not quick)
        values = np.concatenate([value for value, _ in answers])
        if all(error is None for _, error in answers):
            return Answers(values)
        return Answers(
            values, np.concatenate([np.zeros_like(v) if e is None else e for v, e in answers])
        )

    def direct_tails(self, statistic: Statistic) -> list[DirectTail]:
        def one(number: int) -> DirectTail:
            values = None
            if self.state.fixed is not None:  # Its own regression moves the rows to the conditions.
                values = statistic.event.statistic(self.state.outcomes_by(self.regressions[number]))
            return statistic.resampled(self.resampler.rows(number), values)

        return [one(number) for number in self.distributions]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Refit:
    """All that a worker needs. It repeats the whole fit on the rows of a resample."""

    table: Table
    #: The basis functions of the covariates in each row, and under the model's conditions.
    matrix: Floats | None
    conditions: Conditions | None
    row_weights: Floats | None
    margins: Margins
    margins_vary: bool
    margin_quantile: float
    pipeline: Pipeline
    resampler: Resampler
    #: For calibration: the TPDM's number of exceedances, and whether to pool the shapes.
    k: int | None
    pool: bool

    def __call__(self, numbers: range) -> list[_Replicate]:
        replicates = []
        for number in numbers:
            checkpoint()
            try:
                with collecting() as doubts:
                    replicate = self.one(number)
            except ValueError as error:
                replicates.append(_Replicate(number, None, str(error)))
            else:
                replicates.append(replicate._replace(remark=str(doubts[0]) if doubts else None))
        return replicates

    def one(self, number: int) -> _Replicate:
        execution, rows, groups = Execution(1), self.resampler.rows(number), self.pipeline.groups
        rng = np.random.default_rng([self.resampler.seed, number, 1])
        record = Record.of(
            Table(self.table.values[rows], self.table.columns),
            None if self.matrix is None else self.matrix[rows],
            fit_margins=lambda steady: (
                refit_margins(self.margins, steady, execution)
                if self.margins_vary
                else self.margins
            ),
            quantile=self.margin_quantile,
            rng=rng,
        )
        weights, exact = None if self.row_weights is None else self.row_weights[rows], True
        if self.k is None:
            ensemble = self.pipeline.run(
                record.complete,
                record.margins,
                n_models=1,
                seed=self.resampler.seed + number,
                execution=execution,
                row_weights=weights,
            ).ensemble
            warn_if_inexact(ensemble)
            found, exact = (
                JointDistribution.of_factors(record.margins, ensemble.factors, groups),
                ensemble.exact,
            )
        else:
            ranked = Calibration.of(
                record.steady, record.complete, groups, k=self.k, keep=False, execution=execution
            )
            times = np.ones(len(rows)) if weights is None else weights
            found = ranked.distribution(record.margins, times, execution, pool=self.pool, rng=rng)
        margins = found.margins.without_sample() if self.margins_vary else found.margins
        found = replace(found, margins=record.in_units(margins, self.conditions))
        return _Replicate(number, found, exact=exact, regression=record.regression)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Recalibrate(_Refit):
    """A resample is a count for each row, over columns that are sorted once. It needs no factor."""

    calibration: Calibration

    def one(self, number: int) -> _Replicate:
        execution, margins = Execution(1), self.margins
        times = np.bincount(self.resampler.rows(number), minlength=self.resampler.n).astype(float)
        if self.margins_vary:
            margins = self.calibration.resampled_margins(margins, times, execution)
        rng = np.random.default_rng([self.resampler.seed, number, 1])
        return _Replicate(
            number,
            self.calibration.distribution(margins, times, execution, pool=self.pool, rng=rng),
        )


def resample(
    state: FittedState, method: str | None, resampler: Resampler, n: int, execution: Execution
) -> Replicates:
    pipeline = state.pipeline if method is None else state.pipeline.with_method(method)
    calibrate = state.calibrated is not None and (
        state.always_calibrate or pipeline.search.method == "anchored"
    )
    vary, table = state.margins_are_own, state.table
    each = (
        state.primary.n_shocks * table.columns.count / 2
        if calibrate
        else state.factors.ensemble.factors[0].size
    )
    _checks.require_memory(n * each, f"{n} replicates", "ask for fewer")
    by_counts = calibrate and state.record.complete is table
    if not (by_counts or table.lazy):  # Rows are copied quickest from row-major storage.
        table = table.with_values(np.ascontiguousarray(table.values, dtype=float))
    job = _Refit(
        table=table,
        matrix=state.record.matrix,
        conditions=state.conditions,
        row_weights=state.row_weights,
        margins=state.record.margins.without_sample() if vary else state.record.margins,
        margins_vary=vary,
        margin_quantile=state.margin_quantile,
        pipeline=pipeline,
        resampler=resampler,
        k=state.n_exceedances if calibrate else None,
        pool=not state.margins_given,
    )
    if by_counts:
        calibration = Calibration.of(
            table, table, pipeline.groups, k=state.n_exceedances, keep=True, execution=execution
        )
        job = _Recalibrate(**vars(job), calibration=calibration)
    # The replicates of a Dask table are Dask graphs themselves.
    batches = execution.map(job, execution.batches(0, n), threaded=not table.lazy)
    replicates = [one for batch in batches for one in batch]
    kept = {one.number: one.distribution for one in replicates if one.distribution is not None}
    remarks = {one.number: one.remark for one in replicates if one.remark is not None}
    failures = {number: text for number, text in remarks.items() if number not in kept}
    if failures:
        [(cause, _)] = Counter(failures.values()).most_common(1)
        message = f"{len(failures)} of {n} bootstrap replicates failed"
        if not kept:
            raise ValueError(f"{message}, most often because: {cause}")
        warn(
            ApproximationWarning,
            f"{message} and are left out, which can bias intervals; see .failures. "
            f"The commonest cause: {cause}",
        )
    return Replicates(
        state=state,
        regressions={one.number: one.regression for one in replicates if one.regression},
        calibrated=calibrate,
        resampler=resampler,
        distributions=kept,
        failures=failures,
        warnings={number: text for number, text in remarks.items() if number in kept},
        margins_vary=vary,
        n_inexact=sum(not one.exact for one in replicates),
    )
