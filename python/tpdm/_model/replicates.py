"""The full bootstrap: every step of the fit, repeated on resampled rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from tpdm._input.table import Table
from tpdm._maxlinear import warn_if_inexact
from tpdm._model.distribution import JointDistribution
from tpdm._model.panels import Panel
from tpdm._model.pipeline import Pipeline
from tpdm._model.solvers import Answers, Question, Sampling, solver_for
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, checkpoint
from tpdm._resampling import Resampler
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, collecting, warn
from tpdm.margins import Margins
from tpdm.regions._event import Event

#: A replicate seeks a level among those where the original fit has these multiples of the chance.
_GUIDE_RATIOS = (1 / 5, 1 / 2.2, 1 / 1.4, 1, 1.4, 2.2, 5)


class _Resample(Sequence[Floats]):
    """A replicate's sorted columns, drawn again when one is needed: storing them all is costly."""

    def __init__(self, table: Table, resampler: Resampler, number: int) -> None:
        self._table, self._sorted = table, dict[int, Floats]()
        self._rows = cache(partial(resampler.rows, number))

    def __len__(self) -> int:
        return self._table.columns.count

    def __getitem__(self, column: Any) -> Any:
        if column not in self._sorted:
            values = self._table.values[:, column][self._rows()]
            self._sorted[column] = np.sort(values[~np.isnan(values)])
        return self._sorted[column]


class _Replicate(NamedTuple):
    number: int
    distribution: JointDistribution | None
    #: Why it failed, or else its first warning.
    remark: str | None
    exact: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates(Panel):
    """The dictionaries are keyed by the replicates' numbers."""

    table: Table
    original: JointDistribution
    resampler: Resampler
    distributions: dict[int, JointDistribution]
    failures: dict[int, str]
    warnings: dict[int, str]
    n_inexact: int
    margins_vary: bool

    @property
    def size(self) -> int:
        return len(self.distributions)

    @property
    def n_shocks(self) -> int:
        return int(next(iter(self.distributions.values())).factors.shape[2])

    @property
    def uncertainty(self) -> str:
        failed = f", without {len(self.failures)} that failed" if self.failures else ""
        return (
            f"sampling uncertainty and the choice of decomposition, from {self.size} "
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
            original = solver_for(self.original, event, sampling, Execution(1))
            return np.asarray(np.median(original.level(around).values, axis=0))

        def one(number: int) -> Answers:
            distribution = self.distributions[number]

            margins = distribution.margins
            if self.margins_vary:
                margins = margins.with_sample(_Resample(self.table, self.resampler, number))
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
        quick = next(iter(self.distributions.values())).homogeneous
        answers = execution.map(one, list(self.distributions), threaded=not quick)
        values = np.concatenate([value for value, _ in answers])
        if all(error is None for _, error in answers):
            return Answers(values)
        return Answers(
            values, np.concatenate([np.zeros_like(v) if e is None else e for v, e in answers])
        )


def _refit(
    table: Table,
    numbers: range,
    *,
    margins: Margins,
    margins_vary: bool,
    pipeline: Pipeline,
    resampler: Resampler,
) -> list[_Replicate]:
    replicates, execution = [], Execution(1)
    buffer = np.empty_like(table.values)  # Fresh memory for each would cost more than the copy.
    for number in numbers:
        checkpoint()
        table.values.take(resampler.rows(number), axis=0, out=buffer, mode="clip")
        resample = Table(buffer, table.columns)
        try:
            with collecting() as doubts:
                refitted = margins.refit(resample, execution) if margins_vary else margins
                seed = resampler.seed + number
                ensemble = pipeline.run(
                    resample, refitted, n_models=1, seed=seed, execution=execution
                ).ensemble
                warn_if_inexact(ensemble)
        except ValueError as error:
            replicates.append(_Replicate(number, None, str(error)))
        else:
            distribution = JointDistribution.of_factors(
                refitted.without_sample() if margins_vary else margins,
                ensemble.factors,
                pipeline.groups,
            )
            replicates.append(
                _Replicate(number, distribution, str(doubts[0]) if doubts else None, ensemble.exact)
            )
    return replicates


def resample(
    state: FittedState, pipeline: Pipeline, resampler: Resampler, n: int, execution: Execution
) -> Replicates:
    vary = state.margins_are_own
    margins = state.margins.without_sample() if vary else state.margins
    job = partial(
        _refit,
        state.table,
        margins=margins,
        margins_vary=vary,
        pipeline=pipeline,
        resampler=resampler,
    )
    replicates = [one for batch in execution.map(job, execution.batches(0, n)) for one in batch]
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
        table=state.table,
        original=state.benchmark,
        resampler=resampler,
        distributions=kept,
        failures=failures,
        warnings={number: text for number, text in remarks.items() if number in kept},
        margins_vary=vary,
        n_inexact=sum(not one.exact for one in replicates),
    )
