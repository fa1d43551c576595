"""Fit a simulated table, and compare the answers with the known truth."""

from math import comb, expm1

import tpdm
from tpdm.regions import AllExceed, AnyExceeds

D, DEPENDENCE, LEVEL = 12, 0.5, 25.0
data = tpdm.simulate.Logistic(D, DEPENDENCE).sample(20_000, rng=0)


def any_of(count: int) -> float:
    """The true chance that some of `count` variables exceed the level."""
    return -expm1(-(count**DEPENDENCE) / LEVEL**2)


truths = {
    AnyExceeds(LEVEL): any_of(D),
    AllExceed(LEVEL): sum((-1) ** (j + 1) * comb(D, j) * any_of(j) for j in range(1, D + 1)),
}
default = tpdm.fit(data, rng=0)
paths = tpdm.fit(data, method="backtrack", rng=0)  # The path search of Kiriliouk and Zhou.

print(default, end="\n\n")
print(f"{'region':<18}{'truth':>10}{'default':>10}{'paths':>10}   95% bootstrap interval")
bootstrap = default.bootstrap(100, rng=0)
for region, truth in truths.items():
    estimates = "".join(f"{model.probability(region).estimate:10.2e}" for model in (default, paths))
    low, high = bootstrap.probability(region).interval(0.95)
    print(f"{region!r:<18}{truth:10.2e}{estimates}   {low:.2e} to {high:.2e}")
