"""Warnings about tables that can be read but probably should not be modelled as they are."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpdm._input.columns import Columns
from tpdm._warnings import DataWarning, warn

_NINES = [99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999]
_FILL_VALUES = [32767, 65535, 1e20, 1e30, 1e35, 1e36, 9.96921e36, 1e37, 3.4028235e38]
_CODES = np.array([-99, -99.9, -32768, *(s * c for c in _NINES + _FILL_VALUES for s in (-1, 1))])


def warn_of_layout(shape: tuple[int, ...], columns: Columns, argument: str) -> None:
    """Rows and columns that look swapped, or a first row of data that was read as the header."""
    n, d = shape
    labels = columns.labels or ()
    dated = d > 1 and isinstance(columns.key(0), datetime.date | np.datetime64)
    dated |= d > n and bool(re.match(r"\d{4}-\d\d-\d\d", str(columns.key(0))))
    if dated or (d > n and n < 100) or (d > 3 * n and n < 1000):
        warn(
            DataWarning,
            f"{argument} has {n} rows and {d} columns, and looks transposed: rows must be "
            f"observations and columns variables. If they are not, pass {argument}.T",
        )
    numeric = [isinstance(s, str) and bool(re.fullmatch(r"-?\d+\.\d+(\.\d+)?", s)) for s in labels]
    if 2 * sum(numeric) > d:
        warn(
            DataWarning,
            f"{argument} has numbers as names, in {columns.describe(np.flatnonzero(numeric))}; "
            "if the file has no header, read it with header=None",
        )


def warn_of_index_columns(values: Any, columns: Columns, argument: str) -> None:
    """Row counters and YYYYMMDD dates. Only columns that start like one are read in full."""
    if len(values) < 10:
        return
    head = np.asarray(values[:16])
    for looks_like, kind in (_is_counter, "a row counter"), (_is_date, "YYYYMMDD dates"):
        suspects = np.flatnonzero(looks_like(head))
        if found := [j for j in suspects if looks_like(np.asarray(values[:, j : j + 1]))[0]]:
            warn(
                DataWarning,
                f"{argument} has what looks like {kind} in {columns.describe(found)}, which will "
                "be modelled as a variable; drop it, or make it the index",
            )


def _is_counter(values: NDArray[Any]) -> Any:
    steps = np.diff(np.where(np.isfinite(values), values, np.nan), axis=0)
    rising = (steps >= 1).all(axis=0) & ((steps == 1).mean(axis=0) > 0.8)
    return rising & (values == np.floor(values)).all(axis=0) & ~_is_date(values)


def _is_date(values: NDArray[Any]) -> Any:
    in_range = (values > 1500_00_00) & (values < 2500_00_00)
    digits = np.where(in_range, values, 0).astype(np.int64)
    month, day = digits // 100 % 100, digits % 100
    valid = (digits == values) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return (valid | np.isnan(values)).all(axis=0) & valid.any(axis=0)


def warn_of_codes(
    values: NDArray[Any], ends: NDArray[Any], columns: Columns, argument: str
) -> None:
    """Missing-value codes. `ends` has the columns' smallest or largest values as rows."""
    near = np.abs(ends[..., None] - _CODES) <= 1e-6 * np.abs(_CODES)
    for which in np.flatnonzero(near.any(axis=(0, 1))):
        counts = np.zeros(columns.count, dtype=int)
        for end, j in np.argwhere(near[..., which]):
            counts[j] = np.count_nonzero(values[:, j] == ends[end, j])
        if counts.sum() > 1:
            warn(
                DataWarning,
                f"{argument} holds {_CODES[which]:g} {counts.sum()} times, in "
                f"{columns.describe(counts > 0, counts)}; if that is a code for missing values, "
                "replace it with NaN",
            )
