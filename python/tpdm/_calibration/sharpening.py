"""Sharpen the extreme angles until their dependence is that of a rarer level.

With V the angles raised to a power g, each over its largest entry, and z_l the sum of V_l, the
loading of variable j on shock l is proportional to ``V_jl * z_l ** (tilt - 1)``. A larger g
narrows every shock. A larger tilt gives wide shocks more of the mass, so that for given pairs,
large sets get rarer. What the shocks still have too much of goes to each variable's own shock.
"""

from dataclasses import dataclass

import numpy as np

from tpdm._calibration.fading import Fading
from tpdm._core import native
from tpdm._parallel import Execution
from tpdm._storage.objects import require, stored
from tpdm._types import Floats, Ints, Singles

#: The rates at which the loadings are set. Beyond the ends they stay as they are.
KNOTS = np.array([0.2, 0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8])
_DEPTHS, _PLACES = -np.log(KNOTS), np.arange(len(KNOTS), dtype=float)
#: Past the largest power each pair would hang on one or two shocks, and be mostly noise.
_LOG_POWERS = np.linspace(np.log(0.25), np.log(6), 13)
_TILTS = np.linspace(0, 2.5, 11)
#: A tilt of the first size must repay a miss of the second in the log of the higher coefficient.
_TILT_SCALE, _MISS_SCALE = 0.17, 0.12
#: Own shocks add to "any exceeds" once for each variable. Past this many they would swamp it, so
#: their total is made to grow as the root of d, about as that event does under strong dependence.
_MOST_EASED = 150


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
        return native.sharpened_chance(
            self.logs,
            self.offsets,
            self.powers,
            self.own_logits,
            rows,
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
        place = float(_places(np.array(rate)))
        return native.sharpened_loadings(
            self.logs, self.offsets, self.powers, self.own_logits, rows, place
        )


def _places(rates: Floats) -> Floats:
    return (
        np.interp(-np.log(np.maximum(rates, KNOTS[-1])), _DEPTHS, _PLACES) if rates.size else rates
    )


def sharpen(extremes: Singles, times: Floats, fading: Fading, order: int) -> Sharpening:
    """`extremes` has a column for each shock, and `fading` the coefficients at the knots."""
    # A variable that was in the body of its law during an event would not exceed in a larger one.
    extremes = extremes * (extremes / (extremes + np.float32(_BODY))) ** 2
    logs = np.log(extremes / extremes.max(axis=0))
    profiles = np.sort(logs.T, axis=1)
    # Of the sets of m variables, this share has its smallest loading at each place of a profile.
    d = len(logs)
    shares = np.column_stack(
        [np.ones(d), d * _share_of_sets(d, 2), d * _share_of_sets(d, order)]
    ).astype(np.float32)
    sums = np.array(
        [np.exp(np.float32(power) * profiles) @ shares for power in np.exp(_LOG_POWERS)],
        dtype=float,
    )
    widths = np.log(sums[..., 0])
    masses = times * np.exp((_TILTS[:, None, None] - 1) * widths)
    table = np.log(np.maximum(masses.transpose(1, 0, 2) @ sums, 1e-300)).transpose(2, 1, 0)
    log_powers, tilts, shared = _dials(table[1] - table[0], table[2] - table[1], fading, d)

    powers = np.exp(log_powers)
    widths = np.log([np.exp(np.float32(power) * profiles) @ shares[:, 0] for power in powers])
    offsets = np.log(times) + (tilts[:, None] - 1) * widths
    shared = np.clip(shared, 1e-12, 1 - 1e-9)
    # An own share that grew faster than the rate falls would make rarer levels likelier.
    own_logits = (
        np.maximum.accumulate((np.log1p(-shared) - np.log(shared) - _DEPTHS)[::-1])[::-1] + _DEPTHS
    )
    return Sharpening(logs, offsets.astype(np.float32), powers, own_logits, fading)


def _share_of_sets(d: int, order: int) -> Floats:
    above = np.arange(d - 1, -1, -1.0)
    sets = np.prod(np.maximum(above - np.arange(order - 1)[:, None], 0), axis=0)
    return np.asarray(sets / max(sets.sum(), 1))


def _crossing(falling: Floats, targets: Floats) -> Floats:
    """The log power at which a falling row of the table meets each target."""
    return np.interp(-targets, -np.minimum.accumulate(falling), _LOG_POWERS)


def _dials(pairs: Floats, ratios: Floats, fading: Fading, d: int) -> tuple[Floats, Floats, Floats]:
    """For each knot: the log power, the tilt, and the share of the mass that is not own.

    The tables have a row for each tilt and a column for each power. They hold the logs of the
    pairs' coefficient, and of the higher one over that.
    """
    wanted, wanted_ratio = np.log(fading.pairs), np.log(fading.higher / fading.pairs)
    log_powers = np.array([_crossing(row, wanted) for row in pairs])
    # If large sets persist better than sharpening allows, sharpen less and make more of it own.
    if ratios.any():
        easing = np.minimum(_crossing(ratios[0], wanted_ratio) - log_powers[0], 0)
        log_powers[0] += easing * min(1, _MOST_EASED / d) ** 0.5
    reached, ratio = (
        np.array([np.interp(at, _LOG_POWERS, row) for at, row in zip(log_powers, table)])
        for table in (pairs, ratios)
    )
    penalty = 0.5 * ((ratio - wanted_ratio) / _MISS_SCALE) ** 2 + _TILTS[:, None] / _TILT_SCALE
    weights = np.exp(penalty.min(axis=0) - penalty)
    weights /= weights.sum(axis=0)
    return (
        (weights * log_powers).sum(axis=0),
        _TILTS @ weights,
        np.exp((weights * np.minimum(wanted - reached, 0)).sum(axis=0)),
    )
