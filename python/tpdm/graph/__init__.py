"""Which variables' extremes are linked directly, and not only through others."""

from tpdm.graph._partial import PartialCorrelation, partial_correlation
from tpdm.graph._tree import SpanningTree, spanning_tree

__all__ = ["PartialCorrelation", "SpanningTree", "partial_correlation", "spanning_tree"]
