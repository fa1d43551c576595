"""The events behind the aggregate regions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._types import Floats
from tpdm.regions._event import Event


@dataclass(frozen=True, eq=False, kw_only=True)
class _Compiled(Event):
    """A statistic whose scales the core computes. `weights` has a row for each sum."""

    kind: Literal["min", "max", "product"]
    weights: Floats

    def scales(self, models: Floats, exponent: float, alpha: float, execution: Execution) -> Floats:
        used = models if len(self.columns) == models.shape[1] else models[:, self.columns]
        order = np.argsort(self.columns) if used is models else slice(None)
        return native.aggregate_scale(
            used, self.weights[:, order], self.kind, exponent, alpha, execution
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class LargestSum(_Compiled):
    kind: Literal["max"] = "max"

    def statistic(self, values: Floats) -> Floats:
        return np.asarray((values[:, self.columns] @ self.weights.T).max(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallestSum(_Compiled):
    kind: Literal["min"] = "min"

    @property
    def fewest_large(self) -> int:
        alone = (self.weights > 0).all(axis=0).any()  # One variable is in every sum.
        return 1 if alone else len(self.columns) // 2 + 1

    def statistic(self, values: Floats) -> Floats:
        return np.asarray((values[:, self.columns] @ self.weights.T).min(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Product(_Compiled):
    kind: Literal["product"] = "product"

    @property
    def fewest_large(self) -> int:
        return len(self.columns)

    def statistic(self, values: Floats) -> Floats:
        values = values[:, self.columns]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where((values > 0).all(axis=1), values.prod(axis=1), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Function(Event):
    function: Callable[[Floats], Floats]
    increasing: ClassVar[bool] = False

    def statistic(self, values: Floats) -> Floats:
        return self.function(values[:, self.columns])
