"""When a fitted model must refuse a question, or warn about its answer."""

from typing import TYPE_CHECKING

import numpy as np

from tpdm._maxlinear import warn_if_inexact
from tpdm._types import Bools, Floats, Ints
from tpdm._warnings import DependenceWarning, ExtrapolationWarning, warn
from tpdm.margins import RankMargins, RawMargins
from tpdm.margins._rank import joint_share
from tpdm.regions._events import Box, Event, require_positive

if TYPE_CHECKING:
    from tpdm._model.tail_model import TailModel

#: Above this, the exponent measure and the probability part by over 5%.
_NOT_EXTREME = 0.1


def check_levels(model: "TailModel", event: Event) -> None:
    margins = model.margins
    if isinstance(margins, RawMargins):
        require_positive(event)
    if isinstance(event, Box):
        margins._check_levels(event.levels, event.columns)
    elif isinstance(margins, RankMargins):
        highest = event.statistic(model._table.values).max()
        if event.levels.max() > highest:
            raise margins._refusal("the level is above every observed value")


def check_found_levels(model: "TailModel", event: Event, levels: Floats, chances: Floats) -> None:
    """With rank margins, a search stops at the largest observation whether or not it is done."""
    if isinstance(model.margins, RankMargins):
        if chances.min() < 1 / len(model._table.values):
            raise model.margins._refusal("the probability is below one in the number of rows")
        check_levels(model, event.at(np.atleast_1d(levels) * (1 + 1e-9)))


def check_finite_mean(model: "TailModel", event: Event) -> None:
    indices = model.margins._tail_indices()
    if (heavy := event.columns[indices[event.columns] <= event.degree]).size:
        names = model._table.columns.describe(heavy, indices.round(3))
        raise ValueError(
            "the expected shortfall is infinite: it needs a tail index alpha above "
            f"{event.degree:g}, which fails in {names}"
        )


def check_probability(
    model: "TailModel", event: Event, chances: Floats, observed: Ints | None
) -> None:
    """`observed` is None when the levels in `event` are placeholders."""
    warn_if_inexact(model.ensemble)
    ordinary = chances.max() > _NOT_EXTREME
    if isinstance(event, Box) and observed is not None:
        scales = np.diag(model.tpdm.matrix)[event.columns]
        with np.errstate(invalid="ignore"):
            rates = scales * model.margins._rate(event.levels, event.columns)
        ordinary |= bool((rates.min(axis=1) > 2 * _NOT_EXTREME).any())
    if ordinary:
        warn(
            ExtrapolationWarning,
            "the region is not extreme, and the model is only meant for rare events; "
            "use the observed frequency",
        )
    if observed is not None and isinstance(event, Box) and len(event.idle) and not chances.all():
        warn(
            ExtrapolationWarning,
            "the model has no extremes confined to that subset, so the probability is 0; "
            "method='sparse' can estimate it",
        )
    _check_dependence(model, event)


def _check_dependence(model: "TailModel", event: Event) -> None:
    if isinstance(event, Box):
        needed = event.rank
    elif event.kind == "min":  # One variable in every sum could do it alone.
        needed = 1 if (event.weights > 0).all(axis=0).any() else len(event.columns) // 2 + 1
    else:
        needed = len(event.columns) if event.kind == "product" else 1
    if needed < 2 or model._recipe.method == "sparse" or model._recipe.shrinkage is not None:
        return
    parts = [np.intersect1d(group, event.columns) for group in model._law.groups]
    loose = [part[_fading(model._extremes[:, :, part])] for part in parts if len(part) > 1]
    found = np.concatenate([event.columns[:0], *loose])
    if len(event.columns) - len(found) < needed:
        warn(
            DependenceWarning,
            "the region needs variables to be large together, but the data look asymptotically "
            "independent: dependence on the others fades as the level rises in "
            f"{model._table.columns.describe(found)}. The probability may be far too high. See "
            "method='sparse', shrinkage='ledoit-wolf', and groups= with tpdm.cluster",
        )


def extremes(values: Floats) -> Bools:
    """Which cells lie above a moderate quantile of their column, and a ten times rarer one."""
    rare = np.clip(100 / len(values), 0.005, 0.02)
    return np.asarray(values > np.quantile(values, [1 - 10 * rare, 1 - rare], axis=0)[:, None])


def _fading(above: Bools) -> Bools:
    """The variables whose median chi with the others falls by over half, to below 0.25."""
    others = ~np.eye(above.shape[2], dtype=bool)
    medians = [
        np.median(joint_share(cells)[others].reshape(len(others), -1), axis=1) for cells in above
    ]
    noise = np.sqrt(medians[0] / np.maximum(above[1].sum(axis=0), 1))
    return np.asarray(
        medians[1] < np.minimum(0.5 * medians[0], medians[0] - 2 * noise).clip(max=0.25)
    )
