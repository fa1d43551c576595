"""What calibration needs of a table, all from its ranks: counts of exceedances, and top rows."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tpdm._core import native
from tpdm._input.blocks import add_each, map_columns
from tpdm._input.table import Table
from tpdm._parallel import Execution, checkpoint
from tpdm._types import Floats, Ints, Singles
from tpdm.margins._sample import SortedSample

T = TypeVar("T")

#: The scores of a table up to this size are kept between the two passes.
_KEPT_CELLS = 2**21
#: Blocks are shared out in this many parts, whatever the workers, so that sums round alike.
_PARTS = 8


class RankedBlock(NamedTuple):
    """Some columns, ranked once for any number of resamples."""

    positions: Ints
    #: For each column and row: how many of the column's values are at most that one; 0 for a gap.
    ranks: Ints
    #: Kept only to refit margins.
    sample: SortedSample | None

    @classmethod
    def of(
        cls,
        block: Table,
        positions: Ints,
        *,
        with_sample: bool = False,
        sorted_columns: Sequence[Floats] = (),
    ) -> "RankedBlock":
        """`sorted_columns`, those of the whole table, spare a sort."""
        values = np.ascontiguousarray(block.values.T, dtype=float)
        n, sample = values.shape[1], None
        if with_sample or not sorted_columns:
            sample = SortedSample(np.sort(values, axis=1), n - np.isnan(values).sum(axis=1))
        by_column = sample.by_column if sample else [sorted_columns[j] for j in positions]
        ranks = np.empty(values.shape, np.int32 if with_sample else np.min_scalar_type(n))
        for own, ordered, column in zip(ranks, by_column, values):
            own[:] = native.count_below(ordered, column, False)
        return cls(positions, ranks, sample if with_sample else None)

    def scores(self, times: Floats, cuts: Floats) -> tuple[Singles, Ints, Floats]:
        return native.rank_scores(self.ranks, times, cuts, Execution(1))


class Survey(NamedTuple):
    #: For each cut, how many cells of each row exceed it.
    counts: Ints
    #: For a number of rows: the top ones on Frechet(1) margins, as columns, and how often each
    #: occurs.
    top: Callable[[float], tuple[Singles, Floats]]


@dataclass(frozen=True, eq=False)
class RankedTable:
    table: Table
    #: None for a Dask table, whose every pass ranks again.
    blocks: list[RankedBlock] | None

    @classmethod
    def of(
        cls,
        table: Table,
        execution: Execution,
        *,
        with_sample: bool = False,
        sorted_columns: Sequence[Floats] = (),
    ) -> "RankedTable":
        if table.lazy:
            return cls(table, None)
        if with_sample and table.values.size <= _KEPT_CELLS:  # One block makes replicates quick.
            return cls(table, [RankedBlock.of(table, table.columns.everyone, with_sample=True)])

        def rank(block: Table, positions: Ints) -> list[RankedBlock]:
            return [
                RankedBlock.of(
                    block, positions, with_sample=with_sample, sorted_columns=sorted_columns
                )
            ]

        return cls(table, map_columns(table, rank, Execution(execution.workers)))

    def map(
        self,
        function: Callable[[RankedBlock], T],
        execution: Execution,
        combine: Callable[[Any, Any], T] = operator.add,
    ) -> T:
        if (blocks := self.blocks) is None:
            return map_columns(self.table, partial(_ranked, function), execution, combine)
        if len(blocks) == 1:
            return function(blocks[0])

        def work_through(part: list[RankedBlock]) -> T:
            checkpoint()
            return reduce(combine, map(function, part))

        size = -(-len(blocks) // _PARTS)
        parts = [blocks[start : start + size] for start in range(0, len(blocks), size)]
        return reduce(combine, execution.map(work_through, parts, counted=False))

    def counts(self, times: Floats, cuts: Floats, execution: Execution) -> Ints:
        counts: Ints = self.map(partial(_first_pass, times, cuts, False), execution, add_each)[1]
        return counts

    def survey(self, times: Floats, cuts: Floats, execution: Execution) -> Survey:
        """The resample has row i `times[i]` times. `cuts` are falling chances of exceeding."""
        keep = self.table.values.size <= _KEPT_CELLS
        radii, counts, scores = self.map(
            partial(_first_pass, times, cuts, keep), execution, add_each
        )
        present = np.flatnonzero(times > 0)
        smallness = -radii.take(present)

        def top(count: float) -> tuple[Singles, Floats]:
            enough = (
                len(present) if times[present].min() < 1 else min(round(count) + 1, len(present))
            )
            first = np.argpartition(smallness, enough - 1)[:enough]
            order = present[first[np.argsort(smallness[first])]]
            rows = order[: np.cumsum(times[order]).searchsorted(round(count)) + 1]
            parts = [part.take(rows, axis=1) for part in scores] or self.map(
                partial(_second_pass, times, cuts, rows), execution
            )
            return np.vstack(parts), times[rows]

        return Survey(counts, top)


def _ranked(function: Callable[[RankedBlock], T], block: Table, positions: Ints) -> T:
    return function(RankedBlock.of(block, positions, with_sample=True))


def _first_pass(times: Floats, cuts: Floats, keep: bool, block: RankedBlock) -> tuple[Any, ...]:
    scores, counts, radii = block.scores(times, cuts)
    return radii, counts, [scores] if keep else []


def _second_pass(times: Floats, cuts: Floats, rows: Ints, block: RankedBlock) -> list[Singles]:
    return [block.scores(times, cuts[:0])[0].take(rows, axis=1)]
