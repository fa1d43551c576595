"""The questions that a fitted model and its bootstrap both answer."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tpdm import _checks
from tpdm._model import caveats, questions
from tpdm._model.law import Law
from tpdm._model.questions import Answers, Question, Sampling
from tpdm._model.results import Estimate, Probability, plain
from tpdm._parallel import Execution, draw_seed
from tpdm._result import Result, brief
from tpdm._types import Floats, Seed
from tpdm.regions import Region
from tpdm.regions._base import bind
from tpdm.regions._events import Box, Event

if TYPE_CHECKING:
    from tpdm._model.tail_model import TailModel

Shape = Region | Callable[[float], Region]


def _default_size(n_models: int, law: Law) -> int:
    """Rows to simulate for each model: fewer when a row takes many shocks."""
    return max(4096, min(400_000, 40_000_000 // law.factors.shape[2]) // n_models)


class Risk(Result):
    """Subclasses say which models answer, and what their spread means."""

    @property
    def _fitted(self) -> "TailModel":
        raise NotImplementedError

    @property
    def _uncertainty(self) -> str:
        raise NotImplementedError

    @property
    def _n_models(self) -> int:
        raise NotImplementedError

    def _ask(self, question: Question, sampling: Sampling, execution: Execution) -> Answers:
        raise NotImplementedError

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
        model = self._fitted
        event = bind(region, model._table.columns)
        caveats.check_levels(model, event)
        question = partial(questions.probability, event)
        values, benchmark, error = self._answer(question, event.many, n_simulations, rng, workers)
        observed = event.contains(model._table.values).sum(axis=0)
        caveats.check_probability(model, event, np.atleast_1d(np.median(values, axis=0)), observed)
        return Probability(
            repr(region),
            np.minimum(values, 1),
            plain(np.minimum(benchmark, 1)),
            error,
            self._uncertainty,
            observed if event.many else int(observed[0]),
            len(model._table.values),
        )

    def level(self, region: Shape, probability: ArrayLike, **options: Any) -> Estimate:
        """The level at which a region has a given probability: its Value-at-Risk.

        Parameters
        ----------
        region : Region, or a function from a level to a region, such as `AnyExceeds` itself
            A single level in it is a placeholder. If it has a level for each column, the result
            is the multiple of those.
        probability : float or vector
            The chance of exceeding: 0.005 for a 99.5% Value-at-Risk.
        **options
            `n_simulations`, `rng` and `workers`, as in `probability`.
        """
        return self._invert(questions.level, "level", region, probability, options)

    def expected_shortfall(self, region: Shape, probability: ArrayLike, **options: Any) -> Estimate:
        """The mean of the region's quantity (its sum, maximum, ...) beyond its `level`.

        The parameters are those of `level`. It is refused if that mean is infinite, as for a
        tail index of at most 1.
        """
        caveats.check_finite_mean(self._fitted, self._shape(region)[1])
        return self._invert(questions.shortfall, "expected shortfall", region, probability, options)

    def return_level(
        self, region: Shape, years: ArrayLike, *, per_year: float, **options: Any
    ) -> Estimate:
        """The level that is exceeded by one observation in so many years, on average.

        `per_year` is the number of rows in a year: about 182 for daily winter data. The rest is
        as in `level`.
        """
        rows = _checks.finite(years, "years") * _checks.positive(per_year, "per_year")
        if not (rows > 1).all():
            raise ValueError("years * per_year must be more than one observation")
        return self._invert(questions.level, "return level", region, 1 / rows, options)

    def return_period(self, region: Region, *, per_year: float, **options: Any) -> Estimate:
        """The mean number of years for each observation in a region; see `return_level`.

        A storm that lasts two rows counts twice, so separate storms are rarer than this.
        """
        per_year = _checks.positive(per_year, "per_year")
        chance = self.probability(region, **options)
        with np.errstate(divide="ignore", over="ignore"):
            values, benchmark, middle = (
                1 / (per_year * np.asarray(p))
                for p in (chance.values, chance.empirical, chance.estimate)
            )
        relative = chance.simulation_error / np.maximum(chance.estimate, 1e-300)
        error = plain(np.where(np.isfinite(middle), middle, 0) * relative)
        quantity = f"return period in years of {region!r}"
        return Estimate(quantity, values, plain(benchmark), error, self._uncertainty)

    def _shape(self, region: Shape) -> tuple[Region, Event]:
        region = region(1.0) if callable(region) else region
        event = bind(region, self._fitted._table.columns)
        if isinstance(event, Box) and not (event.profile > 0).all():
            raise ValueError("the levels of region must be positive to be scaled together")
        return region, event

    def _invert(
        self,
        how: Callable[..., Answers],
        name: str,
        shape: Shape,
        probability: ArrayLike,
        options: Any,
    ) -> Estimate:
        region, event = self._shape(shape)
        given = _checks.finite(probability, "probability")
        if given.ndim > 1 or given.size == 0 or not ((given >= 1e-200) & (given < 1)).all():
            raise ValueError("probability must be a number or a vector, between 1e-200 and 1")
        chances = np.atleast_1d(given)
        values, benchmark, error = self._answer(
            partial(how, event, chances), given.ndim > 0, **options
        )
        if np.isnan(values).any() or np.isnan(benchmark).any():
            raise ValueError(
                f"under some of the models no level gives {region!r} that probability, as the "
                "event is rarer at every level; lower probability"
            )
        if how is questions.level:
            caveats.check_found_levels(self._fitted, event, np.median(values, axis=0), chances)
        caveats.check_probability(self._fitted, event, chances, None)
        quantity = f"{name} of {type(region).__name__} at probability {brief(given)}"
        return Estimate(quantity, values, plain(benchmark), error, self._uncertainty)

    def _answer(
        self,
        question: Question,
        many: bool,
        n_simulations: int | None = None,
        rng: Seed = None,
        workers: int | None = None,
    ) -> tuple[Floats, Floats, Any]:
        """The value for each model, the benchmark, and the simulation error of the median."""
        model = self._fitted
        size = _default_size(self._n_models, model._law)
        benchmark_size = _default_size(4, model._benchmark)
        if n_simulations is not None:
            size = _checks.integer(n_simulations, "n_simulations", 256, _checks.MAX_DRAWS)
            benchmark_size = size
        seed = model._seed if rng is None else draw_seed(rng)
        with Execution(workers, progress=None, total=self._n_models) as execution:
            values, errors = self._ask(question, Sampling((seed, 0), size), execution)
        benchmark = values[0]
        if model._benchmark is not model._law or model is not self:
            sampling = Sampling((seed, 1), benchmark_size)
            benchmark = question(model._benchmark, sampling, Execution(workers))[0][0]
        error = np.zeros(values.shape[1])
        if errors is not None:
            error = np.hypot.reduce(np.nan_to_num(errors), axis=0) / len(errors)
            if len(errors) > 2:
                # A median is noisier than a mean, the more so as the models differ beyond noise.
                with np.errstate(invalid="ignore"):
                    spread = np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)) / 1.349
                each = error * np.sqrt(len(errors))
                error *= 1.2533 * np.sqrt(np.fmax(spread / np.where(each > 0, each, 1), 1))
        return (values, benchmark, error) if many else (values[:, 0], benchmark[0], float(error[0]))
