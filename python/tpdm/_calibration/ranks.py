"""What calibration needs of a table, all from its ranks: counts of exceedances, and top rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tpdm._core import native
from tpdm._input.blocks import add_each, map_columns
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints, Singles
from tpdm.margins._sample import SortedSample

T = TypeVar("T")

#: The scores of a table up to this size are kept between the two passes.
_KEPT_CELLS = 2**21


class RankedBlock(NamedTuple):
    """Some columns, sorted once for any number of resamples."""

    positions: Ints
    sample: SortedSample
    #: The row of each sorted value.
    order: Ints

    @classmethod
    def of(cls, block: Table, positions: Ints) -> "RankedBlock":
        values = np.ascontiguousarray(block.values.T)
        order = np.argsort(values, axis=1)
        sizes = values.shape[1] - np.isnan(values).sum(axis=1)
        return cls(
            positions,
            SortedSample(np.take_along_axis(values, order, axis=1), sizes),
            order.astype(np.int32),
        )

    def scores(self, times: Floats, cuts: Floats) -> tuple[Singles, Ints, Floats]:
        ordered, sizes = self.sample
        return native.rank_scores(ordered, self.order, sizes, times, cuts, Execution(1))


class Survey(NamedTuple):
    #: For each cut, how many cells of each row exceed it.
    counts: Ints
    #: For a number of rows: the top ones on Frechet(1) margins, as columns, and how often each
    #: occurs.
    top: Callable[[float], tuple[Singles, Floats]]


@dataclass(frozen=True, eq=False)
class RankedTable:
    table: Table
    #: Kept for resampling. Otherwise each pass sorts again, and holds one block at a time.
    blocks: list[RankedBlock] | None = None

    @classmethod
    def kept(cls, table: Table, execution: Execution) -> "RankedTable":
        if table.lazy:
            return cls(table)
        if table.values.size <= _KEPT_CELLS:
            return cls(table, [RankedBlock.of(table, table.columns.everyone)])
        return cls(table, cls(table).map(lambda block: [block], execution))

    def map(
        self,
        function: Callable[[RankedBlock], T],
        execution: Execution,
        combine: Callable[[Any, Any], T] = operator.add,
    ) -> T:
        if self.blocks is not None:
            return reduce(combine, map(function, self.blocks))
        return map_columns(self.table, partial(_ranked, function), execution, combine)

    def counts(self, times: Floats, cuts: Floats, execution: Execution) -> Ints:
        counts: Ints = self.map(partial(_first_pass, times, cuts, False), execution, add_each)[1]
        return counts

    def survey(self, times: Floats, cuts: Floats, execution: Execution) -> Survey:
        """The resample has row i `times[i]` times. `cuts` are falling chances of exceeding."""
        keep = self.table.values.size <= _KEPT_CELLS
        radii, counts, scores = self.map(
            partial(_first_pass, times, cuts, keep), execution, add_each
        )
        present = np.flatnonzero(times)
        order = present[np.argsort(-radii.take(present))]

        def top(count: float) -> tuple[Singles, Floats]:
            rows = order[: np.cumsum(times[order]).searchsorted(round(count)) + 1]
            parts = [part[:, rows] for part in scores] or self.map(
                partial(_second_pass, times, cuts, rows), execution
            )
            return np.vstack(parts), times[rows]

        return Survey(counts, top)


def _ranked(function: Callable[[RankedBlock], T], block: Table, positions: Ints) -> T:
    return function(RankedBlock.of(block, positions))


def _first_pass(times: Floats, cuts: Floats, keep: bool, block: RankedBlock) -> tuple[Any, ...]:
    scores, counts, radii = block.scores(times, cuts)
    return radii, counts, [scores] if keep else []


def _second_pass(times: Floats, cuts: Floats, rows: Ints, block: RankedBlock) -> list[Singles]:
    return [block.scores(times, cuts)[0][:, rows]]
