"""Shrink the columns' GPD shapes toward each other, as far as they agree."""

import numpy as np

from tpdm._types import Floats, Ints

#: The spreads of the true shapes that are weighed against each other, with equal prior chances.
_SPREADS = np.array([0.0, 0.02, 0.04, 0.08, 0.16, 0.32])[:, None]
#: Each column may instead stand apart, with this prior chance and this spread.
_APART, _APART_SPREAD = 0.03, 0.4
#: A tail is only nearly generalised Pareto, so no amount of data makes its shape this certain.
_LEAST_ERROR = 0.015
#: Averaging over the whole uncertainty makes the typical rare probability several times too high.
_AVERAGED_SHARE = 0.75


def pool_shapes(
    shapes: Floats, counts: Ints, correlation: float, *, resampled: bool
) -> tuple[Floats, Floats]:
    """The posterior mean of each shape, and the uncertainty to average over.

    An estimate from k exceedances has variance (1 + shape)^2 / k and a bias of about -3 / k.
    Dependent columns share the part `correlation` of their errors, which pooling cannot remove.
    A resample has the table's bias and noise, and the same again. Unless that is allowed for, its
    columns seem to differ, and its joint events come out too rare.
    """
    samplings = 2 if resampled else 1
    d, shapes = len(shapes), _unbiased(shapes, counts / samplings)
    centre = np.sort(shapes)[(d - 1) // 2 : d // 2 + 1].mean()  # The median, five times as fast.
    variance = (1 + np.maximum((shapes + centre) / 2, -0.5)) ** 2 / counts
    own, gaps = (1 - correlation) * variance, shapes - centre
    if d == 1:
        return shapes, _error(variance)

    def density(total: Floats) -> Floats:
        # Gaps from the centre are smaller than those from the truth, and have a freedom less.
        return np.asarray(np.exp(-0.5 * gaps**2 / total) * total ** (-0.5 * (d - 1) / d))

    together = (1 - _APART) * density(samplings * own + _SPREADS**2)
    either = together + _APART * density(samplings * own + _APART_SPREAD**2) + 1e-300
    evidence = np.log(either).sum(axis=1)
    chances = np.exp(evidence - evidence.max())
    pull = chances / chances.sum() @ (together / either * own / (own + _SPREADS**2))
    weights = (pull + 1e-12) / variance
    centre = weights @ shapes / weights.sum()
    left = variance - pull * own * (1 - 1 / max(pull.sum(), 1))
    return shapes + pull * (centre - shapes), _error(left)


def shrink_shapes(
    shapes: Floats, counts: Ints, centre: float, spread: float
) -> tuple[Floats, Floats]:
    """As `pool_shapes`, toward a given centre. A shape that is far from it keeps its distance."""
    shapes = _unbiased(shapes, counts)
    variance = (1 + np.maximum(shapes, -0.5)) ** 2 / counts
    pull = variance / np.maximum(variance + spread**2, ((shapes - centre) / 2) ** 2)
    return shapes + pull * (centre - shapes), _error(variance * (1 - pull))


def _unbiased(shapes: Floats, counts: Ints | Floats) -> Floats:
    return shapes + np.where(shapes > -0.5, np.minimum(3 / counts, 0.05), 0)


def _error(variance: Floats) -> Floats:
    return np.asarray(np.hypot(_AVERAGED_SHARE * np.sqrt(variance), _LEAST_ERROR))
