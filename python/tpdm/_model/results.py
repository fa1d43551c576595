"""The answers of a fitted model."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from tpdm import _checks
from tpdm._export import Arrays, Coordinates
from tpdm._result import Axes, Labelled, Rows, brief, result
from tpdm._types import Floats, Ints, Labels, PerLevel


class Interval(tuple[PerLevel, PerLevel]):
    """A pair (low, high) that says which uncertainty it holds.

    Attributes
    ----------
    level : float
        The share of the values that it covers.
    uncertainty : str
        What varies among those values.
    """

    level: float
    uncertainty: str

    def __new__(cls, ends: tuple[PerLevel, PerLevel], level: float, uncertainty: str) -> Self:
        self = super().__new__(cls, ends)
        self.level, self.uncertainty = level, uncertainty
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.level, self.uncertainty

    @property
    def low(self) -> PerLevel:
        """The lower end."""
        return self[0]

    @property
    def high(self) -> PerLevel:
        """The upper end."""
        return self[1]

    def __repr__(self) -> str:
        low, high = (", ".join(map(brief, np.ravel(end).tolist())) for end in self)
        return f"{low} to {high} ({100 * self.level:g}%; {self.uncertainty})"


@result
class Estimate(Labelled):
    """A level, shortfall or return period, with one value for each model or replicate.

    If several levels or probabilities were asked about, every number gains a last axis.

    Attributes
    ----------
    quantity : str
        What was asked.
    values : ndarray
        The answer of each model.
    empirical : float
        The answer of the empirical factor, as a benchmark.
    limit : float
        The answer without calibration. For a region that is simulated, it is only roughly so.
    direct : float or None
        The answer of a generalised Pareto tail fitted to the event's own statistic, such as its sum
        or its largest value. None if the rows are too few or too tied for one.
    answered_by : {"calibrated model", "direct tail", "limit model"}
        Where `estimate` comes from.
    simulation_error : float
        The standard error that simulation adds to `estimate`; 0 for a closed form.
    uncertainty : str
        What varies among the values.
    """

    quantity: str
    values: Floats
    empirical: PerLevel
    limit: PerLevel
    direct: PerLevel
    answered_by: str
    simulation_error: PerLevel
    uncertainty: str
    #: The names of the axes after the first, and their labels where there are some.
    _levels: Mapping[str, Any]

    @property
    def estimate(self) -> PerLevel:
        """The median of the values."""
        return plain(np.median(self.values, axis=0))

    def interval(self, level: float = 0.95) -> Interval:
        """The central share `level` of the values.

        Only after `TailModel.bootstrap` is this a confidence interval.

        Returns
        -------
        Interval
        """
        tail = (1 - _checks.fraction(level, "level")) / 2
        method: Any = "linear" if np.isfinite(self.values).all() else "inverted_cdf"
        low, high = np.quantile(self.values, [tail, 1 - tail], axis=0, method=method)
        return Interval((plain(low), plain(high)), level, self.uncertainty)

    def __float__(self) -> float:
        return float(self.estimate)

    def __format__(self, spec: str) -> str:
        if spec and np.ndim(self.estimate):
            raise TypeError("this answer has several levels; format one entry of its estimate")
        return format(self.estimate, spec) if spec else repr(self)

    @property
    def _is_confidence(self) -> bool:
        return self.uncertainty.startswith("sampling")

    def _numbers(self) -> dict[str, Any]:
        """Those with an entry for each level."""
        ends = ("low", "high") if self._is_confidence else ("spread_low", "spread_high")
        others = {
            name: getattr(self, name)
            for name in ("limit", "direct", "empirical", "simulation_error")
        }
        return {"estimate": self.estimate, **dict(zip(ends, self.interval())), **others}

    def _arrays(self) -> Arrays:
        axes, shape = tuple(self._levels), self.values.shape[1:]
        numbers = {
            name: (axes, np.broadcast_to(value, shape))
            for name, value in self._numbers().items()
            if value is not None
        }
        return {**numbers, "values": (("model", *axes), self.values)}

    def _coordinates(self) -> Coordinates:
        return self._levels

    def _summary(self) -> dict[str, object]:
        low, high = self.interval()
        varies = np.any(low != high)
        if self.values.ndim > 1:
            return self._table(varies=bool(varies))
        return {
            "of": self.quantity,
            "estimate": self.estimate,
            "answered by": self.answered_by,
            "95% confidence" if self._is_confidence else "model spread": (
                f"{brief(low)} to {brief(high)}"
                + ("" if self._is_confidence else " (not a confidence interval)")
                if varies
                else None
            ),
            "covering": self.uncertainty if self._is_confidence else None,
            "simulation error": self.simulation_error or None,
            "limit model": None if self.answered_by == "limit model" else self.limit,
            "direct tail": None if self.answered_by == "direct tail" else self.direct,
            "empirical factor": self.empirical,
        }

    def _table(self, *, varies: bool) -> dict[str, object]:
        """Every level that was asked about has its row."""
        shape, columns = self.values.shape[1:], dict[str, Any]()
        for (axis, labels), places in zip(self._levels.items(), np.indices(shape)):
            columns[axis] = (places if labels is None else np.asarray(labels)[places]).ravel()
        hidden = {"empirical", "n_observations", *([] if varies else ["spread_low", "spread_high"])}
        for name, value in self._numbers().items():
            if (
                value is not None
                and name not in hidden
                and (np.any(value) or name in ("estimate", "observed"))
            ):
                columns[name] = np.broadcast_to(value, shape).ravel()
        ends = "low, high" if self._is_confidence else "spread"
        return {
            "of": self.quantity,
            "answered by": self.answered_by,
            ends: f"95% of the values; {self.uncertainty}" if varies else None,
            "answers": Rows(columns),
        }


@result
class Probability(Estimate):
    """The probability of a region, for one observation. It has all that an `Estimate` has.

    Attributes
    ----------
    observed : int
        The rows of the data that lie in the region.
    n_observations : int
        The rows in which the event could have been seen: all, unless there are gaps. For a
        conditional probability, those in the given region.
    n_undecided : int
        The rows that their gaps leave open, and that `observed` therefore may miss.
    """

    observed: PerLevel
    n_observations: PerLevel
    n_undecided: PerLevel = 0

    def _numbers(self) -> dict[str, Any]:
        counts = {
            name: getattr(self, name) for name in ("observed", "n_observations", "n_undecided")
        }
        return {**super()._numbers(), **counts}

    def _summary(self) -> dict[str, object]:
        if self.values.ndim > 1:
            return {**super()._summary(), "rows": self.n_observations}
        frequency = brief(self.observed / np.maximum(self.n_observations, 1))
        observed = f"{brief(self.observed)} of {brief(self.n_observations)} rows ({frequency})"
        if np.any(self.n_undecided):
            observed += f"; gaps leave {brief(self.n_undecided)} undecided"
        return {**super()._summary(), "observed": observed}


@result
class Drivers(Labelled):
    """How likely each variable is to exceed its level, given an event.

    Attributes
    ----------
    chances : ndarray, d
        The conditional probabilities, over all models together.
    levels : ndarray, d
        The levels that they refer to.
    labels : tuple or None
        The names of the variables.
    simulation_error : ndarray, d
        Standard errors; 0 for a closed form.
    """

    _axes: ClassVar[Axes] = {
        "chances": ("variable",),
        "levels": ("variable",),
        "simulation_error": ("variable",),
    }

    chances: Floats
    levels: Floats
    labels: Labels
    simulation_error: Floats

    def _summary(self) -> dict[str, object]:
        names = self.labels or range(len(self.chances))
        top = np.argsort(-self.chances, kind="stable")
        lines: dict[str, object] = {
            str(names[j]): f"{self.chances[j]:.1%} above {self.levels[j]:.4g}" for j in top[:8]
        }
        return {**lines, "...": f"{len(top) - 8} more" if len(top) > 8 else None}


@result
class Storms(Labelled):
    """How an event clusters in time.

    Attributes
    ----------
    extremal_index : float
        Separate events over rows in the region: 1 without clustering, 0.5 if they last two rows.
    n_exceedances : int
        The rows that it was estimated from.
    run_length : int
        Rows in the region that are at most this far apart belong to one event.
    n_rows : int
        The rows that lie in the region itself.
    starts, times : ndarray
        The first row of each of their separate events, and its date if there are dates.
    """

    _axes: ClassVar[Axes] = {"starts": ("time",), "extremal_index": ()}

    extremal_index: float
    n_exceedances: int
    run_length: int
    n_rows: int
    starts: Ints
    times: NDArray[Any] | None

    @property
    def n_events(self) -> int:
        """The separate events that were observed."""
        return len(self.starts)

    def _summary(self) -> dict[str, object]:
        return {
            "extremal index": f"{self.extremal_index:.3g}, from {self.n_exceedances} rows",
            "observed": f"{self.n_rows} rows in {self.n_events} events",
            "run length": self.run_length,
        }


@result
class Contributions(Labelled):
    """Each variable's part in the expected shortfall of a weighted sum.

    Attributes
    ----------
    values : ndarray, d
        The mean of each weighted variable, given that the sum exceeds its level. They add up to
        `total`.
    total : float
        The expected shortfall.
    labels : tuple or None
        The names of the variables.
    """

    _axes: ClassVar[Axes] = {"values": ("variable",), "total": ()}

    values: Floats
    total: float
    labels: Labels


def plain(value: Any) -> PerLevel:
    """A Python number in place of a NumPy scalar."""
    return np.asarray(value).item() if np.ndim(value) == 0 else value
