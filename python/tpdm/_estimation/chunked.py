"""The estimators on Dask arrays. Every task runs the in-memory kernel on one block."""

import itertools
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm._core import native
from tpdm._estimation.pair_blocks import checked, pair_block
from tpdm._estimation.threshold import Exceedances, ThresholdRank
from tpdm._input import screening
from tpdm._input.cells import as_floats
from tpdm._input.columns import Columns
from tpdm._input.table import (
    Table,
    dropped_rows,
    refuse_gaps,
    report_constant,
    require_nonnegative,
)
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints, NanPolicy
from tpdm._warnings import DataWarning, TPDMWarning, collecting, warn

_BLOCK_BYTES = 128 * 2**20


def chunked_exceedances(
    table: Table, alpha: float, quantile: float, k: int | None, nan_policy: NanPolicy
) -> Exceedances:
    """Two passes: each chunk's largest radii, which fix the exact threshold; then the angles."""
    dask = _checks.optional("dask", "dask")
    array: Any = table.values
    n, d = array.shape
    if len(array.chunks[1]) > 1:
        array = array.rechunk(
            {0: min(max(array.chunks[0]), max(1, _BLOCK_BYTES // (8 * d))), 1: -1}
        )
    blocks = array.to_delayed().ravel()
    offsets = np.cumsum([0, *array.chunks[0][:-1]])
    rank = ThresholdRank.choose(n, quantile, k).rank  # Dropping rows with gaps can only lower it.
    _checks.require_memory(2 * rank * d, f"{rank} extreme angles", "raise quantile or lower k")
    rows, radii, gaps, complete, ends = zip(
        *dask.compute(*(dask.delayed(_survey)(block, alpha, rank) for block in blocks))
    )
    used = _review(
        table.columns, np.concatenate(ends), np.sum(gaps, axis=0), n, sum(complete), nan_policy
    )
    threshold, bar = ThresholdRank.choose(used, quantile, k).apply(np.concatenate(radii))
    rows = tuple(found[size > bar] for found, size in zip(rows, radii))
    radii = tuple(size[size > bar] for size in radii)
    angles = dask.compute(
        *(dask.delayed(_angles)(*part, alpha) for part in zip(blocks, rows, radii) if len(part[1]))
    )
    positions = np.concatenate([found + offset for found, offset in zip(rows, offsets)])
    return Exceedances(
        table, used, threshold, positions, np.concatenate(radii), np.concatenate(angles)
    )


def _survey(block: Any, alpha: float, rank: int) -> tuple[Ints, Floats, Ints, int, Floats]:
    """A chunk's largest rows, its gaps, and the range of each column."""
    values = as_floats(block, "data")
    ends = np.array([f.reduce(values, axis=0, initial=np.nan) for f in (np.fmin, np.fmax)])
    gaps = np.isnan(values)
    kept = np.flatnonzero(~gaps.any(axis=1))
    rows: Ints = kept
    radii = np.empty(0)
    if len(kept):
        complete = values if len(kept) == len(values) else values[kept]
        _, rows, radii = native.largest_rows(complete, alpha, rank, Execution(1))
    return kept[rows], radii, gaps.sum(axis=0), len(kept), ends


def _review(
    columns: Columns, ends: Floats, gaps: Ints, n: int, complete: int, nan_policy: NanPolicy
) -> int:
    """Apply the rules for tables to the chunks' summaries. Returns the rows to use."""
    low, high = np.fmin.reduce(ends, axis=0), np.fmax.reduce(ends, axis=0)
    if (infinite := np.isinf(ends).any(axis=0)).any():
        raise ValueError(f"data must be finite, but is infinite in {columns.describe(infinite)}")
    screening.warn_of_codes(ends, low, high, columns, "the range of the chunks of data")
    if gaps.any() and nan_policy == "raise":
        refuse_gaps(gaps, columns, "data")
    require_nonnegative(Table(ends.astype(np.float64), columns))
    if gaps.any():
        message = dropped_rows(n - complete, n, gaps, columns, "data")
        if complete < 2:
            raise ValueError(message)
        warn(DataWarning, message)
    report_constant(low == high, columns, "data")
    return complete


def _angles(block: Any, rows: Ints, radii: Floats, alpha: float) -> Floats:
    return native.unit_angles(as_floats(block, "data"), alpha, rows, radii, Execution(1))


def chunked_pairwise(
    left: Table, right: Table | None, quantile: float, runs: int, nan_policy: NanPolicy
) -> tuple[Floats, Ints, Ints]:
    """Regroup the tables into blocks of whole columns, and make a task of each two blocks."""
    dask = _checks.optional("dask", "dask")
    xs = _column_blocks(left, nan_policy, "data")
    ys = xs if right is None else _column_blocks(right, nan_policy, "other")
    tasks = {
        (i, j): dask.delayed(_pair)(x, None if x is y else y, quantile, runs)
        for i, x in enumerate(xs)
        for j, y in enumerate(ys)
        if right is not None or i <= j
    }
    parts, doubts = dask.compute(tasks, [block[1] for block in (xs if right is None else xs + ys)])
    for doubt in itertools.chain(*doubts):
        warn(type(doubt), str(doubt))
    matrix, exceedances, rows = (
        np.block(
            [
                [
                    parts[i, j][kind] if (i, j) in parts else parts[j, i][kind].T
                    for j in range(len(ys))
                ]
                for i in range(len(xs))
            ]
        )
        for kind in range(3)
    )
    return matrix, exceedances, rows


def _column_blocks(table: Table, nan_policy: NanPolicy, argument: str) -> list[Any]:
    dask, dask_array = _checks.optional("dask", "dask"), _checks.optional("dask.array", "dask")
    n, d = table.values.shape
    width = max(1, min(_BLOCK_BYTES // (8 * n), max(16, -(-d // 8))))
    blocks = dask_array.asarray(table.values).rechunk({0: -1, 1: width}).to_delayed().ravel()
    names = [table.columns.subset(np.arange(j, min(j + width, d))) for j in range(0, d, width)]
    return [dask.delayed(_check)(*pair, nan_policy, argument) for pair in zip(blocks, names)]


def _check(
    block: Any, columns: Columns, nan_policy: NanPolicy, argument: str
) -> tuple[Table, list[TPDMWarning]]:
    with collecting() as doubts:
        return checked(Table(block, columns), nan_policy, argument), doubts


def _pair(x: Any, y: Any, quantile: float, runs: int) -> tuple[Floats, Ints, Ints]:
    return pair_block(x[0], None if y is None else y[0], quantile, runs, Execution(1))
