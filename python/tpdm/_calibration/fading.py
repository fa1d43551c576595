"""How dependence changes with the level: measured within the record, and carried beyond it.

The coefficient of order m is the mean, over all sets of m variables, of the rate at which they
exceed together over the rate at which one does. It is constant for max-stable data.
"""

import math
from typing import NamedTuple

import numpy as np

from tpdm._storage.objects import stored
from tpdm._types import Floats, Ints

#: The second order that is followed, beside pairs. Higher ones are too noisy, and 3 adds little.
HIGHER_ORDER = 4
#: Coefficients are measured from this chance of exceeding down to so many exceedances a column.
_COMMONEST, _FEWEST, _N_CUTS = 0.25, 5, 7

# The candidate curves for pairs are s + (1 - s) (p / p0) ** kappa. The share s persists at all
# levels, and the rest fades. Before the data, no fading, pure fading and a mixture have these
# chances.
_REFERENCE = 0.05
_FLAT, _PURE, _MIXED = 0.25, 0.3, 0.45
_SHARES = np.append(np.repeat(np.append(0, np.linspace(0.05, 0.95, 10)), 25), 1)
_POWERS = np.append(np.tile(np.linspace(0.02, 0.98, 25), 11), 0)
#: A coefficient that fades is near 1 at p = 1, so its size suggests its power: log(c) / log(p0).
#: Gaussian and inverted max-stable laws have this multiple of that, give or take the second.
_POWER_RATIO, _POWER_RATIO_SPREAD = 0.75, 0.2

# The higher order follows the pairs' curve to a power. Sharpening alone gives about this one.
_EXPONENTS = np.linspace(0.2, 5, 49)
_EXPONENT, _EXPONENT_SPREAD = 1.6, 0.6


class Measured(NamedTuple):
    """One order's coefficient at each cut."""

    values: Floats
    #: The variance of ``values * cuts`` over its mean, as for a Poisson count that is scaled.
    dispersion: float


@stored("Fading")
class Fading(NamedTuple):
    """The coefficients of pairs and of the higher order, at the chances that were asked for."""

    pairs: Floats
    higher: Floats


def cuts_for(n: float) -> Floats:
    return np.geomspace(_COMMONEST, min(_FEWEST / n, _COMMONEST / 2), _N_CUTS)


def measure(
    counts: Ints, present: Ints | int, times: Floats, cuts: Floats, orders: tuple[int, ...]
) -> list[Measured]:
    """From each row's count of exceedances among its `present` cells, so that gaps do no harm.

    With P_s the chance that none of s variables exceeds, log(P_s) / log(P_1) is their extremal
    coefficient, and inclusion and exclusion turn those into the coefficient of an order.
    """
    if isinstance(present, int):  # Rows with one count are alike, so few terms are needed.
        weights = np.array([np.bincount(row, times, present + 1) for row in counts])
        quiet = np.arange(present, -1, -1.0)[None]
    else:
        weights, quiet = times[None], (present - counts).astype(float)
    sizes = np.arange(max(orders))[:, None, None]
    # For sets of each size: how many a row has, and how many of those are without an exceedance.
    sets = np.cumprod(np.maximum(present - sizes, 0.0) + 0 * quiet, axis=0)
    calm = np.cumprod(np.maximum(quiet - sizes, 0), axis=0)
    totals = np.maximum((sets * weights).sum(axis=2, keepdims=True), 1e-300)
    chances = np.clip((calm * weights).sum(axis=2, keepdims=True) / totals, 1e-9, 1 - 1e-12)
    logs, influences = np.log(chances), (calm / chances - sets) / totals
    measured = []
    for order in orders:
        signs = np.array([(-1) ** (s + 1) * math.comb(order, s) for s in range(1, order + 1)])[
            :, None, None
        ]
        values = (signs * logs[:order]).sum(axis=0) / logs[0]
        influence = ((signs * influences[:order]).sum(axis=0) - values * influences[0]) / logs[0]
        # Ties at the top can leave a cut without exceedances.
        seen = logs[0, :, 0] < -0.1 * cuts
        values = values[:, 0][np.maximum.accumulate(np.arange(len(cuts)) * seen)]
        variance = seen * (influence**2 * weights).sum(axis=1)
        # At least the noise of a single coincidence is assumed.
        single = 1 / totals[order - 1].max() * math.factorial(order)
        dispersion = (variance @ cuts**2) / max(np.maximum(values, 0) @ cuts, 1e-12)
        measured.append(Measured(values, max(float(dispersion), min(single, 1.0))))
    return measured


def _fit(measured: Measured, cuts: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """The log of the best multiple of each curve, and its quasi-Poisson log likelihood."""
    seen = np.maximum(-np.diff(measured.values * cuts, append=0), 0) + 1e-12
    expected = np.maximum(-np.diff(curves * cuts, append=0), 1e-300)
    multiples = np.log(seen.sum() / expected.sum(axis=1))
    return multiples, (np.log(expected) @ seen + multiples * seen.sum()) / measured.dispersion


def _posterior(log_weights: Floats, rng: np.random.Generator | None) -> Floats:
    """With `rng`, one draw from it. A bootstrap then covers the doubt about the curve's form
    too."""
    if rng is not None:
        return np.asarray(
            np.arange(len(log_weights))
            == (log_weights + rng.gumbel(size=len(log_weights))).argmax(),
            dtype=float,
        )
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _log_prior(size: float) -> Floats:
    suggested = np.log(np.clip((1 - _SHARES[:-1]) * size, 1e-3, 0.99)) / np.log(_REFERENCE)
    distances = (_POWERS[:-1] - _POWER_RATIO * suggested) / (_POWER_RATIO_SPREAD * suggested + 0.02)
    powers = (np.exp(-0.5 * distances**2) + 1e-4).reshape(11, -1)
    shares = np.append(_PURE, np.full(10, _MIXED / 10))[:, None]
    return np.asarray(np.log(np.append(shares * powers / powers.sum(axis=1, keepdims=True), _FLAT)))


def extrapolate(
    pairs: Measured,
    higher: Measured,
    cuts: Floats,
    chances: Floats,
    rng: np.random.Generator | None,
) -> Fading:
    """Average the candidate curves, on the log scale, by how well each fits."""
    places, n = np.concatenate([cuts, chances]), len(cuts)
    curves = _SHARES[:, None] + (1 - _SHARES[:, None]) * (places / _REFERENCE) ** _POWERS[:, None]
    multiples, likelihood = _fit(pairs, cuts, curves[:, :n])
    size = float(np.interp(-np.log(_REFERENCE), -np.log(cuts), pairs.values))
    weights = _posterior(likelihood + _log_prior(size), rng)
    log_pairs = weights @ (multiples[:, None] + np.log(curves))

    log_curves = _EXPONENTS[:, None] * (log_pairs - log_pairs[0])
    multiples, likelihood = _fit(higher, cuts, np.exp(log_curves[:, :n]))
    weights = _posterior(likelihood - 0.5 * ((_EXPONENTS - _EXPONENT) / _EXPONENT_SPREAD) ** 2, rng)
    log_higher = weights @ (multiples[:, None] + log_curves)
    return Fading(np.exp(log_pairs[n:]), np.exp(log_higher[n:]))
