"""The pairwise kernel on blocks of whole columns, in memory or as a task."""

import numpy as np

from tpdm._core import native
from tpdm._input.table import Table, require_nonnegative, scan
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints, NanPolicy
from tpdm._warnings import DataWarning, warn


def checked(table: Table, nan_policy: NanPolicy, argument: str) -> Table:
    table = scan(table, nan_policy, argument, keep_gaps=True, constant="raise")
    sample = np.sort(table.values[:: max(1, len(table.values) // 200)], axis=0)
    sizes = (sample == sample).sum(axis=0)
    high = sample[(0.9 * sizes).astype(int), np.arange(len(sizes))]
    if (odd := (high > 0) & (20 * high < np.fmax.reduce(high))).any():
        warn(
            DataWarning,
            f"{argument} is on a far smaller scale in {table.columns.describe(odd)} than in the "
            "others, but this estimator needs standardised margins; see tpdm.margins.fit",
        )
    return require_nonnegative(table, argument)


def pair_block(
    left: Table, right: Table | None, quantile: float, runs: int, execution: Execution
) -> tuple[Floats, Ints, Ints]:
    """Entries, exceedances and common rows for all pairs of two sets of columns."""
    x, y = left.values, None if right is None else right.values
    top = max(table.ranges.high.max() for table in (left, right or left))
    if not 1e-100 < top < 1e100:  # The core squares the values. A power of two keeps ties.
        shift = -np.frexp(top)[1]
        x, y = np.ldexp(x, shift), None if y is None else np.ldexp(y, shift)
    return native.pairwise_tpdm(x, y, quantile, runs, execution)
