"""The default calls, against a floor, and against another release if TPDM_BASELINE is its
folder."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import tpdm
from bench.common import Array, dataset, frechet, seconds, show
from tpdm.regions import AnyExceeds, AtLeast, SumExceeds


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
    found: dict[str, tuple[float, float]] = {}

    def timed(name: str, work: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        answer = work()
        found[name] = min(found.get(name, (np.inf, 0)), (time.perf_counter() - start, floor))
        return answer

    def questions(name: str, x: Array) -> None:
        """Each round has a model of its own, so that nothing is answered from a cache."""
        total = SumExceeds(np.quantile(x.sum(axis=1), 0.999))
        model = timed(f"`fit`, {name}", lambda: tpdm.fit(x, rng=0))
        boot = timed(f"100 replicates, {name}", lambda: model.bootstrap(100, rng=0))
        timed(f"a level from them, {name}", lambda: boot.level(AnyExceeds, 1e-3))
        timed(f"the probability of a sum, {name}", lambda: model.probability(total))
        timed(
            f"expected shortfall of the maximum, {name}",
            lambda: model.expected_shortfall(AnyExceeds, 1e-3),
        )

    def large(name: str, x: Array) -> None:
        timed(
            f"`fit` and one probability, {name}",
            lambda: tpdm.fit(x, rng=0).probability(AnyExceeds(300)),
        )

    tpdm.fit(frechet(2000, 4), n_models=2).level(SumExceeds, 1e-3, n_simulations=512)  # Imports.
    sizes = [] if quick else [(20_000, 500), (10_000, 5000)]
    for job, inputs in (
        (questions, tables(quick)),
        (large, ((f"{n:,} x {d}", frechet(n, d)) for n, d in sizes)),
    ):
        for name, x in inputs:
            floor = seconds(partial(np.sort, x, axis=0), 2, 0)
            seconds(partial(job, name, x), 1 if quick else 3, patience=60)
    return found


def conditional_samples(quick: bool) -> Iterator[list[object]]:
    for name, x in tables(quick):
        model, levels = tpdm.fit(x, rng=0), np.quantile(x, 0.999, axis=0)
        fitting = seconds(partial(tpdm.fit, x, rng=0), 2)
        for event, region in {
            "any exceeds": AnyExceeds(levels),
            "a quarter exceed": AtLeast(len(levels) // 4, levels),
            "the sum exceeds": SumExceeds(np.quantile(x.sum(axis=1), 0.999)),
        }.items():
            taken = seconds(partial(model.sample, 1000, given=region, rng=0), 1)
            yield [name, event, taken, taken / fitting]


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
    header = ["data", "given, at the 0.999 quantile", "seconds", "times `fit`"]
    show("1000 conditional rows", header, conditional_samples(quick))
