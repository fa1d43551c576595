"""Unpack arrays, data frames and xarray objects, without importing their libraries."""

import datetime
import decimal
import itertools
import numbers
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpdm import _checks
from tpdm._input.columns import Columns
from tpdm._warnings import DataWarning, warn

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


class Unpacked(NamedTuple):
    values: Any  # A NumPy or Dask array, with observations on the first axis.
    columns: Columns | None = None
    times: NDArray[Any] | None = None


class LabelledArray(np.ndarray[Any, np.dtype[np.float64]]):
    """A transformed table that hands its labels and dates to the next step.

    Anything derived from it is unlabelled.
    """

    carried_columns: Columns | None = None
    carried_times: NDArray[Any] | None = None

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return np.asarray(array)[()] if array.ndim == 0 else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def relabel(values: NDArray[Any], columns: Columns, times: NDArray[Any] | None) -> NDArray[Any]:
    if values.ndim != 2 or (columns.labels is None and times is None):
        return values
    array = values.view(LabelledArray)
    array.carried_columns, array.carried_times = columns, times
    return array


def library(data: object) -> str:
    """The top-level package of an object's class, or of the first base class that we know."""
    packages = [cls.__module__.partition(".")[0] for cls in type(data).__mro__]
    return next((name for name in packages if name in ("pandas", "polars", "xarray", "dask")), "")


def unpack(data: Any, argument: str) -> Unpacked:
    """Separate the numbers, labels and dates of a table. Floats are not copied."""
    source = library(data)
    if source == "xarray":
        return _from_xarray(data, argument)
    if source == "dask":
        return unpack(data.compute(), argument) if hasattr(data, "columns") else Unpacked(data)
    if source == "pandas" and data.ndim == 2:
        return _from_pandas(data, argument)
    if source == "polars" and hasattr(data, "collect"):
        return unpack(data.collect(), argument)
    if source == "polars" and hasattr(data, "columns"):
        return _from_columns(data.columns, [data[name] for name in data.columns], None, argument)
    if source:
        frame = unpack(data.to_frame(), argument)
        return frame._replace(values=frame.values[:, 0])
    if isinstance(data, dict):
        return _from_columns(list(data), list(data.values()), None, argument)
    if isinstance(data, LabelledArray):
        return Unpacked(np.asarray(data), data.carried_columns, data.carried_times)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_columns(data.dtype.names, [data[n] for n in data.dtype.names], None, argument)
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise TypeError(f"{argument} must be a table, not a file name; read it with pandas first")
    return Unpacked(as_floats(data, argument))


def as_floats(data: Any, argument: str) -> NDArray[np.floating[Any]]:
    """An aligned native float32 or float64 array: the same memory, if it is one already."""
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ValueError(f"the rows of {argument} differ in length") from None
    if (
        array.dtype in (np.float32, np.float64)
        and array.flags.aligned
        and not np.ma.is_masked(array)
    ):
        return np.asarray(array)
    if array.dtype.kind in "OUS" and array.ndim == 2:
        cells = np.asarray(data, dtype=object)
        return np.column_stack([_parse_cells(c, j, argument) for j, c in enumerate(cells.T)])
    return _checks.reals(array, argument)


def _from_pandas(frame: Any, argument: str) -> Unpacked:
    times = _dates(frame.index)
    if times is None and len(frame) > 2 and _dates(frame.index[1:-1]) is not None:
        warn(
            DataWarning,
            f"the index of {argument} holds dates, but runs from {frame.index[0]!r} to "
            f"{frame.index[-1]!r}; drop any row of units or totals",
        )
    if frame.shape[1] and all(isinstance(t, np.dtype) and t.kind in "fiub" for t in frame.dtypes):
        values = as_floats(frame.to_numpy(), argument)
        return Unpacked(values, Columns.labelled(frame.columns, argument), times)
    series = [frame.iloc[:, j] for j in range(frame.shape[1])]
    return _from_columns(list(frame.columns), series, times, argument)


def _from_columns(names: Any, series: list[Any], times: Any, argument: str) -> Unpacked:
    labels, parsed, dated = [], [], []
    for name, column in zip(names, series):
        if (dates := _dates(column)) is not None:
            times = dates
            dated.append(name)
        else:
            labels.append(name)
            parsed.append(_numbers(column, name, argument))
    if len(dated) > 1:
        raise ValueError(f"{argument} has date columns {dated}; keep one as the time index")
    if not parsed or len({column.shape for column in parsed}) > 1:
        raise ValueError(f"{argument} needs numeric columns, all of one length")
    return Unpacked(np.column_stack(parsed), Columns.labelled(labels, argument), times)


def _dates(column: Any) -> NDArray[Any] | None:
    """A column or index as dates, or None. Text counts only as ISO 8601, which is unambiguous."""
    if str(getattr(column, "dtype", "")).startswith("period"):
        column = getattr(column, "dt", column).to_timestamp()
    if getattr(getattr(column, "dtype", None), "kind", "O") in "fiub":
        return None
    cells = np.asarray(column)
    if cells.dtype.kind == "M":
        return cells
    if cells.dtype.kind not in "OU" or cells.ndim != 1 or cells.size == 0:
        return None
    if all(isinstance(cell, datetime.date) or hasattr(cell, "calendar") for cell in cells):
        return cells
    if all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell.strip()) for cell in cells):
        try:
            return np.array([cell.strip() for cell in cells], dtype="datetime64")
        except ValueError:
            return None
    return None


def _numbers(column: Any, name: Hashable, argument: str) -> NDArray[np.float64]:
    dtype = getattr(column, "dtype", None)
    if str(dtype).lower().startswith("categor"):
        raise ValueError(f"column {name!r} of {argument} is categorical; drop it")
    if library(column) == "pandas" and getattr(dtype, "kind", "O") in "fiub":
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    cells = np.asanyarray(column)
    if cells.dtype.kind in "OUS":
        return _parse_cells(cells, name, argument)
    return _checks.reals(cells, f"column {name!r} of {argument}")


def _parse_cells(cells: NDArray[Any], name: Hashable, argument: str) -> NDArray[np.float64]:
    """Numbers held as Python objects. Text is refused, even if it spells a number."""
    gap = [cell is None or type(cell).__name__ in ("NAType", "NaTType") for cell in cells]
    real = (numbers.Real, decimal.Decimal, np.bool_)
    text = [(i, cell) for i, cell in enumerate(cells) if not gap[i] and not isinstance(cell, real)]
    if not text:
        return np.array([np.nan if skip else float(cell) for skip, cell in zip(gap, cells)])
    # Show the cell that kept the column from being read as numbers.
    usual = re.compile(rf"-?[\d.]+|{_ISO_DATE.pattern}")
    row, cell = next(((i, c) for i, c in text if not usual.fullmatch(str(c))), text[0])
    if re.search(r"[;\t|]", f"{name}{cell}") or str(cell).count(",") > 2:
        mend = "read the file again with the right sep="
    elif re.fullmatch(r"-?[\d.]*,\d+", str(cell).strip()):
        mend = "read the file again with decimal=',' or thousands=','"
    elif _ISO_DATE.fullmatch(str(cell)) and (
        holes := [i for i, c in enumerate(cells) if gap[i] or c != c]
    ):
        mend = f"these look like dates, but row {holes[0]} has none; drop such rows"
    elif re.match(r"\s*\d+[-/. ]\w+[-/. ]\d+", str(cell)) or isinstance(cell, datetime.date):
        mend = "if these are dates, convert them all with pandas.to_datetime and a format="
    else:
        mend = "drop the column, or read the file again with na_values=, skiprows= or header="
    raise ValueError(
        f"column {name!r:.60} of {argument} holds text, such as {str(cell)[:40]!r} in row {row}; "
        f"{mend}"
    )


def _from_xarray(data: Any, argument: str) -> Unpacked:
    if hasattr(data, "data_vars"):
        data = data.to_array() if len(data.data_vars) > 1 else data[next(iter(data.data_vars))]
    dates = {dim: _dates(data[dim].values) for dim in data.dims}
    named = [dim for dim in data.dims if str(dim).lower() in ("time", "date", "day", "t")]
    found = named or [dim for dim in data.dims if dates[dim] is not None]
    if not found and data.ndim not in (1, 2):
        raise ValueError(
            f"{argument} has no time dimension among {data.dims}; rename one to 'time'"
        )
    time = (found or data.dims)[0]
    data = data.transpose(time, ...)
    values = data.data if library(data.data) == "dask" else as_floats(data.values, argument)
    if data.ndim == 1:
        return Unpacked(values, None, dates[time])
    axes = [list(data.get_index(dim)) for dim in data.dims[1:]]
    columns = Columns.labelled(axes[0] if len(axes) == 1 else itertools.product(*axes), argument)
    return Unpacked(values.reshape(len(values), columns.count), columns, dates[time])
