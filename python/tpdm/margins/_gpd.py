"""Margins that are empirical up to a threshold and generalised Pareto above it."""

from typing import ClassVar

import numpy as np

from tpdm._core import native
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm._result import result
from tpdm._types import Floats, Ints
from tpdm._warnings import DataWarning, warn
from tpdm.margins._base import MarginOptions
from tpdm.margins._rank import EmpiricalMargins, sorted_sample

_FEWEST = 5


@result
class GPDMargins(EmpiricalMargins, names=("gpd",)):
    """Empirical margins with generalised Pareto tails (Kiriliouk and Zhou 2022, section 4.2).

    Attributes
    ----------
    quantile : float
        The quantile at which the tails start.
    threshold, scale, shape : ndarray
        For each column, u, sigma and gamma.
    n_exceedances : ndarray
        The values strictly above each threshold.
    """

    quantile: float
    threshold: Floats
    scale: Floats
    shape: Floats
    n_exceedances: Ints
    method: ClassVar[str] = "gpd"

    @property
    def endpoint(self) -> Floats:
        """The upper end point of each column; infinite unless the shape is negative."""
        with np.errstate(divide="ignore"):
            return np.asarray(
                self.threshold + self.scale / np.where(self.shape < 0, -self.shape, 0)
            )

    @classmethod
    def fitted(cls, table: Table, options: MarginOptions, execution: Execution) -> "GPDMargins":
        return fit_gpd(table, options.quantile, options.common_alpha, execution)

    def rate_at(self, values: Floats, columns: Ints) -> Floats:
        rates = np.empty(values.shape[::-1])
        with np.errstate(divide="ignore"):
            for rate, x, j in zip(rates, np.ascontiguousarray(values.T), columns):
                tail, n, shape = x > self.threshold[j], self._sizes[j], self.shape[j]
                if not tail.all():
                    rate[:] = np.log(n / self._count(x, j))
                excess = (x[tail] - self.threshold[j]) / self.scale[j]
                hazard = np.log1p(np.maximum(shape * excess, -1)) / shape if shape else excess
                rate[tail] = -np.log1p(-self.n_exceedances[j] / n * np.exp(-hazard))
        return rates.T

    def level_at(self, rates: Floats, columns: Ints) -> Floats:
        levels = np.empty(rates.shape[::-1])
        with np.errstate(divide="ignore", over="ignore"):
            for level, rate, j in zip(levels, np.ascontiguousarray(rates.T), columns):
                n, k, shape = self._sizes[j], self.n_exceedances[j], self.shape[j]
                above = -n * np.expm1(-rate)  # The expected number of larger values.
                tail = ~(above > k - 1e-7)
                place = np.where(tail, 0, n - 1 - (above + 1e-7) // 1).astype(np.intp)
                level[:] = self._ordered[j].take(place, mode="clip")
                hazard = np.log(k / above[tail])
                excess = np.expm1(shape * hazard) / shape if shape else hazard
                level[tail] = self.threshold[j] + self.scale[j] * excess
        return levels.T

    def refit(self, table: Table, execution: Execution) -> "GPDMargins":
        return fit_gpd(table, self.quantile, self.alpha, execution)

    def tail_indices(self) -> Floats:
        return np.asarray(1 / np.maximum(self.shape, 1e-300))


def fit_gpd(table: Table, quantile: float, alpha: float, execution: Execution) -> GPDMargins:
    ordered, sizes = sorted_sample(table)
    rows, position = np.arange(len(sizes)), quantile * (sizes - 1)
    below = np.minimum((position * (1 + 1e-15)).astype(int), sizes - 1)
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, sizes - 1)]
    threshold = low + np.maximum(position - below, 0) * (high - low)
    above = ordered > threshold[:, None]
    counts = above.sum(axis=1)
    if (few := counts < _FEWEST).any():
        raise ValueError(
            f"too few exceedances for a GPD in {table.columns.describe(few, counts)}: it needs "
            f"{_FEWEST} above the {quantile:g} quantile. Lower that quantile, or use rank margins"
        )
    if (few := counts < 15).any():
        warn(
            DataWarning,
            f"few exceedances support the GPD in {table.columns.describe(few, counts)}; "
            "lower the quantile of the margins",
        )
    excesses = ordered[above] - np.repeat(threshold, counts)
    shape, scale = native.fit_pareto(excesses, np.cumsum([0, *counts]), execution)
    # Without a maximum above -1 the fit is the uniform law. Its likelihood would put the end
    # point on the largest value, which then maps to infinity: take the unbiased end point.
    scale[shape == -1] *= 1 + 1 / counts[shape == -1]
    if (short := shape < -0.5).any():
        warn(
            DataWarning,
            f"the GPD shape is below -0.5 in {table.columns.describe(short, shape.round(2))}, "
            "where maximum likelihood is unreliable and the end point is close to the largest "
            "value; check for a cap in the data, or lower the quantile of the margins",
        )
    return GPDMargins(
        alpha, table.columns, ordered, sizes, quantile, threshold, scale, shape, counts
    )
