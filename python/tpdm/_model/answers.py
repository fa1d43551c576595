"""From the replies to a question to a checked result."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tpdm import _checks
from tpdm._model import caveats
from tpdm._model.families import Ask, Family
from tpdm._model.inquiry import Inquiry, Reply
from tpdm._model.panels import Models, spread_among
from tpdm._model.results import Estimate, Probability, plain
from tpdm._model.self_check import check_against_counts
from tpdm._model.solvers import Answers
from tpdm._result import brief
from tpdm._types import Floats
from tpdm.regions._event import Event


def probability_of(inquiry: Inquiry, events: list[Event], quantity: str) -> Probability:
    """The levels of all the events, one after another, make the last axis of the answer."""
    state, replies, counts = inquiry.state, [], []
    for event in events:
        caveats.check_levels(state, event)
        replies.append(reply := _ask_probability(inquiry, event))
        counts.append(event.count(state.table.values))
        chances = np.minimum(np.median(reply.values, axis=0), 1)
        caveats.check_probability(
            state, event, chances, at_levels=True, calibrated=inquiry.panel.calibrated
        )
        check_against_counts(inquiry, event, chances)
    joined = Reply(*(np.concatenate(parts, axis=-1) for parts in zip(*replies)))
    several = len(events) > 1 or events[0].several_levels
    reply = Reply(*(np.minimum(part, 1) for part in joined))
    return Probability(
        quantity=quantity,
        observed=_shaped(np.concatenate(counts), several),
        n_observations=len(state.table.values),
        **_fields(inquiry, reply, several, events),
    )


def _ask_probability(inquiry: Inquiry, event: Event) -> Reply:
    return inquiry.reply(
        lambda ask: ask(lambda solver: solver.probability(), event),
        event,
        len(event.levels),
        in_ratio=True,
    )


def level_of(
    inquiry: Inquiry, family: Family, probability: ArrayLike, name: str, *, shortfall: bool = False
) -> Estimate:
    state, event = inquiry.state, family.example
    given = _checks.finite(probability, "probability")
    if given.ndim > 1 or given.size == 0 or not ((given >= 1e-200) & (given < 1)).all():
        raise ValueError("probability must be a number or a vector, between 1e-200 and 1")
    chances = np.atleast_1d(given)
    index = caveats.finite_mean_index(state, event) if shortfall else None
    if chances.min() < 1 / len(state.table.values):
        state.margins.require_extrapolation("the probability is below one in the number of rows")
    caveats.check_gains(state, event)

    def solve(ask: Ask) -> Answers:
        return (
            family.level(ask, chances) if index is None else family.shortfall(ask, chances, index)
        )

    reply = inquiry.reply(solve, event, len(chances), in_ratio=False)
    if np.isnan(reply.values).any():
        raise ValueError(
            f"under some of the models no level gives {family.name} that probability, as the "
            "event is rarer at every level; lower probability"
        )
    if not shortfall:
        _check_found(inquiry, family, np.median(reply.values, axis=0))
    caveats.check_probability(
        state, event, chances, at_levels=False, calibrated=inquiry.panel.calibrated
    )
    found = np.median(reply.values, axis=0)
    # A shortfall lies beyond its level, but has the same events near it.
    for member in (
        family.at(found[np.isfinite(found)][:1] if shortfall else found)
        if np.isfinite(found).any()
        else ()
    ):
        check_against_counts(inquiry, member, None)
    quantity = f"{name} of {family.name} at probability {brief(given)}"
    return Estimate(quantity=quantity, **_fields(inquiry, reply, given.ndim > 0, [event]))


def period_of(chance: Probability, per_year: float, quantity: str) -> Estimate:
    def years(probability: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return None if probability is None else plain(1 / (per_year * np.asarray(probability)))

    middle = years(chance.estimate)
    relative = chance.simulation_error / np.maximum(chance.estimate, 1e-300)
    return Estimate(
        quantity=quantity,
        values=years(chance.values),
        empirical=years(chance.empirical),
        limit=years(chance.limit),
        direct=years(chance.direct),
        answered_by=chance.answered_by,
        simulation_error=plain(np.where(np.isfinite(middle), middle, 0) * relative),
        uncertainty=chance.uncertainty,
    )


def _check_found(inquiry: Inquiry, family: Family, levels: Floats) -> None:
    margins = inquiry.state.margins
    if not np.isfinite(levels).all():
        margins.require_extrapolation("the level is above every observed value")
        raise ValueError(f"no level makes {family.name} that rare; raise probability")
    if not margins.extrapolates:  # A search stops at the largest observation, done or not.
        for event in family.at(levels * (1 + 1e-9)):
            caveats.check_levels(inquiry.state, event)


def _shaped(array: Any, several: bool) -> Any:
    """Without its last axis, unless several levels were asked about."""
    return array if several else plain(array[..., 0])


def _fields(inquiry: Inquiry, reply: Reply, several: bool, events: list[Event]) -> dict[str, Any]:
    def aside(values: Floats) -> Any:
        return None if np.isnan(values).any() else _shaped(values, several)

    own_models = inquiry.panel == Models(inquiry.state.primary)
    return {
        "values": _shaped(reply.values, several),
        "empirical": aside(reply.benchmark),
        "limit": aside(reply.limit),
        "direct": aside(reply.direct),
        "answered_by": " and ".join(sorted(set(map(inquiry.source, events)))),
        "simulation_error": _shaped(reply.error, several),
        "uncertainty": spread_among(len(reply.values)) if own_models else inquiry.panel.uncertainty,
    }
