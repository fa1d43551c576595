"""How often a 95% bootstrap interval holds the true probability, without calibration."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import tpdm
from bench.common import Array, show
from tpdm.regions import AllExceed, AnyExceeds

D, N = 5, 4000
LEVELS = [(AnyExceeds, 30), (AnyExceeds, 300), (AllExceed, 20)]
SETTINGS: list[tuple[str, float, dict[str, Any]]] = [
    ("raw, alpha estimated", 0.4, {"margins": "raw"}),
    ("raw, alpha given", 0.4, {"margins": "raw", "alpha": 2}),
    ("GPD", 0.4, {"margins": "gpd"}),
    ("GPD", 0.9, {"margins": "gpd"}),
    ("known", 0.9, {"margins": "frechet"}),
]


def truth(region: type, level: float, dependence: float) -> float:
    def any_of(count: int) -> float:
        return -math.expm1(-(count**dependence) / level**2)

    if region is AnyExceeds:
        return any_of(D)
    return sum((-1) ** (j + 1) * math.comb(D, j) * any_of(j) for j in range(1, D + 1))


def intervals(dependence: float, options: dict[str, Any], resamples: int, seed: int) -> Array:
    data = tpdm.simulate.Logistic(D, dependence).sample(N, rng=seed)
    with warnings.catch_warnings(action="ignore", category=tpdm.TPDMWarning):
        model = tpdm.fit(data, calibrate=False, n_models=1, rng=seed, workers=1, **options)
        boot = model.bootstrap(resamples, rng=seed, workers=1, progress=False)
        return np.array(
            [boot.probability(region(level), workers=1).interval() for region, level in LEVELS]
        )


def main(quick: bool) -> None:
    samples, resamples = (4, 40) if quick else (100, 200)

    def row(name: str, dependence: float, options: dict[str, Any]) -> list[object]:
        with ProcessPoolExecutor() as pool:
            job = partial(intervals, dependence, options, resamples)
            low, high = np.array(list(pool.map(job, range(samples)))).transpose(2, 0, 1)
        true = [truth(*level, dependence) for level in LEVELS]
        return [
            name,
            dependence,
            *(f"{share:.0%}" for share in ((low <= true) & (true <= high)).mean(axis=0)),
        ]

    show(
        f"Coverage in {samples} samples, with {resamples} replicates each",
        ["margins", "dependence", *(f"`{region(level)}`" for region, level in LEVELS)],
        (row(*setting) for setting in SETTINGS),
    )
