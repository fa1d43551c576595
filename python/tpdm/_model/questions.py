"""The questions that a fitted model and its bootstrap both answer."""

from numpy.typing import ArrayLike

from tpdm import _checks
from tpdm._model import caveats
from tpdm._model.answers import level_of, period_of, probability_of
from tpdm._model.families import RegionFamily, family_of
from tpdm._model.inquiry import Inquiry
from tpdm._model.panels import Panel
from tpdm._model.results import Estimate, Probability
from tpdm._model.state import FittedState
from tpdm._result import Result, result
from tpdm._types import Seed
from tpdm.regions import Region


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
            The rows to simulate for each model. By default up to 400,000
            in all, and at least 4096 for each.
        rng : seed, optional
            For the simulation. By default a seed that the fit fixed, so that answers repeat.
        workers : int, optional
        """
        inquiry = Inquiry(
            state=self._state,
            panel=self._panel,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        return probability_of(inquiry, [self._state.bind(region)], repr(region))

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
            is the multiple of those. A function may be any monotone one, and the result is its
            argument.
        probability : float or vector
            The chance of exceeding: 0.005 for a 99.5% Value-at-Risk.
        n_simulations, rng, workers
            As in `probability`.
        """
        inquiry = Inquiry(
            state=self._state,
            panel=self._panel,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        return level_of(inquiry, family_of(self._state, region), probability, "level")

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
        inquiry = Inquiry(
            state=self._state,
            panel=self._panel,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        return level_of(
            inquiry,
            family_of(self._state, region),
            probability,
            "expected shortfall",
            shortfall=True,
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
        rows = _checks.finite(years, "years") * caveats.checked_per_year(self._state, per_year)
        if not (rows > 1).all():
            raise ValueError("years * per_year must be more than one observation")
        inquiry = Inquiry(
            state=self._state,
            panel=self._panel,
            n_simulations=n_simulations,
            rng=rng,
            workers=workers,
        )
        return level_of(inquiry, family_of(self._state, region), 1 / rows, "return level")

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
        per_year = caveats.checked_per_year(self._state, per_year)
        chance = self.probability(region, n_simulations=n_simulations, rng=rng, workers=workers)
        return period_of(chance, per_year, f"return period in years of {region!r}")


def inquiry_into(
    model: Questions,
    *,
    n_simulations: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
) -> Inquiry:
    """The one way in, for the diagnostics."""
    if not isinstance(model, Questions):
        raise TypeError("model must be the result of tpdm.fit or of its bootstrap")
    state, panel = model._state, model._panel  # noqa: SLF001
    return Inquiry(state=state, panel=panel, n_simulations=n_simulations, rng=rng, workers=workers)
