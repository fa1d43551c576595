"""Whether extremal dependence changes over time (Pawley 2024, chapter 3)."""

from tpdm.change._angular import AngularTest, angular_test
from tpdm.change._laws import critical_value
from tpdm.change._local import LocalTPDM, local_tpdm
from tpdm.change._test import DependenceTest, SubsetTests, dependence_test, subset_tests

__all__ = [
    "AngularTest",
    "DependenceTest",
    "LocalTPDM",
    "SubsetTests",
    "angular_test",
    "critical_value",
    "dependence_test",
    "local_tpdm",
    "subset_tests",
]
