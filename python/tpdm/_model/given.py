"""The probability of one region given another, and the parts of a shortfall."""

from dataclasses import replace
from functools import partial

import numpy as np

from tpdm._model import caveats, conditional
from tpdm._model.answers import level_axis, probability_of
from tpdm._model.counts import compare
from tpdm._model.inquiry import Inquiry
from tpdm._model.results import Probability, plain
from tpdm._model.solvers import Answering, Answers, Solver
from tpdm._types import Floats
from tpdm._warnings import CountWarning, warn
from tpdm.regions._event import Box, Event

#: Effective events that one model simulates, shared among replicates down to the second number.
_EVENTS, _FEWEST_EVENTS = 8000, 400
#: The largest sums of the table from which the contributions' slopes are taken, at least.
_TOP_ROWS = 100


def probability_given(
    inquiry: Inquiry, event: Event, condition: Event, quantity: str
) -> Probability:
    state = inquiry.state
    event.require_one_row()
    caveats.check_levels(state, event)
    if probability_of(inquiry, [condition], quantity).estimate == 0:
        raise ValueError(
            "the model never produces the given region, so nothing is conditional on it"
        )
    ask = inquiry.asker(inquiry.panel, 0, inquiry.panel.size)
    own = inquiry.of_own_models
    values, errors = ask(
        partial(
            _given, event, _EVENTS if own else max(_EVENTS // inquiry.panel.size, _FEWEST_EVENTS)
        ),
        condition,
    )
    aside = partial(_given, event, _FEWEST_EVENTS)
    limit = np.median(
        inquiry.aside(state.limit, 2)(aside, condition).values
        if inquiry.panel.calibrated
        else values,
        axis=0,
    )
    benchmark = inquiry.aside(state.benchmark, 1)(aside, condition).values[0]
    values = np.resize(values, (state.limit.n_models, values.shape[1])) if own else values

    rows = np.asarray(state.observed)
    rows = rows[condition.decidable(rows) & event.decidable(rows)]
    rows = rows[condition.contains(rows)[:, 0]]
    observed = event.count(rows)
    for chance, count in zip(np.median(values, axis=0), observed):
        if compare(chance * len(rows), count, dispersion=2).contradicts(len(observed)):
            warn(
                CountWarning,
                f"the model contradicts the data: it expects {chance * len(rows):.1f} of the "
                f"{len(rows)} rows in the given region to lie in this one too, but {count} "
                "were observed",
            )
            break

    def shaped(array: Floats) -> Floats:
        return array if event.several_levels else plain(array[..., 0])

    return Probability(
        quantity=quantity,
        _levels=level_axis([event]) if event.several_levels else {},
        values=shaped(values),
        empirical=shaped(benchmark),
        limit=shaped(limit),
        direct=None,
        answered_by="calibrated model" if inquiry.panel.calibrated else "limit model",
        simulation_error=shaped(
            np.zeros(len(limit)) if errors is None else errors.mean(axis=0) / np.sqrt(len(errors))
        ),
        uncertainty=inquiry.uncertainty,
        observed=shaped(observed),  # type: ignore[arg-type]
        n_observations=len(rows),
    )


def _given(event: Event, wanted: int, solver: Answering) -> Answers:
    assert isinstance(solver, Solver)
    distribution, condition = solver.distribution, solver.event
    if both := _intersection(event.box, condition.box):
        assert condition.box
        with np.errstate(invalid="ignore"):
            joint, given = (
                np.minimum(distribution.chance(box, solver.execution), 1)
                for box in (both, condition.box)
            )
            return Answers(np.nan_to_num(np.minimum(joint / given, 1)))
    singles = [replace(event, levels=level[None]) for level in event.levels]
    chances, errors = conditional.mean_given(
        distribution,
        condition,
        lambda chunk, rows: np.column_stack([chunk.inside(one, rows) for one in singles]),
        solver.sampling.generator(0),
        wanted,
    )
    return Answers(chances[None], errors[None])


def _intersection(one: Box | None, other: Box | None) -> Box | None:
    """If both need all their columns to exceed, so does their intersection."""
    if (
        one is None
        or other is None
        or any(len(box.idle) or box.min_exceeding < len(box.columns) for box in (one, other))
    ):
        return None
    columns = np.union1d(one.columns, other.columns)
    levels = np.full((len(one.levels), len(columns)), -np.inf)
    for box in one, other:
        places = columns.searchsorted(box.columns)
        levels[:, places] = np.maximum(levels[:, places], box.levels)
    return Box(
        columns=columns,
        levels=levels,
        several_levels=True,
        min_exceeding=len(columns),
        profile=np.ones(len(columns)),
    )


def contributions(
    inquiry: Inquiry, event: Event, chance: float, level: float, shortfall: float
) -> Floats:
    """Each term's mean in the tail, moved along its slope in the sum until they add up."""
    state, weights = inquiry.state, event.sum_weights
    assert weights is not None
    if inquiry.source(event) == "direct tail":
        sums = inquiry.statistic(event).values
        rows = np.asarray(
            state.outcomes.values[
                np.sort(np.argsort(-sums)[: max(_TOP_ROWS, round(chance * len(sums)))])
            ]
        )
    else:
        rng = np.random.default_rng(state.seed if inquiry.rng is None else inquiry.rng)
        rows = conditional.conditional(state.primary, event.at(np.array([level])), 2000, rng)
    terms = rows[:, event.columns] * weights[0]
    sums = terms.sum(axis=1)
    ranks = np.argsort(np.argsort(sums)) - (len(sums) - 1) / 2  # As weights, these resist outliers.
    parts = terms.mean(axis=0) + ranks @ terms / (ranks @ sums) * (shortfall - sums.mean())
    return np.bincount(
        state.orientation.sources[event.columns], parts, state.orientation.columns.count
    ).astype(float)
