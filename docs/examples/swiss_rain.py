"""Swiss summer rain (Kiriliouk and Zhou 2022, appendix B). Writes swiss_rain.png."""

import matplotlib.pyplot as plt

import tpdm
from tpdm import datasets, plot
from tpdm.regions import AllExceed, AnyExceeds

rain = datasets.swiss_rain()
model = tpdm.fit(rain, rng=0)
paths = tpdm.fit(rain, method="backtrack", n_models=2000, rng=0)
bootstrap = model.bootstrap(200, rng=0)
print(f"exceedances {model.tpdm.n_exceedances}; published 235")

risks = {}
print("region            days  observed  default   paths     empirical  95% interval")
for region in AllExceed(30), AnyExceeds(60), AnyExceeds(80):
    risks[repr(region)] = risk = model.probability(region)
    low, high = bootstrap.probability(region).interval()
    print(
        f"{region!r:<17} {risk.observed:>4}  {risk.observed / len(rain):.2e}  {risk.estimate:.2e}  "
        f"{paths.probability(region).estimate:.2e}  {risk.empirical:.2e}   {low:.1e} to {high:.1e}"
    )

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
plot.gpd_qq(model.margins, ax=axes[0, 0])
plot.ensemble(risks, ax=axes[0, 1])
plot.factor(model.ensemble[0], ax=axes[1, 0]).set_title("anchored")
plot.factor(paths.ensemble[0], ax=axes[1, 1]).set_title("path")
figure.savefig("swiss_rain.png", dpi=85)
