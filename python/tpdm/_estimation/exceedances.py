"""Find the rows of a table whose norm exceeds the radial threshold."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm._core import native
from tpdm._input import screening
from tpdm._input.frames import library
from tpdm._input.table import Table, open_table, report_constant, require_nonnegative, scan
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints, NanPolicy, TableLike
from tpdm._warnings import DataWarning, warn

#: Radii this close to the threshold are ties, whatever rounding did to them.
TIE = 1 + 1e-13


@dataclass(frozen=True)
class ThresholdRank:
    """The threshold lies `weight` of the way from the `rank`-th largest radius to the next up."""

    n: int
    rank: int
    weight: float

    @classmethod
    def choose(cls, n: int, quantile: float, k: int | None) -> "Cut":
        if k is not None:
            if _checks.integer(k, "k") >= n:
                raise ValueError(f"k must be below the number of rows, {n}; got {k}")
            return cls(n, int(k) + 1, 0.0)
        position = _checks.fraction(quantile, "quantile") * (n - 1)
        below = min(math.floor(position * (1 + 1e-15)), n - 2)
        return cls(n, n - below, max(position - below, 0.0))

    def apply(self, radii: Floats) -> tuple[float, float]:
        """The threshold, and the radius that an exceedance must pass, from the largest radii."""
        low, high = np.sort(radii)[-self.rank :][:2]
        if not np.isfinite(radii).all():
            raise ValueError("the norms of data overflow; divide it by a constant, or raise alpha")
        count = np.count_nonzero(radii > low * TIE)
        if count < 2:
            raise ValueError(
                f"too few exceedances: {count} of the {self.n} rows lie above the radial "
                f"threshold {low:g}; lower quantile, raise k, or use more data"
            )
        if count < 10:
            warn(DataWarning, f"only {count} exceedances support this; lower quantile or raise k")
        elif count < 0.8 * (self.rank - 1):
            warn(
                DataWarning,
                f"ties at the radial threshold {low:g} leave {count} exceedances instead of "
                f"{self.rank - 1}; change quantile or k",
            )
        return float(low + self.weight * (high - low)), float(low * TIE)


@dataclass(frozen=True, eq=False)
class Exceedances:
    table: Table
    n: int
    threshold: float
    rows: Ints
    radii: Floats
    #: (x / radius) ** (alpha / 2), a unit vector for each exceedance x.
    angles: Floats


def find_exceedances(
    data: TableLike,
    alpha: float,
    quantile: float,
    k: int | None,
    nan_policy: NanPolicy,
    execution: Execution,
) -> Exceedances:
    """One pass over the table checks it and finds its largest rows. Nothing is copied."""
    _checks.choice(nan_policy, "nan_policy", ("raise", "omit"))
    table = open_table(data)
    if library(table.values) == "dask":
        from tpdm._estimation.chunked import chunked_exceedances

        return chunked_exceedances(table, alpha, quantile, k, nan_policy)
    cut = ThresholdRank.choose(len(table.values), quantile, k)
    valid, rows, radii = native.largest_rows(table.values, alpha, cut.rank, execution)
    if not valid:
        table = require_nonnegative(scan(table, nan_policy))
        return find_exceedances(table, alpha, quantile, k, nan_policy, execution)
    if table is not data:
        _screen(table, rows[np.argsort(radii)[-64:]])
    threshold, bar = cut.apply(radii)
    rows, radii = rows[radii > bar], radii[radii > bar]
    angles = native.unit_angles(table.values, alpha, rows, radii, execution)
    return Exceedances(table, cut.n, threshold, rows, radii, angles)


def _screen(table: Table, largest: Ints) -> None:
    """Look for codes and constant columns where they must show, without another pass."""
    values: Any = table.values
    sample = values[np.union1d(largest, np.linspace(0, len(values) - 1, 32).astype(int))]
    high = sample.max(axis=0)
    screening.warn_of_codes(values, high[None], table.columns, "data")
    constant = sample.min(axis=0) == high
    constant[constant] = [(values[:, j] == high[j]).all() for j in np.flatnonzero(constant)]
    report_constant(constant, table.columns, "data")
