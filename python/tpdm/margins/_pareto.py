"""The generalised Pareto tail, averaged over a normal law for its shape if that has an `error`.

All arguments are vectors of one length. A hazard is minus the log of the chance to pass an excess.
"""

from typing import NamedTuple

import numpy as np

from tpdm._types import Floats, Ints

#: Stands in for a shape of 0, where the formulas have a limit that this meets to all digits.
_NEARLY_ZERO = 1e-100
#: The outer nodes lie 3.75 errors away, so that only a clearly negative shape leaves an end point.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS /= _WEIGHTS.sum()
#: Up to a hazard of 50, by which the heaviest component is all that is left.
_TABLE_STEP, _TABLE_SIZE = 0.04, 100


def _hazard(excesses: Floats, shape: Floats, scale: Floats) -> Floats:
    shape = np.where(shape == 0, _NEARLY_ZERO, shape)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.log1p(np.maximum(shape * (excesses / scale), -1)) / shape)


def _excess(hazards: Floats, shape: Floats, scale: Floats) -> Floats:
    shape = np.where(shape == 0, _NEARLY_ZERO, shape)
    with np.errstate(over="ignore"):
        return np.asarray(scale * (np.expm1(shape * hazards) / shape))


def _components(shape: Floats, scale: Floats, error: Floats) -> tuple[Floats, Floats]:
    """A row of shapes for each node, and the scales that suit the data with those shapes."""
    shifts = _NODES[:, None] * error
    return shape + shifts, scale * np.exp(-shifts / (1 + np.maximum(shape, -0.5)))


def mixture_survival(
    excesses: Floats, shape: Floats, scale: Floats, error: Floats | None
) -> Floats:
    if error is None:
        return np.exp(-_hazard(excesses, shape, scale))
    return np.asarray(_WEIGHTS @ np.exp(-_hazard(excesses, *_components(shape, scale, error))))


def mixture_endpoint(shape: Floats, scale: Floats, error: Floats | None) -> Floats:
    if error is not None:
        shape, scale = (part[-1] for part in _components(shape, scale, error))
    return _excess(np.full(len(shape), np.inf), shape, scale)


def mixture_excess(hazards: Floats, shape: Floats, scale: Floats, error: Floats | None) -> Floats:
    """Newton's method in the hazard of the heaviest component, which the mixture's stays near."""
    if error is None:
        return _excess(hazards, shape, scale)
    shapes, scales = _components(shape, scale, error)
    return _excess(_depths(hazards, shapes, scales), shapes[-1], scales[-1])


def _depths(hazards: Floats, shapes: Floats, scales: Floats) -> Floats:
    # The heaviest component alone gives at least its weight's share of the chance.
    low = np.maximum(hazards + np.log(_WEIGHTS[-1]), 0)
    high, depth = 2 * np.abs(hazards) + 1, hazards.copy()
    active = np.flatnonzero(np.isfinite(hazards) & (hazards > 0))
    for _ in range(60):
        if not len(active):
            break
        own_shapes, own_scales, at = shapes[:, active], scales[:, active], depth[active]
        excesses = _excess(at, own_shapes[-1], own_scales[-1])
        with np.errstate(all="ignore"):
            terms = _WEIGHTS[:, None] * np.exp(at - _hazard(excesses, own_shapes, own_scales))
            spreads = own_scales + own_shapes * excesses
            total = terms.sum(axis=0)
            slope = np.where(terms > 0, terms / spreads, 0).sum(axis=0) * spreads[-1] / total
            miss = at - np.log(total) - hazards[active]
            low[active], high[active] = (
                np.where(miss < 0, at, low[active]),
                np.where(miss > 0, at, high[active]),
            )
            step = at - miss / slope
        inside = (step >= low[active]) & (step <= high[active])
        depth[active] = np.where(inside, step, (low[active] + high[active]) / 2)
        active = active[~inside | (np.abs(miss) > 1e-7)]
    return depth


class MixtureTable(NamedTuple):
    """`mixture_excess` for many cells, through a table of the heaviest component's hazard."""

    shape: Floats
    scale: Floats
    #: That less the mixture's, for each column, where ``log1p(hazard)`` is a multiple of the step.
    depths: Floats

    @classmethod
    def of(cls, shape: Floats, scale: Floats, error: Floats) -> "MixtureTable":
        hazards = np.expm1(_TABLE_STEP * np.arange(_TABLE_SIZE))
        cells = (np.repeat(part, _TABLE_SIZE) for part in (shape, scale, error))
        depths = _depths(np.tile(hazards, len(shape)), *_components(*cells)).reshape(len(shape), -1)
        shapes, scales = _components(shape, scale, error)
        return cls(shapes[-1], scales[-1], depths - hazards)

    def __call__(self, hazards: Floats, owners: Ints) -> Floats:
        places = np.minimum(np.log1p(hazards) / _TABLE_STEP, _TABLE_SIZE - 1.001)
        left = places.astype(np.intp)
        low, high = (self.depths.take(owners * _TABLE_SIZE + left + side) for side in (0, 1))
        return _excess(
            hazards + low + (places - left) * (high - low), self.shape[owners], self.scale[owners]
        )
