"""Choose and fit one kind of margins."""

from typing import Any

from tpdm import _checks
from tpdm._input.table import read_table
from tpdm._parallel import Execution
from tpdm._types import NanPolicy, TableLike
from tpdm.margins._base import Margins
from tpdm.margins._gpd import fit_gpd
from tpdm.margins._known import fit_known
from tpdm.margins._power import fit_hill, fit_raw
from tpdm.margins._rank import RankMargins, sorted_sample

NAMES = ("gpd", "rank", "hill", "raw", "gumbel", "frechet")


def fit(
    data: TableLike,
    *,
    method: Any = "gpd",
    quantile: float = 0.95,
    alpha: float | None = 2.0,
    k: int | None = None,
    smooth: bool = False,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
) -> Margins:
    """Fit each column's distribution, to transform it to unit Frechet margins and back.

    Parameters
    ----------
    data : table or vector
    method : str, or SciPy distributions
        - "gpd": empirical up to `quantile`, generalised Pareto above.
        - "rank": ranks, which cannot extrapolate.
        - "hill": a power and a scale for each column, from its Hill estimate above `quantile`.
        - "raw": no transform.
        - "gumbel", "frechet": known to be standard Gumbel, or Frechet with shape `alpha`.
        - A SciPy distribution, or a sequence or mapping with one for each column: known.
    quantile : float
        Where the tail starts.
    alpha : float
        The tail index of the transformed data. With "raw", None estimates it from the pooled data.
    k, smooth
        For that estimate, as in `tail_index`.
    nan_policy : {"raise", "omit"}
        Refuse gaps, or fit each column to the values that it has.
    workers : int, optional
        Threads.

    Returns
    -------
    Margins

    Examples
    --------
    >>> data = np.random.default_rng(0).exponential(size=(2000, 3))
    >>> fitted = tpdm.margins.fit(data)
    >>> np.allclose(fitted.inverse_transform(fitted.transform(data)), data)
    True
    """
    name = _checks.choice(method, "method", NAMES) if isinstance(method, str) else "known"
    quantile, execution = _checks.fraction(quantile, "quantile"), Execution(workers)
    if name == "raw" and alpha is None:
        table = read_table(data, nan_policy, vector=True, keep_gaps=True)
        return fit_raw(table, None, None if k is None else _checks.integer(k, "k"), smooth)
    if k is not None or smooth:
        raise ValueError("k and smooth apply only to method='raw' with alpha=None")
    alpha = _checks.positive(alpha, "alpha")
    table = read_table(data, nan_policy, vector=True, keep_gaps=True, constant="raise")
    match name:
        case "gpd":
            return fit_gpd(table, quantile, alpha, execution)
        case "rank":
            return RankMargins(alpha, table.columns, *sorted_sample(table))
        case "hill":
            return fit_hill(table, quantile, alpha)
        case "raw":
            return fit_raw(table, alpha, None, False)
    return fit_known(table, method, alpha)
