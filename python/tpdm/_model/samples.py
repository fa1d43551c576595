"""Simulated rows as the user gets them: labelled, and with the signs of their own table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tpdm import _checks
from tpdm._input.frames import relabel
from tpdm._maxlinear import warn_if_inexact
from tpdm._model import caveats, conditional
from tpdm._model.inquiry import Inquiry
from tpdm._model.self_check import check_simulation
from tpdm._types import Floats
from tpdm._warnings import ExtrapolationWarning, warn
from tpdm.regions import Region


def sample_rows(
    inquiry: Inquiry,
    n: int,
    given: Region | Mapping[Any, float] | None,
    generator: np.random.Generator,
) -> Floats:
    state = inquiry.state
    orientation, used = state.orientation, np.empty(0, dtype=int)
    _checks.require_memory(3 * n * state.table.columns.count, f"{n} rows", "lower n")
    warn_if_inexact(state.factors.ensemble)
    if not state.margins.extrapolates:
        warn(
            ExtrapolationWarning,
            "rank margins cannot extrapolate, so simulated values stop at the largest "
            "observed ones; use GPD margins ('gpd') to go beyond",
        )
    if given is None:
        values = conditional.unconditional(state.primary, n, generator)
    elif isinstance(given, Mapping):
        if len(given) != 1:
            raise ValueError("given must be a region, or a mapping with one variable's value")
        [(key, value)] = given.items()
        used = orientation.columns.positions([key], "given", by_label=True)
        value = orientation.signs[used[0]] * _checks.number(value, "the given value")
        values = conditional.given_value(state.primary, int(used[0]), value, n, generator)
    else:
        event = caveats.single_event(state, given)
        check_simulation(inquiry, event)
        values, used = (
            conditional.conditional(state.primary, event, n, generator),
            event.columns,
        )
    if orientation.tails.both:
        centres = np.nanmedian(state.outcomes.values[:, : orientation.columns.count], axis=0)
        return relabel(orientation.one_of_both(values, centres, used), orientation.columns, None)
    return relabel(values * orientation.signs, orientation.columns, None)
