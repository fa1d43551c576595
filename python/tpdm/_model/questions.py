"""The questions that a fitted model and its bootstrap both answer."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tpdm import _checks
from tpdm._model import caveats
from tpdm._model.distribution import JointDistribution
from tpdm._model.panels import Models, Panel
from tpdm._model.results import Estimate, Probability, plain
from tpdm._model.solvers import Question, Sampling
from tpdm._model.state import FittedState
from tpdm._parallel import Execution, draw_seed
from tpdm._result import Result, brief, result
from tpdm._types import Floats, Seed
from tpdm.regions import Region
from tpdm.regions._base import bind
from tpdm.regions._event import Event

RegionFamily: TypeAlias = Region | Callable[[float], Region]

#: By default, all models together simulate this many rows, or fewer if they would take more shocks.
_ROWS, _SHOCKS = 400_000, 40_000_000
#: Rows for each model, below which the scatter of the batches gives a poor standard error.
_FEWEST_ROWS = 4096
#: The benchmark is only shown beside the estimate, so it gets this share of the rows.
_BENCHMARK_SHARE = 4
#: For a normal law: the quartile range in standard deviations, and a median's error over a mean's.
_QUARTILE_RANGE, _MEDIAN_ERROR = 1.349, 1.2533


def _default_size(n_models: int, distribution: JointDistribution) -> int:
    return max(_FEWEST_ROWS, min(_ROWS, _SHOCKS // distribution.factors.shape[2]) // n_models)


@result
class Questions(Result):
    """What can be asked of a fit. The panel says who answers, and what their spread means."""

    _state: FittedState
    _panel: Panel

    def probability(
        self,
        region: Region,
        *,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Probability:
        """The probability that one observation lies in a region, given in the data's units.

        Rectangular regions have a closed form, and so has every region on raw margins. Others
        are simulated through the inverse margins.

        Parameters
        ----------
        region : Region
        n_simulations : int, optional
            The rows to simulate for each model, and for the benchmark. By default up to 400,000
            in all, and at least 4096 for each.
        rng : seed, optional
            For the simulation. By default a seed that the fit fixed, so that answers repeat.
        workers : int, optional
        """
        state = self._state
        event = bind(region, state.table.columns)
        caveats.check_levels(state, event)
        values, benchmark, error = self._answer(
            lambda solver: solver.probability(),
            event,
            several=event.several_levels,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        observed = event.contains(state.table.values).sum(axis=0)
        caveats.check_probability(state, event, np.atleast_1d(np.median(values, axis=0)), observed)
        return Probability(
            repr(region),
            np.minimum(values, 1),
            plain(np.minimum(benchmark, 1)),
            error,
            self._panel.uncertainty,
            observed if event.several_levels else int(observed[0]),
            len(state.table.values),
        )

    def level(
        self,
        region: RegionFamily,
        probability: ArrayLike,
        *,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Estimate:
        """The level at which a region has a given probability: its Value-at-Risk.

        Parameters
        ----------
        region : Region, or a function from a level to a region, such as `AnyExceeds` itself
            A single level in it is a placeholder. If it has a level for each column, the result
            is the multiple of those.
        probability : float or vector
            The chance of exceeding: 0.005 for a 99.5% Value-at-Risk.
        n_simulations, rng, workers
            As in `probability`.
        """
        return self._invert(
            "level", region, probability, n_simulations=n_simulations, rng=rng, workers=workers
        )

    def expected_shortfall(
        self,
        region: RegionFamily,
        probability: ArrayLike,
        *,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Estimate:
        """The mean of the region's quantity (its sum, maximum, ...) beyond its `level`.

        The parameters are those of `level`. It is refused if that mean is infinite, as for a
        tail index of at most 1.
        """
        caveats.check_finite_mean(self._state, family(self._state, region).event)
        return self._invert(
            "expected shortfall",
            region,
            probability,
            shortfall=True,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )

    def return_level(
        self,
        region: RegionFamily,
        years: ArrayLike,
        *,
        per_year: float,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Estimate:
        """The level that is exceeded by one observation in so many years, on average.

        `per_year` is the number of rows in a year: about 182 for daily winter data. The rest is
        as in `level`.
        """
        rows = _checks.finite(years, "years") * _checks.positive(per_year, "per_year")
        if not (rows > 1).all():
            raise ValueError("years * per_year must be more than one observation")
        return self._invert(
            "return level", region, 1 / rows, n_simulations=n_simulations, rng=rng, workers=workers
        )

    def return_period(
        self,
        region: Region,
        *,
        per_year: float,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Estimate:
        """The mean number of years for each observation in a region; see `return_level`.

        A storm that lasts two rows counts twice, so separate storms are rarer than this.
        """
        per_year = _checks.positive(per_year, "per_year")
        chance = self.probability(region, n_simulations=n_simulations, rng=rng, workers=workers)
        with np.errstate(divide="ignore", over="ignore"):
            values, benchmark, middle = (
                1 / (per_year * np.asarray(p))
                for p in (chance.values, chance.empirical, chance.estimate)
            )
        relative = chance.simulation_error / np.maximum(chance.estimate, 1e-300)
        error = plain(np.where(np.isfinite(middle), middle, 0) * relative)
        quantity = f"return period in years of {region!r}"
        return Estimate(quantity, values, plain(benchmark), error, self._panel.uncertainty)

    def _invert(
        self,
        name: str,
        shape: RegionFamily,
        probability: ArrayLike,
        *,
        shortfall: bool = False,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Estimate:
        region, event = family(self._state, shape)
        given = _checks.finite(probability, "probability")
        if given.ndim > 1 or given.size == 0 or not ((given >= 1e-200) & (given < 1)).all():
            raise ValueError("probability must be a number or a vector, between 1e-200 and 1")
        chances = np.atleast_1d(given)
        values, benchmark, error = self._answer(
            lambda solver: solver.shortfall(chances) if shortfall else solver.level(chances),
            event,
            several=given.ndim > 0,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        if np.isnan(values).any() or np.isnan(benchmark).any():
            raise ValueError(
                f"under some of the models no level gives {region!r} that probability, as the "
                "event is rarer at every level; lower probability"
            )
        if not shortfall:
            caveats.check_found_levels(self._state, event, np.median(values, axis=0), chances)
        caveats.check_probability(self._state, event, chances, None)
        quantity = f"{name} of {type(region).__name__} at probability {brief(given)}"
        return Estimate(quantity, values, plain(benchmark), error, self._panel.uncertainty)

    def _answer(
        self,
        question: Question,
        event: Event,
        *,
        several: bool,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> tuple[Floats, Floats, Any]:
        """The value for each model, the benchmark, and the simulation error of the median."""
        state = self._state
        size = _default_size(self._panel.size, state.limit)
        benchmark_size = _default_size(_BENCHMARK_SHARE, state.benchmark)
        if n_simulations is not None:
            size = _checks.integer(n_simulations, "n_simulations", 256, _checks.MAX_DRAWS)
            benchmark_size = size
        seed = state.seed if rng is None else draw_seed(rng)
        with Execution(workers, progress=None, total=self._panel.size) as execution:
            values, errors = self._panel.ask(question, event, Sampling((seed, 0), size), execution)
        benchmark = values[0]
        if self._panel != Models(state.benchmark):
            sampling = Sampling((seed, 1), benchmark_size)
            benchmark = (
                Models(state.benchmark).ask(question, event, sampling, Execution(workers)).values[0]
            )
        error = np.zeros(values.shape[1])
        if errors is not None:
            error = np.hypot.reduce(np.nan_to_num(errors), axis=0) / len(errors)
            if len(errors) > 2:
                # A median is noisier than a mean, the more so as the models differ beyond noise.
                with np.errstate(invalid="ignore"):
                    spread = (
                        np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)) / _QUARTILE_RANGE
                    )
                each = error * np.sqrt(len(errors))
                error *= _MEDIAN_ERROR * np.sqrt(np.fmax(spread / np.where(each > 0, each, 1), 1))
        return (
            (values, benchmark, error) if several else (values[:, 0], benchmark[0], float(error[0]))
        )


class Family(NamedTuple):
    region: Region
    event: Event


def family(state: FittedState, region: RegionFamily) -> Family:
    region = region(1.0) if callable(region) else region
    event = state.bind(region)
    if event.box and not (event.box.profile > 0).all():
        raise ValueError("the levels of region must be positive to be scaled together")
    return Family(region, event)


def state_of(model: Questions) -> FittedState:
    """The one way in, for the diagnostics."""
    if not isinstance(model, Questions):
        raise TypeError("model must be the result of tpdm.fit or of its bootstrap")
    return model._state  # noqa: SLF001
