"""The default calls, against a floor, and against another release if TPDM_BASELINE is its
folder."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np

import tpdm
from bench.common import Array, dataset, frechet, seconds, show
from tpdm.regions import AnyExceeds, SumExceeds


def tables(quick: bool) -> Iterator[tuple[str, Array]]:
    if (gusts := dataset("dutch_gusts")) is None or (rain := dataset("german_rain")) is None:
        yield "simulated", frechet(3827, 35)
        return
    yield "gusts", gusts
    if not quick:
        rain[rain == -999] = np.nan
        rain = rain[:, np.isnan(rain).mean(axis=0) < 0.02]
        yield "German rain", rain[~np.isnan(rain).any(axis=1)]


def timings(quick: bool) -> dict[str, tuple[float, float]]:
    """For each job, its seconds and those of one sort of its table's columns."""
    warnings.simplefilter("ignore", tpdm.TPDMWarning)
    found = {}

    def timed(name: str, table: Array, work, *arguments, **options):
        start = time.perf_counter()
        answer = work(*arguments, **options)
        found[name] = time.perf_counter() - start, seconds(lambda: np.sort(table, axis=0), 2, 0)
        return answer

    tpdm.fit(frechet(2000, 4), n_models=2).level(SumExceeds, 1e-3, n_simulations=512)  # Imports.
    for name, x in tables(quick):
        model = timed(f"`fit`, {name}", x, tpdm.fit, x, rng=0)
        boot = timed(f"100 replicates, {name}", x, model.bootstrap, 100, rng=0)
        timed(f"a level from them, {name}", x, boot.level, AnyExceeds, 1e-3)
        timed(
            f"the probability of a sum, {name}",
            x,
            model.probability,
            SumExceeds(np.quantile(x.sum(axis=1), 0.999)),
        )
        timed(
            f"expected shortfall of the maximum, {name}",
            x,
            model.expected_shortfall,
            AnyExceeds,
            1e-3,
        )
    for n, d in [] if quick else [(20_000, 500), (10_000, 5000)]:
        x = frechet(n, d)
        timed(
            f"`fit` and one probability, {n:,} x {d}",
            x,
            lambda x=x: tpdm.fit(x, rng=0).probability(AnyExceeds(300)),
        )
    return found


def main(quick: bool) -> None:
    now, before = timings(quick), {}
    if folder := os.environ.get("TPDM_BASELINE"):
        command = [
            sys.executable,
            "-c",
            f"import bench.defaults as b; print(b.json.dumps(b.timings({quick})))",
        ]
        before = json.loads(
            subprocess.check_output(command, env={**os.environ, "PYTHONPATH": folder})
        )
    rows = (
        [
            name,
            taken,
            round(taken / floor),
            *([before[name][0], before[name][0] / taken] if before else []),
        ]
        for name, (taken, floor) in now.items()
    )
    show(
        "Default calls",
        [
            "work",
            "seconds",
            "sorts of the table",
            *(["baseline's seconds", "gain"] if before else []),
        ],
        rows,
    )
