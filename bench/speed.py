"""Each kernel against its baseline, in one run. Results are compared as well as times."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import tpdm
from bench import baselines
from bench.common import frechet, inland_gusts, losses, seconds, show, spatial_tpdm
from tpdm.regions import AnyExceeds

Row = tuple[str, float, str, float, str]


def faster(work: str, ours: float, baseline: str, theirs: float) -> Row:
    return work, ours, baseline, theirs, f"{theirs / ours:.3g} times faster"


def costs(work: str, ours: float, baseline: str, theirs: float) -> Row:
    return work, ours, baseline, theirs, f"{ours / theirs:.3g} times the cost"


def paths(scale: int) -> Iterator[Row]:
    name, data = inland_gusts()
    sigma, n = tpdm.fit(data, method="empirical").tpdm, 10_000 // scale
    search = partial(tpdm.decompose_many, sigma, n, method="restart", rng=0)

    def side_by_side() -> None:
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(search, workers=1)
            search(workers=1)
            other.result()

    # The machine's speed drifts, so runs go in rounds, and the round of median ratio stands.
    # They follow one another without a pause, since they use no BLAS.
    jobs = (partial(search, workers=1), partial(search, workers=2), side_by_side)
    rounds = np.array([[seconds(job, 1, 0) for job in jobs] for _ in range(41 // scale)])
    (one, two, _), (alone, _, together) = (
        rounds[np.argsort(rounds[:, 0] / rounds[:, i])[len(rounds) // 2]] for i in (1, 2)
    )
    numpy = seconds(lambda: baselines.restart_search(sigma.matrix, n, np.random.default_rng(0)), 1)
    yield faster(f"{n:,} exact decompositions by restarts, {name}", two, "NumPy", numpy)
    yield faster("the same, on 2 threads", two, "1 thread", one)
    yield faster(
        "two separate one-thread calls at once", together, "one after the other", 2 * alone
    )
    dense = spatial_tpdm(500 // scale)
    ours = seconds(partial(tpdm.decompose, dense, method="greedy"), 1)
    yield costs(
        f"greedy path, d = {len(dense)}",
        ours,
        "`eigh`",
        seconds(partial(np.linalg.eigh, dense)),
    )


def rotation(scale: int) -> Iterator[Row]:
    for d in (1000 // scale, 3000 // scale):
        sigma = spatial_tpdm(d)
        ours = seconds(partial(tpdm.decompose, sigma, method="rotate"), 3)
        eigh = seconds(partial(np.linalg.eigh, sigma), 3)
        yield costs(f"rotation of a spatial TPDM, d = {d}", ours, "`eigh`", eigh)
    for d in (100 // scale, 800 // scale):
        root = np.abs(np.random.default_rng(0).standard_normal((d, 2 * d)))
        ours = seconds(partial(tpdm.decompose, root @ root.T, method="rotate"), 3)
        eigh = seconds(partial(np.linalg.eigh, root @ root.T), 3)
        yield costs(f"rotation of `C @ C.T`, d = {d}", ours, "`eigh`", eigh)


def estimation(scale: int) -> Iterator[Row]:
    rows = frechet(200_000 // scale, 500)
    for order, x in ("row", rows), ("column", np.asfortranarray(rows)):
        work = f"`estimate`, {len(x):,} x 500, {order}-major, alpha"
        ours = partial(tpdm.estimate, x, quantile=0.99)
        yield costs(f"{work} 2", seconds(ours), "`x.max()`", seconds(x.max))
        ours, numpy = partial(ours, alpha=3.5), partial(baselines.estimate, x, 3.5, 0.99)
        np.testing.assert_allclose(ours().matrix, numpy(), rtol=1e-10)
        yield faster(f"{work} 3.5", seconds(ours), "NumPy", seconds(numpy, 3))


def pairwise(scale: int) -> Iterator[Row]:
    x = frechet(10_000 // scale, 120)
    ours, numpy = partial(tpdm.estimate_pairwise, x), partial(baselines.pairwise, x, 0.98)
    np.testing.assert_allclose(ours().matrix, numpy(), rtol=1e-10)
    work = f"`estimate_pairwise`, {len(x):,} x 120"
    yield faster(work, seconds(ours, 9), "NumPy", seconds(numpy, 3))


def regions(scale: int) -> Iterator[Row]:
    sigma = tpdm.fit(inland_gusts()[1], method="empirical").tpdm
    ensemble = tpdm.decompose_many(sigma, 10_000 // scale, rng=0)
    levels = np.random.default_rng(0).uniform(10, 100, (100, 18))
    ours = partial(tpdm.measure, ensemble, AnyExceeds(levels))
    numpy = partial(baselines.any_exceeds, ensemble.factors, levels)
    np.testing.assert_allclose(ours(), numpy(), rtol=1e-12)
    work = f'"any exceeds", {len(ensemble):,} models, 100 level vectors'
    yield faster(work, seconds(ours), "NumPy", seconds(numpy, 2))


def margins(scale: int) -> Iterator[Row]:
    x = frechet(10_000, 1000 // scale)
    scipy = seconds(partial(baselines.gpd_loop, x, 0.95), 1)
    ours = seconds(partial(tpdm.margins.fit, x), 3)
    yield faster(f"GPD margins, 10,000 x {x.shape[1]}", ours, "`genpareto.fit`", scipy)
    whole = seconds(partial(tpdm.fit, x, n_models=1, rng=0), 3)
    yield faster("the whole `fit` on that table", whole, "`genpareto.fit`", scipy)


def bootstrap(scale: int) -> Iterator[Row]:
    name, x = losses()
    model = tpdm.fit(x, margins="raw", quantile=0.975, method="backtrack", n_models=1, rng=0)
    n, rng, alpha = 200 // scale, np.random.default_rng(0), model.margins.alpha
    numpy = seconds(lambda: [baselines.resample_and_factor(x, alpha, 0.975, rng) for _ in range(n)])
    for workers in (1, 2):
        with warnings.catch_warnings(action="ignore", category=tpdm.ApproximationWarning):
            ours = seconds(partial(model.bootstrap, n, rng=0, workers=workers))
        work = f"a full bootstrap replicate, {name}, {workers} of 2 cores"
        yield costs(work, ours / n, "NumPy's resample, sort and factor", numpy / n)


def main(quick: bool) -> None:
    parts = (paths, rotation, estimation, pairwise, regions, margins, bootstrap)
    show(
        "Speed" + (", at a tenth of the sizes" if quick else ""),
        ["work", "seconds", "baseline", "its seconds", "ratio"],
        (row for part in parts for row in part(10 if quick else 1)),
    )
