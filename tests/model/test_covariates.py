"""Seasons and trends."""

import numpy as np
import pandas as pd
import pytest

import tpdm
from tpdm import regions as r

DATES = pd.date_range("1960-01-01", "2019-12-31")
YEARS = 1960 + np.arange(len(DATES)) / 365.25


def gumbel(dependence=0.5, seed=0):
    return 2 * np.log(tpdm.simulate.Logistic(3, dependence).sample(len(DATES), rng=seed))


@pytest.fixture(scope="module")
def warming():
    return pd.DataFrame(gumbel() + 0.04 * (YEARS - 1960)[:, None], DATES, list("abc"))


def test_a_known_trend_is_recovered(warming):
    model = tpdm.fit(warming, covariates="time", n_models=2, rng=0)
    for year in 1965, 2015:
        truth = 0.04 * (year - 1960) + np.log(3**0.5 / 0.003)
        assert model.at({"time": year}).level(r.AnyExceeds, 0.003).estimate == pytest.approx(
            truth, abs=0.3
        )
    averaged = model.probability(r.AnyExceeds(7))
    assert averaged.estimate == pytest.approx(averaged.observed / len(DATES), rel=0.2)
    spread = model.at({"time": 2015}).bootstrap(8, rng=0).level(r.AnyExceeds, 0.003)
    assert spread.estimate == pytest.approx(truth, abs=0.3) and 0 < spread.values.std() < 0.4


def test_a_stationary_fit_warns_of_a_strong_trend(warming):
    with pytest.warns(tpdm.TPDMWarning, match="covariates"):
        tpdm.fit(warming, n_models=2, rng=0).probability(r.AnyExceeds(9))


def test_seasons():
    shift = 1.5 * np.cos(2 * np.pi * YEARS)
    data = pd.DataFrame(gumbel() + shift[:, None], DATES)
    model = tpdm.fit(data, covariates="season", n_models=2, rng=0)
    for season, months in ("DJF", [12, 1, 2]), ("JJA", [6, 7, 8]):
        truth = 3**0.5 * np.exp(shift[DATES.month.isin(months)] - 5.5).mean()
        assert model.at({"season": season}).probability(
            r.AnyExceeds(5.5)
        ).estimate == pytest.approx(truth, rel=0.3)


def test_dependence_that_varies_with_a_category():
    wet = np.random.default_rng(0).random(len(DATES)) < 0.5
    data = np.where(wet[:, None], gumbel(0.3) + 1, gumbel(0.8, seed=1))
    phase = pd.DataFrame({"phase": np.where(wet, "wet", "dry")})
    model = tpdm.fit(data, covariates=phase, vary_dependence=True, n_models=2, rng=0)
    for name, dependence, shift in ("wet", 0.3, 1), ("dry", 0.8, 0):
        found = model.at({"phase": name}).probability(r.AllExceed(5 + shift, columns=[0, 1]))
        assert found.estimate == pytest.approx((2 - 2**dependence) * np.exp(-5), rel=0.3)
    with pytest.raises(ValueError, match="phase"):
        model.at({"phase": "damp"})
