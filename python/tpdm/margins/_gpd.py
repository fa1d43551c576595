"""Margins that are empirical up to a threshold and generalised Pareto above it."""

from dataclasses import replace
from typing import ClassVar, TypedDict

import numpy as np

from tpdm._core import native
from tpdm._input.columns import Columns
from tpdm._input.table import Table
from tpdm._parallel import Execution
from tpdm._result import result
from tpdm._types import Bools, Floats, Ints
from tpdm._warnings import DataWarning, warn
from tpdm.margins._base import MarginOptions
from tpdm.margins._rank import EmpiricalMargins, SortedSample, sorted_sample

_FEWEST = 5
#: Stands in for a shape of 0, where the formulas have a limit that this meets to all digits.
_NEARLY_ZERO = 1e-100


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
    resolution : ndarray
        The step to which each tail is rounded, or 0. Such a tail is fitted to the intervals that
        the values stand for, and describes the quantity before rounding.
    """

    quantile: float
    threshold: Floats
    scale: Floats
    shape: Floats
    n_exceedances: Ints
    resolution: Floats
    #: The chance of exceeding each threshold, and the resolution that was asked for.
    _share: Floats
    _requested: Floats
    #: The columns whose ties share their ranks.
    _tied: Bools
    method: ClassVar[str] = "gpd"

    @property
    def endpoint(self) -> Floats:
        """The upper end point of each column; infinite unless the shape is negative."""
        with np.errstate(divide="ignore"):
            return np.asarray(
                self.threshold + self.scale / np.where(self.shape < 0, -self.shape, 0)
            )

    @property
    def rounding(self) -> Floats:
        return self.resolution

    @classmethod
    def fitted(cls, table: Table, options: MarginOptions, execution: Execution) -> "GPDMargins":
        sample, given = sorted_sample(table), options.resolution
        requested = np.full(table.columns.count, np.nan) if given is None else given
        tails = fit_tails(
            sample,
            table.columns,
            quantile=options.quantile,
            resolution=requested,
            execution=execution,
        )
        return cls(
            alpha=options.common_alpha,
            columns=table.columns,
            quantile=options.quantile,
            _sample=sample.by_column,
            _requested=requested,
            _tied=(requested != 0) & [(x[1:] == x[:-1]).any() for x in sample.by_column],
            **tails,
        )

    def refit(self, table: Table, execution: Execution) -> "GPDMargins":
        # Repeated rows must not pass for rounding.
        resolution = np.where(self.resolution > 0, self._requested, 0)
        sample = sorted_sample(table)
        tails = fit_tails(
            sample,
            table.columns,
            quantile=self.quantile,
            resolution=resolution,
            execution=execution,
        )
        return replace(self, _sample=sample.by_column, **tails)

    def rate_at(self, values: Floats, columns: Ints) -> Floats:
        return self._rates(values, columns, midway=False)

    def standardise(self, values: Floats, columns: Ints) -> Floats:
        # If ties all took their top rank, one column could fill the radial exceedances.
        with np.errstate(divide="ignore"):
            return self._rates(values, columns, midway=True) ** (-1 / self.alpha)

    def _rates(self, values: Floats, columns: Ints, *, midway: bool) -> Floats:
        tail = values > self.threshold[columns]
        rates = np.empty(values.shape[::-1]).T
        with np.errstate(divide="ignore"):
            for place in np.flatnonzero(~tail.all(axis=0)):
                j, x = columns[place], values[:, place]
                sample = self._sample[j]
                ranks = self._ranks(x, j, midway=False)
                if midway and self._tied[j]:
                    ranks = np.minimum(ranks, self._ranks(x, j, midway=True) + 0.5)
                rates[:, place] = np.maximum(
                    np.log(len(sample) / ranks), -np.log1p(-self._share[j])
                )
            owners = np.broadcast_to(columns, values.shape)[tail]
            survival = self._survival(values[tail] - self.threshold[owners], owners)
            rates[tail] = -np.log1p(-self._share[owners] * survival)
        return rates

    def level_at(self, rates: Floats, columns: Ints) -> Floats:
        chances = -np.expm1(-rates)
        tail = ~(chances > self._share[columns] * (1 - 1e-9))
        levels = np.empty(rates.shape[::-1]).T
        for place in np.flatnonzero(~tail.all(axis=0)):
            sample = self._sample[columns[place]]
            above = np.where(tail[:, place], 0, len(sample) * chances[:, place] + 1e-7).astype(
                np.intp
            )
            levels[:, place] = sample.take(len(sample) - 1 - above, mode="clip")
        owners = np.broadcast_to(columns, rates.shape)[tail]
        with np.errstate(divide="ignore", over="ignore"):
            hazards = np.log(self._share[owners] / chances[tail])
            levels[tail] = self.threshold[owners] + self._excess(hazards, owners)
        return levels

    def _survival(self, excesses: Floats, owners: Ints) -> Floats:
        """The chance that an excess of each owner column passes these."""
        return np.exp(-pareto_hazard(excesses, self.shape[owners], self.scale[owners]))

    def _excess(self, hazards: Floats, owners: Ints) -> Floats:
        return pareto_excess(hazards, self.shape[owners], self.scale[owners])

    def tail_indices(self) -> Floats:
        return np.asarray(1 / np.maximum(self.shape, 1e-300))

    def _summary(self) -> dict[str, object]:
        return {
            **super()._summary(),
            "resolution": self.resolution if self.resolution.any() else None,
        }


def pareto_hazard(excesses: Floats, shape: Floats, scale: Floats) -> Floats:
    """Minus the log of the chance to pass an excess."""
    shape = np.where(shape == 0, _NEARLY_ZERO, shape)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.log1p(np.maximum(shape * (excesses / scale), -1)) / shape)


def pareto_excess(hazards: Floats, shape: Floats, scale: Floats) -> Floats:
    shape = np.where(shape == 0, _NEARLY_ZERO, shape)
    with np.errstate(over="ignore"):
        return np.asarray(scale * (np.expm1(shape * hazards) / shape))


class Tails(TypedDict):
    threshold: Floats
    scale: Floats
    shape: Floats
    n_exceedances: Ints
    resolution: Floats
    _share: Floats


def fit_tails(
    sample: SortedSample,
    columns: Columns,
    *,
    quantile: float,
    resolution: Floats,
    execution: Execution,
    weights: Floats | None = None,
) -> Tails:
    """`weights` says how often a resample has each of the sorted values."""
    found = native.fit_tails(*sample, weights, quantile, resolution, execution)
    threshold, scale, shape, above, weight, step = found.T.copy()
    counts = above.astype(int)
    if (few := counts < _FEWEST).any():
        raise ValueError(
            f"too few exceedances for a GPD in {columns.describe(few, counts)}: it needs "
            f"{_FEWEST} above the {quantile:g} quantile. Lower that quantile, or use rank margins"
        )
    if (few := counts < 3 * _FEWEST).any():
        warn(
            DataWarning,
            f"few exceedances support the GPD in {columns.describe(few, counts)}; "
            "lower the quantile of the margins",
        )
    if (short := shape < -0.5).any():
        warn(
            DataWarning,
            f"the GPD shape is below -0.5 in {columns.describe(short, shape.round(2))}, "
            "where maximum likelihood is unreliable and the end point is close to the largest "
            "value; check for a cap in the data, or lower the quantile of the margins",
        )
    totals = sample.sizes if weights is None else weights.sum(axis=1)
    if (thin := (step == 0) & (weight < 0.4 * (1 - quantile) * totals)).any():
        warn(
            DataWarning,
            "ties at the threshold leave few exceedances in "
            f"{columns.describe(thin, counts)}, whose "
            "share of the TPDM is then too small; set the quantile of the margins above the ties",
        )
    return Tails(
        threshold=threshold,
        scale=scale,
        shape=shape,
        n_exceedances=counts,
        resolution=step,
        _share=weight / totals,
    )
