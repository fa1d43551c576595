"""The extreme angles, sharpened until their dependence is that of each rarer level.

The core's header sharpening.hpp defines the dials, and sharpened.hpp the loadings that they give.
"""

from dataclasses import dataclass

import numpy as np

from tpdm._calibration.fading import Fading
from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._storage.objects import require, stored
from tpdm._types import Bools, Floats, Ints, Singles

#: The rates at which the loadings are set. Beyond the ends they stay as they are.
KNOTS = np.array([0.2, 0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8])
_DEPTHS, _PLACES = -np.log(KNOTS), np.arange(len(KNOTS), dtype=float)
#: The model is simulated exactly at these rates, and interpolated between them.
_SIMULATED_RATES = np.unique(np.append(KNOTS, np.sqrt(KNOTS[1:] * KNOTS[:-1])))[::-1]
#: Scores below about this, on Frechet(1) margins, are the body.
_BODY = 3.0


@stored("Sharpening")
@dataclass(frozen=True, eq=False)
class Sharpening:
    """The arrays of the core's `Sharpened`, and the coefficients that they were set to."""

    logs: Singles
    offsets: Singles
    powers: Floats
    own_logits: Floats
    fading: Fading

    def check_stored(self) -> None:
        (_, q), knots = self.logs.shape, KNOTS.shape
        require(
            q
            and self.offsets.shape == (*knots, q)
            and self.powers.shape == self.own_logits.shape == knots,
            "the calibration's arrays",
        )

    def chance(
        self,
        rows: Ints,
        rates: Floats,
        *,
        weights: Floats,
        needed: float,
        idle: Ints,
        idle_rates: Floats,
        execution: Execution,
    ) -> Floats:
        order = np.argsort(rows)  # So that not even rounding depends on the order of naming.
        rates, weights = rates[:, order], weights[order]
        return native.sharpened_chance(
            self._arrays,
            rows[order],
            rates,
            _places(rates),
            weights,
            needed,
            idle,
            idle_rates,
            _places(idle_rates),
            execution,
        )

    def loadings(self, rows: Ints, rate: float) -> tuple[Singles, float]:
        """Those on the shared shocks, and that on a variable's own."""
        return native.sharpened_loadings(self._arrays, rows, float(_places(np.array(rate))))

    def rates(self, rows: Ints, draws: Floats) -> Floats:
        grid = _SIMULATED_RATES
        return native.simulated_rates(self._arrays, rows, draws, grid, _places(grid), Execution(1))

    def exceeding(self, rows: Ints, draws: Floats, bars: Floats) -> Bools:
        return native.simulated_exceedances(
            self._arrays, rows, draws, bars, _places(bars), Execution(1)
        )

    @property
    def _arrays(self) -> tuple[Singles, Singles, Floats, Floats]:
        return self.logs, self.offsets, self.powers, self.own_logits


def _places(rates: Floats) -> Floats:
    return (
        np.interp(-np.log(np.maximum(rates, KNOTS[-1])), _DEPTHS, _PLACES) if rates.size else rates
    )


def sharpen(extremes: Singles, times: Floats, fading: Fading, order: int) -> Sharpening:
    """`extremes` has a column for each shock, and `fading` the coefficients at the knots."""
    # A variable that was in the body of its law during an event would not exceed in a larger one.
    extremes = extremes * (extremes / (extremes + np.float32(_BODY))) ** 2
    logs = np.log(extremes / extremes.max(axis=0))
    offsets, powers, shared = native.set_dials(
        np.sort(np.ascontiguousarray(logs.T), axis=1), times, *fading, order, Execution(1)
    )
    shared = np.clip(shared, 1e-12, 1 - 1e-9)
    # An own share that grew faster than the rate falls would make rarer levels likelier.
    own_logits = (
        np.maximum.accumulate((np.log1p(-shared) - np.log(shared) - _DEPTHS)[::-1])[::-1] + _DEPTHS
    )
    return Sharpening(logs, offsets, powers, own_logits, fading)
