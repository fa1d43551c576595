"""Margins from ranks, and the sorted sample that they share with GPD margins."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from tpdm import _checks
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm._result import result
from tpdm._types import Bools, Floats, Ints
from tpdm._warnings import DataWarning, warn
from tpdm.margins._base import MarginOptions, Margins


def sort_columns(values: Floats) -> Floats:
    """One sorted row for each column, with its gaps at the end."""
    ordered = np.array(values.T, order="C")
    ordered.sort(axis=1)
    return ordered


def above_quantile(table: Table, quantile: float) -> Bools:
    """Which cells lie strictly above a quantile of their own column."""
    above = table.values > np.quantile(table.values, _checks.fraction(quantile, "quantile"), axis=0)
    if (none := ~above.any(axis=0)).any():
        raise ValueError(
            f"too few exceedances: nothing lies above the {quantile:g} quantile in "
            f"{table.columns.describe(none)}; lower quantile"
        )
    return np.asarray(above)


def joint_share(above: Bools) -> Floats:
    """Empirical chi: the joint exceedances of each pair over the mean of their own."""
    cells = above.astype(np.float64)
    counts = cells.sum(axis=0)
    return np.asarray(cells.T @ cells / np.maximum(np.add.outer(counts, counts) / 2, 1))


def sorted_sample(table: Table) -> tuple[Floats, Ints]:
    """The sorted columns and the number of values in each."""
    ordered = sort_columns(table.values)
    sizes = ordered.shape[1] - np.isnan(ordered).sum(axis=1)
    shares = (ordered == ordered[:, :1]).sum(axis=1) / sizes
    if (flat := shares > 0.8).any():
        details = [f"{share:.0%} at {low:g}" for share, low in zip(shares, ordered[:, 0])]
        warn(
            DataWarning,
            f"data is mostly one lowest value in {table.columns.describe(flat, details)}. These "
            "ties get a high rank, which overstates dependence; drop such columns or dry rows",
        )
    return ordered, sizes


@result
class EmpiricalMargins(Margins):
    """Margins that keep the sample."""

    _ordered: Floats
    _sizes: Ints

    def _count(self, values: Floats, column: int, *, midway: bool = False) -> Floats:
        """How many of a column's sample are at most each value; ties count half if `midway`."""
        sample = self.observed(column)
        order = np.argsort(values)  # Searches in order are several times quicker.
        counts, queries = np.empty(len(values)), values[order]
        counts[order] = sample.searchsorted(queries, "right")
        if midway:
            counts[order] = (counts[order] + sample.searchsorted(queries, "left")) / 2
        return np.where(np.isnan(values), np.nan, counts)

    def observed(self, column: int) -> Floats:
        # The values of a column, in rising order.
        return np.asarray(self._ordered[column, : self._sizes[column]])

    def without_sample(self) -> Self:
        return replace(self, _ordered=np.empty((0, 0)))

    def with_sample(self, values: Callable[[], Floats]) -> Self:
        return replace(self, _ordered=sort_columns(values()))


@result
class RankMargins(EmpiricalMargins, names=("rank",)):
    """Ranks, with ties averaged, divided by n + 1. They cannot go beyond the observed range."""

    method: ClassVar[str] = "rank"
    extrapolates: ClassVar[bool] = False

    @classmethod
    def fitted(cls, table: Table, options: MarginOptions, execution: Execution) -> "RankMargins":
        return cls(options.common_alpha, table.columns, *sorted_sample(table))

    def rate_at(self, values: Floats, columns: Ints) -> Floats:
        ranks = [self._count(x, j, midway=True) + 0.5 for x, j in zip(values.T, columns)]
        return np.asarray(-np.log(np.array(ranks).T / (self._sizes[columns] + 1)))

    def level_at(self, rates: Floats, columns: Ints) -> Floats:
        levels = [
            np.interp(np.exp(-rate) * (n + 1), np.arange(1, n + 1), self._ordered[j, :n])
            for rate, j, n in zip(rates.T, columns, self._sizes[columns])
        ]
        return np.array(levels).T

    def refit(self, table: Table, execution: Execution) -> "RankMargins":
        return RankMargins(self.alpha, table.columns, *sorted_sample(table))

    def tail_indices(self) -> Floats:
        self.require_extrapolation("the whole tail matters here")
        return super().tail_indices()

    def check_levels(self, levels: Floats, columns: Ints) -> None:
        highest = self._ordered[columns, self._sizes[columns] - 1]
        if (beyond := (levels > highest).any(axis=0)).any():
            self.require_extrapolation(
                f"a level is above all data in {self.columns.describe(columns[beyond])}"
            )

    def check_rates(self, rates: Floats) -> None:
        if (beyond := (rates < np.log1p(1 / self._sizes) * (1 - 1e-9)).any(axis=0)).any():
            self.require_extrapolation(
                f"a value is above all ranks in {self.columns.describe(beyond)}"
            )

    def check_covers(self, highest: Floats) -> None:
        self.check_levels(highest[None], self.columns.everyone)
