"""Default answers against exact truths, and against counts in real data.

Every fit has one model, since the calibrated estimate does not come from the ensemble.
"""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

import tpdm
from bench.common import Array, show
from bench.truths import copulas, unseen_copulas
from tpdm.regions import AtLeast, SumExceeds

N, CHANCE, SMALLEST_TRUTH = 5000, 1e-4, 1e-9
#: A sum's truth is a count: of 200 rows in these.
SUM_ROWS, SUM_CHANCE, SUM_WIDEST = 200_000, 1e-3, 20
MARGIN = stats.gumbel_r()
SUITES = {"that guided the design": copulas, "that did not": unseen_copulas}
Cells = dict[tuple[str, str, int, str], list[float]]


def simulated(suite: str, repeats: int, task: tuple[int, int]) -> Cells:
    """Estimates over truths, by setting, copula, dimension and event."""
    warnings.simplefilter("ignore", tpdm.TPDMWarning)
    d, place = task
    copula, rng, cells = list(SUITES[suite](d))[place], np.random.default_rng(task), {}

    def draw(n: int) -> Array:
        return MARGIN.isf(copula.draw(n, rng).clip(1e-300, 1 - 1e-16))

    laws = {m: copula.at_least(np.arange(m), CHANCE) for m in {2, 5, d}}
    counts = {"pair": (2, 2), "five": (5, 5), "all": (d, d), "half": (d, -(-d // 2)), "any": (d, 1)}
    level = MARGIN.isf(CHANCE)
    events = {
        name: (AtLeast(r, level, columns=range(m)), laws[m][r]) for name, (m, r) in counts.items()
    }
    if d <= SUM_WIDEST:
        events["sum"] = (
            SumExceeds(np.quantile(draw(SUM_ROWS).sum(axis=1), 1 - SUM_CHANCE)),
            SUM_CHANCE,
        )
    for _ in range(repeats):
        data = draw(N)
        # Margins that are fitted beforehand keep their separate shapes.
        settings = {"known": "gumbel", "fitted": "gpd", "unpooled": tpdm.margins.fit(data)}
        for setting, margins in settings.items():
            model = tpdm.fit(data, margins=margins, n_models=1, rng=0, workers=1)
            for name, (region, truth) in events.items():
                if truth > SMALLEST_TRUTH:
                    risk = model.probability(region, n_simulations=4096, workers=1)
                    kind = "sums" if name == "sum" else "counts"
                    for method, value in ("default", risk.estimate), ("limit model", risk.limit):
                        if value is not None and (method == "default" or setting != "unpooled"):
                            cells.setdefault(
                                (f"{kind}, {setting} margins, {method}", copula.name, d, name), []
                            ).append(value / truth)
    return cells


def scores(cells: Cells) -> Iterator[list[object]]:
    for setting in sorted({key[0] for key in cells}):
        ratios = np.array([values for key, values in cells.items() if key[0] == setting])
        errors, medians = np.abs(np.log(ratios + 1e-300)), np.median(ratios, axis=1)
        yield [
            setting,
            f"{np.mean(errors < np.log(2)):.0%}",
            np.exp(np.quantile(errors, 0.9)),
            f"{(medians < 1 / 3).sum()} of {len(medians)}",
            medians.min(),
        ]


def real(name: str) -> list[object]:
    """Fit each third, made of interleaved blocks of 30 rows, and count in the other two."""
    warnings.simplefilter("ignore", tpdm.TPDMWarning)
    table = getattr(tpdm.datasets, name)()
    values = table.loc[:, table.isna().mean() < 0.02].dropna().to_numpy()
    values, rng = -values if name == "industry_returns" else values, np.random.default_rng(0)
    # Noise breaks the ties, so that exactly 0.5% of each column exceeds.
    recorded, values, (n, d) = values, values + 1e-6 * rng.random(values.shape), values.shape
    expected, observed = np.zeros((2, 6))
    for third in range(3):
        used = np.arange(n) // 30 % 3 == third
        model = tpdm.fit(values[used], margins="rank", n_models=1, rng=0, workers=1)
        levels, held = np.quantile(values[used], 0.995, axis=0), values[~used]
        above = held > np.quantile(held, 0.995, axis=0)
        for place, (size, needed, n_sets) in enumerate(
            [(2, 2, 60), (3, 3, 100), (5, 5, 200), (d, d // 4, 1)]
        ):
            for _ in range(n_sets):
                columns = rng.choice(d, size, replace=False)
                expected[place] += model.probability(
                    AtLeast(needed, levels[columns], columns=columns)
                ).estimate
                observed[place] += np.mean(above[:, columns].sum(axis=1) >= needed)
        expected[4] += model.probability(AtLeast(1, levels)).estimate
        observed[4] += np.mean(above.any(axis=1))
        mean = SumExceeds(np.sort(held.mean(axis=1))[-11], 1 / d)
        expected[5] += (
            tpdm.fit(recorded[used], n_models=1, rng=0, workers=1).probability(mean).estimate
        )
        observed[5] += 10 / len(held)
    return [name, *expected / observed]


def main(quick: bool) -> None:
    names = ["dutch_gusts", "swiss_rain", "industry_returns", "german_rain"][: 1 if quick else 4]
    header = ["events", "within a factor 2", "9 in 10 within", "cells under a third", "lowest cell"]
    with ProcessPoolExecutor() as pool:
        for suite, members in SUITES.items():
            tasks = [(5, 0)] if quick else product((100, 20, 5), range(len(list(members(5)))))
            parts = pool.map(partial(simulated, suite, 1 if quick else 5), tasks)
            cells = {key: values for part in parts for key, values in part.items()}
            show(f"Estimate over truth, for the copulas {suite}", header, scores(cells))
            low = (
                [*key[1:], np.median(values)]
                for key, values in cells.items()
                if key[0] == "counts, known margins, default" and np.median(values) < 1 / 3
            )
            show("Low cells, with known margins", ["copula", "d", "event", "median"], low)
        if os.environ.get("TPDM_DATA_DIR"):
            header = ["data", "pairs", "triples", "fives", "a quarter", "any", "area mean"]
            show("Expected over observed, held out", header, pool.map(real, names))
