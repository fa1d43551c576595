"""Failure regions: the events whose probability is wanted.

Every region takes ``columns=`` to limit it to some variables, by position or label. Exceeding
means lying strictly above, or, in a model of a lower tail, strictly below.
"""

from tpdm.regions._aggregates import Functional, MaxOfSums, MinOfSums, ProductExceeds, SumExceeds
from tpdm.regions._base import Region
from tpdm.regions._persists import Persists
from tpdm.regions._rectangular import AllExceed, AnyExceeds, AtLeast, OnlyExceed
from tpdm.regions._share import ShareExceeds

__all__ = [
    "AllExceed",
    "AnyExceeds",
    "AtLeast",
    "Functional",
    "MaxOfSums",
    "MinOfSums",
    "OnlyExceed",
    "Persists",
    "ProductExceeds",
    "Region",
    "ShareExceeds",
    "SumExceeds",
]
