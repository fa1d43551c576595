"""Lower tails: the model works with upper ones, so those columns are negated on the way in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from tpdm import _checks
from tpdm._grid import grid_of
from tpdm._input.columns import Columns, split_mapping
from tpdm._input.table import Ranges, Table
from tpdm._storage.objects import stored
from tpdm._types import Floats, Ints
from tpdm.margins import Margins
from tpdm.margins._oriented import OrientedMargins
from tpdm.regions._event import Tails

Tail: TypeAlias = Literal["upper", "lower", "both"] | Mapping[Any, Literal["upper", "lower"]]


@stored("Orientation")
@dataclass(frozen=True, eq=False)
class Orientation:
    #: The user's columns.
    columns: Columns
    tails: Tails

    @classmethod
    def read(cls, tail: Tail, columns: Columns) -> "Orientation":
        """A mapping names columns, or on a grid also the variables of a Dataset. Others are
        upper."""
        lower = np.zeros(columns.count, dtype=bool)
        keys, sides = split_mapping(tail)
        if keys is None:
            _checks.choice(tail, "tail", ("upper", "lower", "both"))
            return cls(columns, Tails(lower | (tail == "lower"), tail == "both"))
        for key, side in zip(keys, sides):
            lower[_named(key, columns)] = (
                _checks.choice(side, f"tail[{key!r}]", ("upper", "lower")) == "lower"
            )
        return cls(columns, Tails(lower))

    @property
    def plain(self) -> bool:
        return not (self.tails.both or self.tails.lower.any())

    @property
    def sources(self) -> Ints:
        """The user's column behind each of the model's variables."""
        return np.tile(self.columns.everyone, 1 + self.tails.both)

    @property
    def signs(self) -> Floats:
        signs = np.where(self.tails.lower, -1.0, 1.0)
        return np.append(signs, -signs) if self.tails.both else signs

    def table(self, table: Table) -> Table:
        if self.plain:
            return table
        columns, signs = table.columns, self.signs
        if self.tails.both:
            keys = [columns.key(j) for j in columns.everyone]
            columns = Columns(2 * len(keys), (*keys, *((key, "lower") for key in keys)))
        low, high, gaps = (part[self.sources] for part in table.ranges)
        ranges = Ranges(np.where(signs > 0, low, -high), np.where(signs > 0, high, -low), gaps)
        values = table.values[:, self.sources] * signs.astype(table.values.dtype)
        return replace(table, values=values, columns=columns, known_ranges=ranges)

    def margins(self, oriented: Margins) -> Margins:
        return (
            oriented
            if self.plain
            else OrientedMargins(oriented.alpha, self.columns, oriented, self.signs)
        )

    def one_of_both(self, values: Floats, centres: Floats, used: Ints) -> Floats:
        """From rows with both tails: the one that an event `used`, or else that is farther out."""
        d = self.columns.count
        lower = values[:, d:] + centres > values[:, :d] - centres
        lower[:, used % d] = used >= d
        return np.where(lower, -values[:, d:], values[:, :d])


def _named(key: Any, columns: Columns) -> Ints:
    grid = grid_of(columns.labels)
    if grid and len(grid.axes) > 1 and key in grid.axes.get("variable", ()):
        axis = list(grid.axes).index("variable")
        return np.flatnonzero(
            [isinstance(cell, tuple) and cell[axis] == key for cell in columns.labels or ()]
        )
    return columns.positions([key], "tail", by_label=True)
