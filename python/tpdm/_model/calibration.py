"""The calibrated distribution of a table, or of any resample of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tpdm._calibration.calibrator import Calibrator
from tpdm._calibration.ranks import RankedBlock, RankedTable
from tpdm._input.table import Table
from tpdm._model.dependence import CalibratedDependence
from tpdm._model.distribution import JointDistribution
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints
from tpdm.margins import Margins
from tpdm.margins._sample import Resample


@dataclass(frozen=True, eq=False)
class Calibration:
    """A table that is ready to be calibrated."""

    groups: tuple[Ints, ...]
    calibrators: tuple[Calibrator, ...]
    observed: RankedTable

    @classmethod
    def of(
        cls,
        observed: Table,
        complete: Table,
        groups: tuple[Ints, ...],
        *,
        k: int,
        refits_margins: bool = False,
        sorted_columns: Sequence[Floats] = (),
        execution: Execution,
    ) -> "Calibration":
        """`sorted_columns` are those of `observed`, and `complete` has its gaps filled."""

        def ranked(table: Table) -> RankedTable:
            if table is not observed:
                return RankedTable.of(table, execution)
            return RankedTable.of(
                table, execution, with_sample=refits_margins, sorted_columns=sorted_columns
            )

        whole, calibrators = ranked(observed), []
        for group in groups:
            part = whole if len(groups) == 1 else ranked(observed.subset(group))
            if complete is observed:
                calibrators.append(Calibrator(part, k))
            else:
                present = np.count_nonzero(~np.isnan(part.table.values), axis=1)
                calibrators.append(Calibrator(ranked(complete.subset(group)), k, (part, present)))
        return cls(groups, tuple(calibrators), whole)

    def distribution(
        self,
        margins: Margins,
        times: Floats,
        execution: Execution,
        *,
        pool: bool,
        rng: np.random.Generator | None = None,
    ) -> JointDistribution:
        """For the resample that has row i `times[i]` times. `rng` marks a bootstrap replicate."""
        groups = tuple(
            CalibratedDependence(group, calibrator(times, execution, rng))
            for group, calibrator in zip(self.groups, self.calibrators)
        )
        if pool:
            # Shapes are decided by the top few values, so their errors go together as those do.
            pairs = sum(
                len(group.columns) * (len(group.columns) - 1) * group.sharpening.fading.pairs[2]
                for group in groups
            )
            d = margins.columns.count
            correlation = min(pairs / max(d * (d - 1), 1), 0.95) ** 1.5
            margins = margins.pooled(correlation, resampled=rng is not None)
        return JointDistribution(margins, groups)

    def resampled_margins(self, margins: Margins, times: Floats, execution: Execution) -> Margins:
        first, *others = self.observed.map(partial(_reweighted, margins, times), execution)
        return first.joined(others, margins.columns)


def _reweighted(margins: Margins, times: Floats, block: RankedBlock) -> list[Margins]:
    assert block.sample is not None
    part = margins.subset(block.positions)
    return [part.reweighted(block.sample, Resample(block.ranks, times), Execution(1))]
