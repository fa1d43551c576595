"""What all result objects share: they are frozen and print a short summary."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import numpy as np

T = TypeVar("T")


class Result:
    """Base class of results."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)

    def _summary(self) -> dict[str, object]:
        """The lines to print; those that are None are left out."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __repr__(self) -> str:
        lines = {name: value for name, value in self._summary().items() if value is not None}
        width = max(map(len, lines))
        body = (f"  {name:<{width}}  {brief(value)}" for name, value in lines.items())
        return "\n".join([type(self).__name__, *body])


@dataclass_transform(frozen_default=True, eq_default=False)
def result(cls: type[T]) -> type[T]:
    """Make a subclass of `Result` a frozen dataclass."""
    return dataclass(frozen=True, eq=False, repr=False)(cls)


def brief(value: Any) -> str:
    """A value in a few dozen characters."""
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return " x ".join(map(str, value.shape)) + " array" if value.ndim else brief(value.item())
    if isinstance(value, np.ndarray | tuple | list):
        return listing(map(brief, value[:6]), len(value))
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def listing(items: Iterable[str], total: int) -> str:
    """The first few items of a list, and how many more there are."""
    shown = list(items)
    return ", ".join(shown) + (f" and {total - len(shown)} more" if total > len(shown) else "")
