"""The full bootstrap: every step of the fit, repeated on resampled rows."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tpdm._input.table import Table
from tpdm._maxlinear import warn_if_inexact
from tpdm._model.law import Law
from tpdm._model.questions import Answers, Question, Sampling
from tpdm._model.recipe import Recipe
from tpdm._model.risk import Risk
from tpdm._parallel import Execution, checkpoint
from tpdm._resampling import Resampler
from tpdm._result import result
from tpdm._types import Floats
from tpdm._warnings import ApproximationWarning, collecting, warn
from tpdm.margins import Margins
from tpdm.margins._rank import EmpiricalMargins

if TYPE_CHECKING:
    from tpdm._model.tail_model import TailModel


class _Replicate(NamedTuple):
    number: int
    law: Law | None
    #: Why it failed, or else its first warning.
    remark: str | None
    exact: bool = True


@result
class Bootstrap(Risk):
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

    model: "TailModel"
    n_resamples: int
    failures: dict[int, str]
    warnings: dict[int, str]
    _laws: dict[int, Law]
    _resampler: Resampler
    _n_inexact: int

    @property
    def n_failed(self) -> int:
        """The replicates that failed, and are missing from every answer."""
        return len(self.failures)

    @property
    def alphas(self) -> Floats:
        """The tail index of each replicate, which varies only if the fit estimated it."""
        return np.array([law.margins.alpha for law in self._laws.values()])

    @property
    def _fitted(self) -> "TailModel":
        return self.model

    @property
    def _n_models(self) -> int:
        return len(self._laws)

    @property
    def _uncertainty(self) -> str:
        failed = f", without {self.n_failed} that failed" if self.failures else ""
        return (
            f"sampling uncertainty and the choice of decomposition, from {len(self._laws)} "
            f"bootstrap replicates with {self._resampler.describe()}{failed}"
        )

    def _ask(self, question: Question, sampling: Sampling, execution: Execution) -> Answers:
        def one(number: int) -> Answers:
            law = self._laws[number]
            if isinstance(law.margins, EmpiricalMargins):  # Redrawn, as storing them is costly.
                sample = self.model._table.values[self._resampler.rows(number)]
                law = replace(law, margins=law.margins._with_sample(sample))
            return question(law, replace(sampling, seed=(*sampling.seed, number + 1)), Execution(1))

        if self._n_inexact:
            warn(
                ApproximationWarning,
                f"{self._n_inexact} replicates have inexact factors, which inflate probabilities; "
                "see .warnings for the inflation",
            )
        quick = self.model._law.homogeneous
        answers = execution.map(one, list(self._laws), threaded=not quick)
        values = np.concatenate([value for value, _ in answers])
        if all(error is None for _, error in answers):
            return values, None
        return values, np.concatenate([np.zeros_like(v) if e is None else e for v, e in answers])

    def _summary(self) -> dict[str, object]:
        return {
            "replicates": self.n_resamples,
            "resampling": self._resampler.describe(),
            "failed": self.n_failed,
            "with warnings": len(self.warnings),
        }


def _refit(
    table: Table, margins: Margins, recipe: Recipe, resampler: Resampler, numbers: range
) -> list[_Replicate]:
    replicates, execution = [], Execution(1)
    buffer = np.empty_like(table.values)  # Fresh memory for each would cost more than the copy.
    for number in numbers:
        checkpoint()
        table.values.take(resampler.rows(number), axis=0, out=buffer, mode="clip")
        resample = Table(buffer, table.columns)
        try:
            with collecting() as doubts:
                refitted = margins._refit(resample, execution)
                ensemble = recipe.build(resample, refitted, 1, resampler.seed + number, execution)[
                    1
                ]
                warn_if_inexact(ensemble)
        except ValueError as error:
            replicates.append(_Replicate(number, None, str(error)))
        else:
            law = Law(refitted._without_sample(), ensemble.factors, recipe.groups)
            replicates.append(
                _Replicate(number, law, str(doubts[0]) if doubts else None, ensemble.exact)
            )
    return replicates


def run_bootstrap(
    model: "TailModel", recipe: Recipe, resampler: Resampler, n: int, execution: Execution
) -> Bootstrap:
    job = partial(_refit, model._table, model.margins._without_sample(), recipe, resampler)
    replicates = [one for batch in execution.map(job, execution.batches(0, n)) for one in batch]
    laws = {one.number: one.law for one in replicates if one.law is not None}
    remarks = {one.number: one.remark for one in replicates if one.remark is not None}
    failures = {number: text for number, text in remarks.items() if number not in laws}
    if failures:
        cause = Counter(failures.values()).most_common(1)[0][0]
        message = f"{len(failures)} of {n} bootstrap replicates failed"
        if not laws:
            raise ValueError(f"{message}, most often because: {cause}")
        warn(
            ApproximationWarning,
            f"{message} and are left out, which can bias intervals; see .failures. "
            f"The commonest cause: {cause}",
        )
    doubts = {number: text for number, text in remarks.items() if number in laws}
    return Bootstrap(
        model, n, failures, doubts, laws, resampler, sum(not one.exact for one in replicates)
    )
