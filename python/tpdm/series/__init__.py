"""Extremes of one time series, and transformed-linear models of them."""

from tpdm.series._linear import (
    Innovations,
    LinearSeries,
    fit_autoregressive,
    fit_moving_average,
    innovations,
)
from tpdm.series._tpdf import TPDF, tpdf

__all__ = [
    "TPDF",
    "Innovations",
    "LinearSeries",
    "fit_autoregressive",
    "fit_moving_average",
    "innovations",
    "tpdf",
]
