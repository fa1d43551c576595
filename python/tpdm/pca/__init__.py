"""Principal components of extremal dependence."""

from tpdm.pca._angles import AngularPCA, CompositionalPCA, angular, compositional
from tpdm.pca._cross import CrossSVD, cross
from tpdm.pca._extremal import ExtremalPCA, extremal
from tpdm.pca._pattern import PatternIndex

__all__ = [
    "AngularPCA",
    "CompositionalPCA",
    "CrossSVD",
    "ExtremalPCA",
    "PatternIndex",
    "angular",
    "compositional",
    "cross",
    "extremal",
]
