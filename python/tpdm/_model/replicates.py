"""The full bootstrap: every step of the fit, repeated on resampled rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tpdm import _checks
from tpdm._model.direct import DirectTail, Statistic
from tpdm._model.distribution import JointDistribution
from tpdm._model.panels import Panel
from tpdm._model.refitting import Refit, Refitted
from tpdm._model.solvers import Answers, Question, Sampling, solver_for
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, checkpoint
from tpdm._resampling import Resampler
from tpdm._storage.objects import require, stored
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, collecting, warn
from tpdm.margins._regression import Regression
from tpdm.margins._sample import DeferredSample
from tpdm.regions._event import Event

#: A replicate seeks a level among those where the original fit has these multiples of the chance.
_GUIDE_RATIOS = (1 / 6, 1 / 2.5, 1, 2.5, 6)

#: Loadings below which a closed form takes less time than Python holds the GIL for.
_THREADED_CELLS = 20_000


@stored("Replicates")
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

    def check_stored(self) -> None:
        widths = {one.margins.columns.count for one in self.distributions.values()}
        require(
            widths == {self.state.table.columns.count}
            and self.resampler.n == len(self.state.table.values),
            "the replicates and their model",
        )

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
                np.outer(chances, _GUIDE_RATIOS[:: 1 if len(chances) < 4 else 2]).ravel(), 0.9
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


class _Replicate(NamedTuple):
    number: int
    refitted: Refitted | None
    #: Why it failed, or else its first warning.
    remark: str | None


def _replicates(refit: Refit, resampler: Resampler, numbers: range) -> list[_Replicate]:
    replicates = []
    for number in numbers:
        checkpoint()
        try:
            with collecting() as doubts:
                refitted = refit.on(resampler.rows(number), resampler.seed + number, draw=True)
        except ValueError as error:
            replicates.append(_Replicate(number, None, str(error)))
        else:
            replicates.append(_Replicate(number, refitted, str(doubts[0]) if doubts else None))
    return replicates


def resample(
    state: FittedState, method: str | None, resampler: Resampler, n: int, execution: Execution
) -> Replicates:
    pipeline = state.pipeline if method is None else state.pipeline.with_method(method)
    calibrate = state.calibrated is not None and (
        state.always_calibrate or pipeline.search.method == "anchored"
    )
    d = state.table.columns.count
    each = state.factors.ensemble.factors[0].size
    if calibrate:  # Loadings are in single precision, and a variable's own shock has none.
        each = (state.primary.n_shocks - d) * d // 2
    _checks.require_memory(n * each, f"{n} replicates", "ask for fewer")
    refit = Refit.of(state, pipeline, calibrate=calibrate, execution=execution, by_counts=True)
    # The replicates of a Dask table are Dask graphs themselves.
    batches = execution.map(
        partial(_replicates, refit, resampler),
        execution.batches(0, n),
        threaded=not state.table.lazy,
    )
    replicates = [one for batch in batches for one in batch]
    kept = {one.number: one.refitted for one in replicates if one.refitted is not None}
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
        regressions={number: one.regression for number, one in kept.items() if one.regression},
        calibrated=calibrate,
        resampler=resampler,
        distributions={number: one.distribution for number, one in kept.items()},
        failures=failures,
        warnings={number: text for number, text in remarks.items() if number in kept},
        margins_vary=refit.margins_vary,
        n_inexact=sum(not one.exact for one in kept.values()),
    )
