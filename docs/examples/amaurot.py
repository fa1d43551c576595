"""EVA 2023 challenges 1 and 2: one variable, whose tail depends on covariates."""

import numpy as np

import tpdm
from tpdm import datasets
from tpdm.regions import AnyExceeds

table = datasets.eva2023("amaurot").dropna().reset_index(drop=True)
covariates = table.drop(columns="Y")
train = table.index % 3 > 0

model = tpdm.fit(table[["Y"]], covariates=covariates, rng=0)
level = model.return_level(AnyExceeds, 200, per_year=300)
print(f"challenge 2: the 200-year level is {level:.1f}; truth 196.6")
sites = datasets.eva2023("amaurot_test")
quantiles = [model.at(site).level(AnyExceeds, 1e-4).estimate for _, site in sites.iterrows()]
print(f"challenge 1: the 0.9999 quantiles run from {min(quantiles):.0f} to {max(quantiles):.0f}")

partial = tpdm.fit(table[["Y"]][train], covariates=covariates[train], rng=0)
held = table[~train]
for season, rows in held.groupby("Season"):
    level = partial.at({"Season": season}).level(AnyExceeds, 0.01).estimate
    print(f"held out, {season}: expected {0.01 * len(rows):.0f}, observed {np.sum(level < rows.Y)}")
