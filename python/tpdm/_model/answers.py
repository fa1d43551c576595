"""From the replies to a question to a checked result."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tpdm import _checks
from tpdm._model import caveats
from tpdm._model.families import Ask, Family
from tpdm._model.inquiry import Inquiry, Reply
from tpdm._model.results import Estimate, Probability, plain
from tpdm._model.self_check import check_against_counts
from tpdm._model.solvers import Answers
from tpdm._model.state import FittedState
from tpdm._model.timing import Persistence
from tpdm._result import brief
from tpdm._types import Floats, Ints
from tpdm.regions._event import Event

E = TypeVar("E", bound=Estimate)


def probability_of(inquiry: Inquiry, events: list[Event], quantity: str) -> Probability:
    """The levels of all the events, one after another, make the last axis of the answer."""
    state, replies, counts = inquiry.state, [], []
    for event in events:
        caveats.check_levels(state, event)
        replies.append(reply := _ask_probability(inquiry, event))
        counts.append(count_rows(state, event))
        chances = np.minimum(np.median(reply.values, axis=0), 1)
        caveats.check_probability(
            state, event, chances, at_levels=True, calibrated=inquiry.panel.calibrated
        )
        check_against_counts(inquiry, event, chances)
        if event.duration > 1:
            persistence = Persistence.of(state, event)
            replies[-1] = Reply(*map(persistence.of_spell, reply))._replace(
                error=reply.error * persistence.of_spell(chances) / np.maximum(chances, 1e-300)
            )
    joined = Reply(*(np.concatenate(parts, axis=-1) for parts in zip(*replies)))
    several = len(events) > 1 or events[0].several_levels
    reply = Reply(*(np.minimum(part, 1) for part in joined))
    return Probability(
        quantity=quantity,
        _levels=level_axis(events) if several else {},
        observed=_shaped(np.concatenate([count.inside for count in counts]), several),
        n_observations=counts[0].rows,
        n_undecided=_shaped(np.concatenate([count.undecided for count in counts]), several),
        **_fields(inquiry, reply, several, events),
    )


def level_axis(events: list[Event]) -> dict[str, Any]:
    """The levels as labels, if each is one number."""
    levels = [event.sign * event.levels.reshape(len(event.levels), -1) for event in events]
    single = all(event.sign and (part == part[:, :1]).all() for event, part in zip(events, levels))
    return {"level": np.concatenate([part[:, 0] for part in levels]) if single else None}


class Count(NamedTuple):
    """The first two have an entry for each level."""

    inside: Ints
    undecided: Ints
    rows: int


def count_rows(state: FittedState, event: Event) -> Count:
    values, none = state.observed, np.zeros(len(event.levels), dtype=int)
    if not state.record.has_gaps and event.duration == 1:
        return Count(event.count(values), none, len(values))
    values = np.asarray(values)
    seen = event.decidable(values)
    inside = np.zeros((len(values), len(event.levels)), dtype=bool)
    inside[seen] = event.contains(values[seen])
    possible = (
        event.contains(np.where(np.isnan(values), np.inf, values))
        if event.box
        else inside | ~seen[:, None]
    )
    if event.duration > 1:
        spells = state.clock.windows(event.duration)[:, None] + np.arange(event.duration)
        inside, possible, seen = (
            np.asarray(part[spells].all(axis=1)) for part in (inside, possible, seen)
        )
    return Count(inside.sum(axis=0), (possible & ~inside).sum(axis=0), int(seen.sum()))


def _ask_probability(inquiry: Inquiry, event: Event) -> Reply:
    return inquiry.reply(
        lambda ask: ask(lambda solver: solver.probability(), event),
        event,
        len(event.levels),
        in_ratio=True,
    )


def level_of(
    inquiry: Inquiry,
    family: Family,
    probability: ArrayLike,
    name: str,
    *,
    shortfall: bool = False,
    axis: Mapping[str, Any] | None = None,
) -> Estimate:
    state, event = inquiry.state, family.example
    given = _checks.finite(probability, "probability")
    if given.ndim > 1 or given.size == 0 or not ((given >= 1e-200) & (given < 1)).all():
        raise ValueError("probability must be a number or a vector, between 1e-200 and 1")
    chances = np.atleast_1d(given)
    if shortfall:
        event.require_one_row()
    elif event.duration > 1:
        chances = Persistence.of(state, event).of_row(chances)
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
    return Estimate(
        quantity=quantity,
        _levels=(axis or {"probability": given}) if given.ndim else {},
        **_fields(inquiry, reply, given.ndim > 0, [event]),
    )


def transformed(chance: Probability, function: Callable[[Floats], Floats]) -> dict[str, Any]:
    """The fields of an answer that is a smooth function of a probability."""

    def apply(value: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return None if value is None else plain(function(np.asarray(value, dtype=float)))

    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(
            np.abs(apply(chance.estimate + chance.simulation_error) - apply(chance.estimate)),
            posinf=0,
        )
    changed = {
        name: apply(getattr(chance, name)) for name in ("values", "empirical", "limit", "direct")
    }
    return {
        **changed,
        "simulation_error": plain(error),
        "answered_by": chance.answered_by,
        "uncertainty": chance.uncertainty,
        "_levels": vars(chance)["_levels"],
    }


def stacked(answers: list[E], quantity: str, labels: Any) -> E:
    """The answers for several portfolios, which make an axis ahead of any for the levels."""
    changes: dict[str, Any] = {
        "quantity": quantity,
        "answered_by": " and ".join(sorted({one.answered_by for one in answers})),
    }
    for field in fields(answers[0]):
        parts = [getattr(one, field.name) for one in answers]
        if field.name == "_levels":
            changes["_levels"] = {"portfolio": labels, **parts[0]}
        elif not isinstance(parts[0], str):
            missing = any(part is None for part in parts)
            changes[field.name] = (
                None if missing else np.stack(parts, axis=int(field.name == "values"))
            )
    return replace(answers[0], **changes)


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

    return {
        "values": _shaped(reply.values, several),
        "empirical": aside(reply.benchmark),
        "limit": aside(reply.limit),
        "direct": aside(reply.direct),
        "answered_by": " and ".join(sorted(set(map(inquiry.source, events)))),
        "simulation_error": _shaped(reply.error, several),
        "uncertainty": inquiry.uncertainty
        + (", with persistence held fixed" if events[0].duration > 1 else ""),
    }
