"""What every kind of margins can do."""

from typing import ClassVar, Self

import numpy as np

from tpdm._input.columns import Columns
from tpdm._input.frames import relabel
from tpdm._input.table import Table, read_points, require_nonnegative
from tpdm._parallel import Execution
from tpdm._result import Result, result
from tpdm._types import Floats, Ints, Labels, TableLike
from tpdm._warnings import ExtrapolationWarning, warn


@result
class Margins(Result):
    """Fitted marginal distributions, from `tpdm.margins.fit`.

    Attributes
    ----------
    alpha : float
        The tail index of the transformed data.
    method : str
        The kind of margins.
    """

    alpha: float
    _columns: Columns
    method: ClassVar[str]

    @property
    def labels(self) -> Labels:
        """The names of the columns."""
        return self._columns.labels

    def transform(self, data: TableLike) -> Floats:
        """Map a table, or one vector, from the data's units to the common scale.

        Labelled columns are matched by name. Gaps stay NaN.
        """
        table, single = read_points(data, self._columns, "data")
        self._check_levels(table.values, np.arange(self._columns.count))
        return self._shaped(self._forward(table.values), table, single)

    def inverse_transform(self, data: TableLike) -> Floats:
        """Map a table, or one vector, from the common scale to the data's units."""
        table, single = read_points(data, self._columns, "data")
        with np.errstate(divide="ignore", over="ignore"):
            rates = require_nonnegative(table).values ** -self.alpha
        self._check_rates(rates)
        return self._shaped(self._level(rates, np.arange(self._columns.count)), table, single)

    @staticmethod
    def _shaped(values: Floats, table: Table, single: bool) -> Floats:
        return values.ravel() if single else relabel(values, table.columns, table.times)

    def _forward(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self._rate(values, np.arange(self._columns.count)) ** (-1 / self.alpha)

    # Subclasses work with the rate -log F(x), which is z ** -alpha on the common scale and keeps
    # its precision in the far tail. Arrays have one column for each entry of `columns`.

    def _rate(self, values: Floats, columns: Ints) -> Floats:
        raise NotImplementedError

    def _level(self, rates: Floats, columns: Ints) -> Floats:
        raise NotImplementedError

    def _refit(self, table: Table, execution: Execution) -> "Margins":
        """The same kind of margins, fitted to a resample."""
        raise NotImplementedError

    def _tail_indices(self) -> Floats:
        """The tail index of each column in the data's units; infinite for a light tail."""
        raise NotImplementedError

    def _check_levels(self, levels: Floats, columns: Ints) -> None:
        """Warn of, or refuse, levels that the margins cannot reach."""
        highest = np.fmax.reduce(levels, axis=0, initial=-np.inf)
        if (beyond := self._rate(highest[None], columns)[0] == 0).any():
            warn(
                ExtrapolationWarning,
                "a level lies at or beyond the upper end point of "
                f"{self._columns.describe(columns[beyond])}, and cannot be exceeded there",
            )

    def _check_rates(self, rates: Floats) -> None:
        """Refuse values on the common scale that have no inverse."""

    def _without_sample(self) -> Self:
        """A copy that is cheap to store, which `_with_sample` makes whole again."""
        return self

    def _with_sample(self, values: Floats) -> Self:
        return self

    def _summary(self) -> dict[str, object]:
        return {"columns": self.labels or self._columns.count, **super()._summary()}
