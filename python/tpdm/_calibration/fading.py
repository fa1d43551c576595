"""How dependence changes with the level: measured within the record, and carried beyond it.

The core does both. Its header fading.hpp defines the coefficients, and fading.cpp the candidates.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tpdm._core import native
from tpdm._storage.objects import stored
from tpdm._types import Floats, Ints

#: The second order that is followed, beside pairs. Lower ones miss a part of the dependence that
#: persists, and higher ones are too noisy under weak dependence.
HIGHER_ORDER = 8
#: Coefficients are measured from this chance of exceeding down to so many exceedances a column.
_COMMONEST, _FEWEST, _N_CUTS = 0.25, 5, 7


@stored("Fading")
class Fading(NamedTuple):
    """The coefficients of pairs and of the higher order, at the chances that were asked for."""

    pairs: Floats
    higher: Floats


class RowCounts(NamedTuple):
    cuts: Floats
    #: For each cut, how many cells of each row exceed it.
    counts: Ints
    #: The observed cells of each row, or one number for all rows.
    present: Ints
    #: How often the resample has each row.
    times: Floats

    def fading(self, order: int, chances: Floats, rng: np.random.Generator | None) -> Fading:
        """With `rng`, one candidate curve is drawn, so that a bootstrap covers the doubt about
        which is right. Otherwise they are averaged."""
        draw = None if rng is None else rng.random()
        return Fading(
            *native.fading(self.counts, self.cuts, self.present, self.times, order, chances, draw)
        )


@lru_cache(maxsize=8)
def cuts_for(n: float) -> Floats:
    return np.geomspace(_COMMONEST, min(_FEWEST / n, _COMMONEST / 2), _N_CUTS)
