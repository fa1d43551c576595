# Every variant has these functions. Their contracts are in cpp/include/tpdm.

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tpdm._parallel import Run
from tpdm._types import Bools, Floats, Ints

_Table: TypeAlias = NDArray[np.floating[Any]]
#: Paths, nodes, restarts, and whether the search was exhaustive.
_Found: TypeAlias = tuple[Ints, int, int, bool]

def vector_level() -> int: ...
def largest_rows(
    table: _Table, alpha: float, count: int, run: Run, /
) -> tuple[bool, Ints, Floats]: ...
def unit_angles(table: _Table, alpha: float, rows: Ints, radii: Floats, run: Run, /) -> Floats: ...
def column_ranges(table: Floats, /) -> Floats: ...
def pairwise_tpdm(
    left: Floats, right: Floats | None, quantile: float, run_length: int, run: Run, /
) -> tuple[Floats, Ints, Ints]: ...
def fit_pareto(excesses: Floats, offsets: Ints, run: Run, /) -> tuple[Floats, Floats]: ...
def first_stable(
    estimates: Floats, begin: int, end: int, window: int, band: float, run: Run, /
) -> int: ...
def search_paths(
    sigma: Floats,
    blocks: Ints,
    tolerance: float,
    backtrack: bool,
    seed: int,
    first: int,
    count: int,
    budget: int,
    run: Run,
    /,
) -> _Found: ...
def list_paths(sigma: Floats, tolerance: float, limit: int, budget: int, run: Run, /) -> _Found: ...
def count_paths(sigma: Floats, tolerance: float, run: Run, /) -> tuple[int, Ints]: ...
def greedy_paths(
    sigma: Floats, tolerance: float, seed: int, first: int, count: int, run: Run, /
) -> Ints: ...
def factors_along(
    sigma: Floats, scale: Floats, tolerance: float, paths: Ints, exact: bool, run: Run, /
) -> tuple[Floats, Ints]: ...
def distinct_rows(paths: Ints, /) -> Ints: ...
def box_measure(
    models: Floats, rows: Ints, idle: Ints, weights: Floats, rank: int, power: float, run: Run, /
) -> Floats: ...
def aggregate_scale(
    models: Floats, weights: Floats, kind: str, exponent: float, alpha: float, run: Run, /
) -> Floats: ...
def max_product(shocks: Floats, loadings: Floats, run: Run, /) -> Floats: ...
def cheapest_subsets(
    quadratic: Floats, pattern: Ints, bonus: float, limit: int, run: Run, /
) -> tuple[Bools, Floats]: ...
def descend_subsets(
    quadratic: Floats, pattern: Ints, bonus: float, starts: Bools, run: Run, /
) -> tuple[Bools, Floats]: ...
