"""The main job on a Zarr table that is larger than the memory of all workers together."""

import importlib.util
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import tpdm
from bench.common import Array, show
from tpdm.regions import AnyExceeds

ROWS, CHUNK_COLUMNS, WORKERS = 10_000, 250, 2
#: Each worker's limit. Together that is nine tenths of the full table.
WORKER_BYTES = 900_000_000
LEVEL = 1000.0


def chunk(shocks: Array, block_id: tuple[int, int]) -> Array:
    """Frechet columns, each the larger of a common shock and its own, with equal chances."""
    own = np.random.default_rng(block_id).standard_exponential((ROWS, CHUNK_COLUMNS), "f4")
    return (2 * np.minimum(own, shocks[:, None]).clip(1e-12)) ** -0.5


def stages(table: Any) -> Iterator[list[object]]:
    def timed(work: Callable[[], Any]) -> tuple[Any, float]:
        start = time.perf_counter()
        return work(), time.perf_counter() - start

    _, floor = timed(lambda: table.map_blocks(np.sort, axis=0)[0].compute())
    yield ["read and sort every column", floor, 1.0, ""]
    margins, taken = timed(lambda: tpdm.margins.fit(table))
    yield ["`margins.fit`", taken, taken / floor, f"median shape {np.median(margins.shape):.2f}"]
    model, taken = timed(lambda: tpdm.fit(table, rng=0))
    yield ["`fit`", taken, taken / floor, f"exact: {model.ensemble.exact}"]
    risk, taken = timed(lambda: model.probability(AnyExceeds(LEVEL)))
    truth = -np.expm1(-(table.shape[1] + 1) / (2 * LEVEL**2))
    yield ["a probability", taken, taken / floor, f"{risk.estimate:.2g}; the truth is {truth:.2g}"]
    boot, taken = timed(lambda: model.bootstrap(2, rng=0))
    yield ["2 replicates", taken, taken / floor, f"{boot.n_failed} failed"]
    components, taken = timed(lambda: tpdm.pca.extremal(table))
    yield ["`pca.extremal`", taken, taken / floor, f"{len(components.eigenvalues)} components"]


def main(quick: bool) -> None:
    if not all(map(importlib.util.find_spec, ["zarr", "distributed"])):
        print("\nThe cluster benchmark needs zarr and dask[distributed].")
        return
    import dask.array as da
    from distributed import Client, LocalCluster

    warnings.simplefilter("ignore", tpdm.TPDMWarning)
    d = 1000 if quick else 50_000
    shocks = np.random.default_rng(2**32).standard_exponential(ROWS, "f4")
    chunks = (ROWS,), (CHUNK_COLUMNS,) * (d // CHUNK_COLUMNS)
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster),
    ):
        made = da.map_blocks(partial(chunk, shocks), chunks=chunks, meta=np.empty((0, 0), "f4"))
        made.to_zarr(f"{folder}/table")
        table = da.from_zarr(f"{folder}/table")
        show(
            f"{ROWS:,} x {d:,} float32 from Zarr, {table.nbytes / 1e9:.2g} GB, "
            f"on {WORKERS} workers of {WORKER_BYTES / 1e9:g} GB",
            ["work", "seconds", "sorts of the table", "outcome"],
            stages(table),
        )
