"""The one-page report of a fitted model."""

from collections.abc import Mapping

import numpy as np

from tpdm._calibration.sharpening import KNOTS
from tpdm._model.answers import count_rows
from tpdm._model.dependence import CalibratedDependence
from tpdm._model.inquiry import Inquiry
from tpdm._model.standard_events import standard_events
from tpdm._model.state import FittedState
from tpdm._result import Result, Rows, brief, result

#: The counts are taken where each variable has about this many exceedances.
_EXCEEDANCES = 40


@result
class Summary(Result):
    """A report from `TailModel.summary`. Print it, or show it in a notebook.

    Attributes
    ----------
    lines : dict
        Its entries, by heading.
    """

    lines: Mapping[str, object]

    def _summary(self) -> dict[str, object]:
        return dict(self.lines)


def summarise(inquiry: Inquiry, *, n_dropped: int) -> Summary:
    state = inquiry.state
    table, sigma, ensemble = state.table, state.factors.tpdm, state.factors.ensemble
    n, gaps = len(table.values), table.ranges.gaps.sum() / table.values.size
    quantile = round(1 - min(_EXCEEDANCES / n, 0.05), 4)
    dates = (
        None
        if table.times is None
        else [
            str(time).partition("T00:00:00")[0].removesuffix(" 00:00:00")
            for time in table.times[[0, -1]]
        ]
    )
    return Summary(
        {
            "data": f"{n} rows of {state.orientation.columns.count} variables"
            + (f"; {n_dropped} more dropped" if n_dropped else "")
            + (f"; {gaps:.1%} of the cells missing" if gaps else ""),
            "variables": state.orientation.columns.labels,
            "dates": dates
            and f"{dates[0]} to {dates[1]}"
            + (f", {state.per_year:.4g} rows a year" if state.per_year else ""),
            "tails": None
            if state.orientation.plain
            else "both"
            if state.orientation.tails.both
            else f"{state.orientation.tails.lower.sum()} lower",
            "covariates": state.design
            and [f"{term.name} ({term.kind})" for term in state.design.terms],
            **_margins(state),
            "TPDM": f"{sigma.method}, from {sigma.describe_exceedances()}",
            "factors": f"{len(ensemble)} {ensemble.method}",
            **_fading(state),
            f"rows above each variable's {quantile} quantile": _counts(inquiry, quantile),
            "seed": "a generator" if state.given_seed is None else str(state.given_seed),
        }
    )


def _margins(state: FittedState) -> dict[str, object]:
    margins = state.primary.margins.stationary
    shapes, steps = getattr(margins, "shape", None), margins.rounding
    pooled = ", shapes pooled" if getattr(margins, "shape_error", None) is not None else ""
    return {
        "margins": f"{margins.method}, alpha = {margins.alpha:.4g}{pooled}",
        "shapes": None
        if shapes is None
        else f"{shapes.min():.2f} to {shapes.max():.2f}, median {np.median(shapes):.2f}",
        "rounding": (
            f"{np.count_nonzero(steps)} columns, median step {brief(np.median(steps[steps > 0]))}"
        )
        if steps.any()
        else None,
    }


def _fading(state: FittedState) -> dict[str, object]:
    groups = [
        group
        for group in state.primary.groups
        if isinstance(group, CalibratedDependence) and len(group.columns) > 1
    ]
    if not groups:
        return {
            "fading": "not calibrated: dependence is the same at all levels"
            if state.calibrated is None
            else None
        }
    chi = np.average(
        [group.sharpening.fading.pairs for group in groups],
        axis=0,
        weights=[len(group.columns) ** 2 for group in groups],
    )
    return {
        "fading of dependence": Rows(
            {
                "chance of exceeding": KNOTS[1:5],
                "mean chi of pairs": np.minimum(chi[1:5], 1).round(3),
            }
        )
    }


def _counts(inquiry: Inquiry, quantile: float) -> Rows:
    events = standard_events(inquiry.state, quantile)
    expected, observed = [], []
    for boxes in events.values():
        counts = [count_rows(inquiry.state, box) for box in boxes]
        expected.append(
            np.mean([inquiry.chances(box)[0] * count.rows for box, count in zip(boxes, counts)])
        )
        observed.append(np.mean([count.inside[0] for count in counts]))
    return Rows(
        {"variables": events, "expected": np.round(expected, 1), "observed": np.round(observed, 1)}
    )
