"""Calibrate one group of variables, in the table itself or in any resample of it."""

from dataclasses import dataclass

import numpy as np

from tpdm._calibration.fading import HIGHER_ORDER, Fading, RowCounts, cuts_for
from tpdm._calibration.ranks import RankedTable
from tpdm._calibration.sharpening import KNOTS, Sharpening, sharpen
from tpdm._parallel import Execution
from tpdm._types import Floats, Ints, Singles

#: A pair needs a few shocks that it shares. Where the pairs are alike and their coefficient is chi,
#: that takes this many shocks for each variable over the root of chi, from this top share of rows.
_SHOCKS_PER_VARIABLE, _TOP_SHARE = 2.0, 0.35
#: More shocks, or cells in all, would cost time and memory without moving the answers.
_MOST_SHOCKS, _MOST_CELLS = 2000, 2**21
#: The knot at which that is judged, and the pairs that tell whether pairs are alike.
_JUDGED_AT, _SAMPLED_PAIRS = 4, 128


@dataclass(frozen=True, eq=False)
class Calibrator:
    complete: RankedTable
    #: The TPDM's number of exceedances.
    k: int
    #: If the table has gaps: the table with them, and how many cells each row has.
    gappy: tuple[RankedTable, Ints] | None = None

    def __call__(
        self, times: Floats, execution: Execution, rng: np.random.Generator | None = None
    ) -> Sharpening:
        """The resample has row i `times[i]` times."""
        n, d = float(times.sum()), self.complete.table.columns.count
        if d == 1:
            ones = np.ones(len(KNOTS))
            return Sharpening(
                np.zeros((1, 1), np.float32),
                np.zeros((len(KNOTS), 1), np.float32),
                ones,
                -40 * ones,
                Fading(ones, ones),
            )
        cuts = cuts_for(n)
        survey = self.complete.survey(times, cuts, execution)
        if self.gappy is None:
            counts, present = survey.counts, np.array([d])
        else:  # Filled cells are too weakly dependent, so only observed ones are counted.
            table, present = self.gappy
            counts = table.counts(times, cuts, execution)
        order = max(2, min(HIGHER_ORDER, d if self.gappy is None else int(np.median(present))))
        fading = RowCounts(cuts, counts, present, times).fading(order, KNOTS, rng)
        fewest = min(self.k * n / len(times), _MOST_SHOCKS)
        extremes, weights = survey.top(fewest)
        wanted = min(
            _SHOCKS_PER_VARIABLE * d / np.sqrt(fading.pairs[_JUDGED_AT]),
            _TOP_SHARE * n,
            _MOST_SHOCKS,
            _MOST_CELLS / d,
        )
        if wanted > fewest and (wanted := wanted * (1 - _structure(extremes))) > fewest:
            extremes, weights = survey.top(wanted)
        return sharpen(extremes, weights, fading, order)


def _structure(extremes: Singles) -> float:
    """From 0 to 1: how well two halves of the shocks agree on which pairs are the close ones."""
    rng, (d, q) = np.random.default_rng(0), extremes.shape
    if d < 4 or q < 20:
        return 0.0
    first = rng.integers(d, size=_SAMPLED_PAIRS)
    second = (first + rng.integers(1, d, size=_SAMPLED_PAIRS)) % d
    logs = np.log(extremes)
    logs -= logs.mean(axis=0)
    products = logs[first] * logs[second]
    halves = np.array([products[:, start::2].mean(axis=1) for start in (0, 1)])
    halves -= halves.mean(axis=1, keepdims=True)
    return float(
        np.clip(halves[0] @ halves[1] / (np.prod(np.linalg.norm(halves, axis=1)) + 1e-30), 0, 1)
    )
