"""What the order of the rows adds to a fit: years, storms, spells, trends and blocks."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tpdm import _checks, _storms
from tpdm._calibration.calibrator import Calibrator
from tpdm._calibration.ranks import RankedTable
from tpdm._input.columns import Columns
from tpdm._input.table import Table
from tpdm._model.results import Storms
from tpdm._model.state import FittedState
from tpdm._parallel import Execution
from tpdm._types import Bools, Floats
from tpdm._warnings import DataWarning, warn
from tpdm.regions._event import Event

#: Holidays, and rows dropped for gaps, put the dates and `per_year` up to this factor apart.
_PER_YEAR_SLACK = 1.25
#: Storms are studied among this share of the rows, or enough for so many exceedances.
_STORM_SHARE, _STORM_EXCEEDANCES = 0.02, 100
#: Rows are clustered if exceedances follow each other this many standard errors, and this share
#: of them, more often than by chance.
_CLUSTERED_DEVIATIONS, _CLUSTERED_SHARE = 4.5, 0.12
#: A trend is strong if its t statistic over so many blocks, and the ratio of the rates of
#: extremes in the first and last thirds, reach these.
_TREND_BLOCKS, _TREND_DEVIATIONS, _TREND_RATIO = 30, 4.5, 2.0


def rows_in_a_year(state: FittedState, per_year: float | None) -> float:
    if per_year is None:
        if state.per_year is None:
            raise TypeError("per_year is needed, since the data have no dates: the rows in a year")
        return state.per_year
    per_year, dated = _checks.positive(per_year, "per_year"), state.per_year
    if (
        dated is not None
        and state.fixed is None
        and abs(np.log(per_year / dated)) > np.log(_PER_YEAR_SLACK)
    ):
        warn(
            DataWarning,
            f"per_year is {per_year:g}, but the dates of the data make {dated:.0f} rows a year; "
            "per_year counts rows, not days",
        )
    return per_year


def lagged(state: FittedState, statistics: Floats, duration: int) -> Floats:
    """A row for each spell of consecutive rows."""
    starts = state.clock.windows(duration)
    if len(starts) < 100:
        raise ValueError(f"the data have only {len(starts)} runs of {duration} consecutive rows")
    return np.asarray(statistics[starts[:, None] + np.arange(duration)])


def storms_of(state: FittedState, event: Event, quantile: float | None) -> Storms:
    """The statistic is that of the event's first level."""
    event, levels = (event.curves() or event.at(np.ones(1)).curves())[0]
    statistics = np.maximum(event.statistic(state.outcomes.values), -1e300)
    if event.duration > 1:
        spells = np.full(len(statistics), -1e300)
        spells[state.clock.windows(event.duration) + event.duration - 1] = lagged(
            state, statistics, event.duration
        ).min(axis=1)
        statistics = spells
    if quantile is None:
        quantile = 1 - np.clip(_STORM_EXCEEDANCES / len(statistics), _STORM_SHARE, 0.1)
    inside = statistics > np.quantile(statistics, _checks.fraction(quantile, "quantile"))
    if inside.sum() < 10:
        raise ValueError(f"only {inside.sum()} rows show how this event clusters; lower quantile")
    gaps = state.clock.gaps(inside)
    index = _storms.extremal_index(gaps)
    length, observed = _storms.run_length(gaps, index), statistics > levels[0]
    rows = np.flatnonzero(observed)
    pauses = np.append(0, np.cumsum(np.isinf(state.clock.skipped) | (state.clock.skipped > length)))
    first = np.append(True, (state.clock.gaps(observed) > length) | (np.diff(pauses[rows]) > 0))[
        : len(rows)
    ]
    return Storms(
        extremal_index=index,
        n_exceedances=int(inside.sum()),
        run_length=length,
        n_rows=len(rows),
        starts=state.table.original(rows[first]),
        times=None if state.table.times is None else state.table.times[rows[first]],
    )


def index_for(state: FittedState, event: Event, count: Literal["rows", "events"]) -> float:
    """What turns a rate of rows into a rate of what is counted."""
    if _checks.choice(count, "count", ("rows", "events")) == "rows":
        return 1.0
    return storms_of(state, event, None).extremal_index


@dataclass(frozen=True, eq=False)
class Persistence:
    """The chance of a spell, against that of one row. Consecutive rows are calibrated as variables
    are."""

    log_singles: Floats
    log_spells: Floats

    @classmethod
    def of(cls, state: FittedState, event: Event) -> "Persistence":
        event = (event.curves() or event.at(np.ones(1)).curves())[0].event
        values, m, execution = (
            lagged(state, event.statistic(state.outcomes.values), event.duration),
            event.duration,
            Execution(1),
        )
        sharpening = Calibrator(
            RankedTable.of(Table(values, Columns(m)), execution), len(values) // 20
        )(np.ones(len(values)), execution)
        singles, none = (
            np.append(np.geomspace(1e-250, 1e-12, 3), np.geomspace(1e-9, 0.999, 60)),
            np.empty(0, dtype=int),
        )
        rates = np.outer(-np.log1p(-singles), np.ones(m))
        spells = sharpening.chance(
            np.arange(m),
            rates,
            weights=np.ones(m),
            needed=m - 0.5,
            idle=none,
            idle_rates=rates[:, :0],
            execution=execution,
        )
        return cls(np.log(singles), np.log(np.maximum.accumulate(np.maximum(spells, 1e-300))))

    def of_spell(self, singles: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.exp(
                np.interp(np.log(singles), self.log_singles, self.log_spells, left=-np.inf, right=0)
            )

    def of_row(self, spells: Floats) -> Floats:
        return np.exp(np.interp(np.log(spells), self.log_spells, self.log_singles))


def chosen_block_length(
    state: FittedState, block_length: float | Literal["auto"] | None
) -> float | None:
    extreme = state.extreme_rows
    if isinstance(block_length, str):
        _checks.choice(block_length, "block_length", ("auto",))
        return _storms.block_length(extreme.astype(float))
    if block_length is None and (share := _excess_of_neighbours(extreme)):
        warn(
            DataWarning,
            f"the extremes cluster in time: {share:.0%} of them come just after another. "
            "Resampling "
            "rows one by one then makes intervals too narrow; pass block_length='auto'",
        )
    return block_length


def _excess_of_neighbours(extreme: Bools) -> float:
    """The share of the extreme rows that follow one, or 0 if chance explains that."""
    k, pairs = extreme.sum(), (extreme[1:] & extreme[:-1]).sum()
    expected = k * extreme.mean()
    clustered = pairs - expected > max(
        _CLUSTERED_DEVIATIONS * np.sqrt(expected), _CLUSTERED_SHARE * k
    )
    return float(pairs / k) if clustered else 0.0


def check_trend(state: FittedState) -> None:
    if state.design is not None or len(state.factors.rows) < 2 * _TREND_BLOCKS:
        return
    table = state.table
    rows = table.original(np.arange(len(table.values)))
    places = rows % (table.record_length or rows[-1] + 1)
    blocks = places * _TREND_BLOCKS // (places.max() + 1)
    sizes = np.bincount(blocks, minlength=_TREND_BLOCKS)
    rates = np.bincount(blocks, state.extreme_rows, _TREND_BLOCKS)[sizes > 0] / sizes[sizes > 0]
    first, _, last = (part.mean() for part in np.array_split(rates, 3))
    if not max(first, last) > _TREND_RATIO * min(first, last):
        return
    correlation = np.corrcoef(np.flatnonzero(sizes), np.sqrt(rates))[0, 1]
    if (len(rates) - 2) * correlation**2 > _TREND_DEVIATIONS**2 * (1 - correlation**2):
        warn(
            DataWarning,
            f"the data have a strong trend: {first:.1%} of the rows are extreme in the first "
            "third, "
            f"and {last:.1%} in the last. This fit averages over the record; for one period, pass "
            "covariates='time' and use the model's at",
        )
