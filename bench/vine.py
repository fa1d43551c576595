"""The default beside a vine copula from pyvinecopulib, if that is installed.

Both fit the same half of the rows, on rank margins, and are judged by the counts in the other half.
"""

import importlib.util
import os
import time
import warnings
from collections.abc import Iterator

import numpy as np

import tpdm
from bench.common import Array, inland_gusts, seconds, show
from tpdm.regions import AtLeast

QUANTILE = 0.99
#: Rows drawn from the vine. They put the rarest event here within about 5%.
DRAWS = 200_000


def answers(values: Array, draws: int) -> Iterator[list[object]]:
    import pyvinecopulib as vine

    fitted, d, cores = np.arange(len(values)) // 30 % 2 == 0, values.shape[1], os.cpu_count()
    used, held, needed = values[fitted], values[~fitted], [1, d // 4, d // 2, d]

    def shares(above: Array) -> list[float]:
        return [float(np.mean(above.sum(axis=1) >= r)) for r in needed]

    def default() -> list[float]:
        model, levels = tpdm.fit(used, margins="rank", rng=0), np.quantile(used, QUANTILE, axis=0)
        return [model.probability(AtLeast(r, levels)).estimate for r in needed]

    counted = shares(held > np.quantile(held, QUANTILE, axis=0))
    yield ["counted", "", "", *(round(share * len(held)) for share in counted)]
    ours = seconds(default)
    yield ["`tpdm`", ours, 1.0, *np.multiply(default(), len(held))]
    start = time.perf_counter()
    controls = vine.FitControlsVinecop(num_threads=cores)
    copula = vine.Vinecop.from_data(vine.to_pseudo_obs(used), controls=controls)
    fitting = time.perf_counter() - start
    found = shares(copula.sample(draws, num_threads=cores, seeds=[1]) > QUANTILE)
    theirs = time.perf_counter() - start
    yield ["vine, fit alone", fitting, fitting / ours, *[""] * len(needed)]
    yield [f"vine, with {draws:,} draws", theirs, theirs / ours, *np.multiply(found, len(held))]


def main(quick: bool) -> None:
    if not importlib.util.find_spec("pyvinecopulib"):
        print("\nThe comparison with vine copulas needs pyvinecopulib.")
        return
    warnings.simplefilter("ignore", tpdm.TPDMWarning)
    name, values = inland_gusts()
    # Noise breaks the ties, which a vine cannot take.
    values = values + 1e-6 * np.random.default_rng(0).random(values.shape)
    show(
        f"Days expected in the held-out half, {name}",
        ["model", "seconds", "times ours", "any", "a quarter", "half", "all"],
        answers(values[:, :5], DRAWS // 10) if quick else answers(values, DRAWS),
    )
