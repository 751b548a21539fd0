"""Rates that are fixed or have a prior, against posteriors integrated on a grid."""

import re

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import vivax_jax as vx

rc = vx.radical_cure
NO_REINFECTION = pd.DataFrame(
    {"study": "base", "regimen": ["none", "pq_3.5"], "enrolled": 80, "recurred": [70, 38]}
).assign(day=180, drug="DP")
EFFICACIES = (np.arange(400)[:, None] + 0.5) / 400
LEVELS = [0.5, 0.025, 0.975]


def likelihood(relapse, infection, carriage=383):
    """By efficacy, and by whichever other parameter is an array."""
    rate, total = relapse + 1 / carriage, 1
    for recurred, effect in ((70, 0), (38, 0.95 * EFFICACIES)):
        relapsing = (1 - effect) * np.exp(-42 / carriage) * relapse / rate
        total = total * stats.binom.pmf(
            recurred, 80, 1 - np.exp(-infection * 138) * (1 + relapsing * np.expm1(-rate * 138))
        )
    return total


def assert_follows(posterior, row, values, weights):
    """The reported quantiles lie where they should in the grid's distribution."""
    found = posterior.summary().loc[row]
    levels = np.interp(
        found[["median", "lower", "upper"]].to_numpy(float),
        values.ravel(),
        (weights.cumsum() - weights / 2) / weights.sum(),
    )
    assert (np.abs(levels - LEVELS) < 4 * np.sqrt(np.multiply(LEVELS, np.subtract(1, LEVELS)) / found["ess"])).all()


def test_a_trial_without_reinfection_can_be_stated():
    with pytest.warns(vx.ResultWarning, match="cannot identify.*--infection-rate-per-year") as caught:
        rc.fit(NO_REINFECTION)
    assert "an arm without radical cure" not in str(caught[0].message)
    with pytest.warns(vx.ResultWarning, match="near the prior's bound"):
        posterior = rc.fit(NO_REINFECTION, infection_rate=0)
    weights = likelihood((np.arange(400) + 0.5) / 400 * 15 / 365, 0)
    assert_follows(posterior, "efficacy[pq_3.5]", EFFICACIES, weights.sum(axis=1))
    assert posterior.summary().loc["infection_rate_per_year[base]", ["median", "upper"]].tolist() == [0, 0]
    assert list(rc.mass_near_bounds(posterior).index) == ["efficacy[pq_3.5]", "relapse_rate_per_year[base]"]
    # Once the bound no longer holds back the control arm, the efficacy is that of the two risks.
    with pytest.warns(vx.ResultWarning, match="relapse_rate_per_year"):
        freed = rc.fit(NO_REINFECTION, infection_rate=0, max_rate=60 / 365)
    assert freed.summary().loc["efficacy[pq_3.5]", "median"] == pytest.approx((1 - 38 / 70) / 0.95, abs=0.01)


@pytest.mark.parametrize("sampler", ["auto", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_prior_on_one_rate_with_the_other_fixed(sampler):
    posterior = rc.fit(
        NO_REINFECTION, relapse_rate=0.03, infection_rate={"base": dist.LogNormal(-7, 0.6)}, sampler=sampler
    )
    rates = np.exp(logs := np.linspace(-11, -3, 800))
    weights = likelihood(0.03, rates) * stats.norm.pdf(logs, -7, 0.6)
    assert_follows(posterior, "efficacy[pq_3.5]", EFFICACIES, weights.sum(axis=1))
    assert_follows(posterior, "infection_rate_per_year[base]", 365 * rates, weights.sum(axis=0))
    assert posterior.settings["fixed_rates"] == {"relapse_rate_per_year[base]": pytest.approx(10.95)}


def test_a_prior_on_the_days_of_carriage():
    posterior = rc.fit(NO_REINFECTION, relapse_rate=0.03, infection_rate=0, carriage_days=dist.LogNormal(5.5, 0.5))
    days = np.exp(logs := np.linspace(3, 9, 800))
    assert_follows(
        posterior, "carriage_days", days, (likelihood(0.03, 0, days) * stats.norm.pdf(logs, 5.5, 0.5)).sum(axis=0)
    )
    assert posterior.settings["carriage_days"] == posterior.summary().loc["carriage_days", "median"]


@pytest.mark.slow
def test_each_site_keeps_its_own_statement_through_the_steps():
    stated = {
        "relapse_rate": {"watson": dist.LogNormal(np.log(4 / 365), 0.001)},
        "infection_rate": {"commons": 0.12 / 365},
    }
    medians = rc.fit(rc.published_arms(), **stated).summary()["median"]
    assert medians.filter(like="_rate_").tolist()[:3] == pytest.approx([2.28, 4, 0.12], abs=0.03)
    parameters = handlers.seed(rc.model, 0)(rc.published_arms(), **stated)
    assert (parameters.relapse_rate["watson"], parameters.infection_rate["commons"]) == pytest.approx(
        (4 / 365, 0.12 / 365), rel=0.01
    )


def test_a_checkpoint_is_not_taken_up_with_other_rates(tmp_path):
    rc.fit(NO_REINFECTION, relapse_rate=0.03, infection_rate=dist.LogNormal(-7, 0.6), checkpoint=tmp_path)
    for options in ({}, {"relapse_rate": 0.03, "infection_rate": dist.LogNormal(-7, 0.5)}):
        with pytest.raises(vx.InputError, match="The checkpoint"):
            rc.fit(NO_REINFECTION, **options, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infection_rate": -1}, "infection_rate must be zero or more"),
        ({"infection_rate": "low"}, "a number per day or a NumPyro distribution"),
        ({"infection_rate": {"camp": 0}}, "Each site in infection_rate must be one of 'base'"),
        ({"infection_rate": dist.Normal(0, 1)}, "allows values outside"),
        ({"infection_rate": 0, "relapse_rate": 0}, "neither a relapse nor a new infection"),
        ({"infection_rate": 0, "relapse_rate": 0.03, "efficacies": {"pq_3.5": 0.5}}, "nothing to estimate"),
    ],
)
def test_bad_statements(options, message):
    with pytest.raises(vx.InputError, match=message):
        rc.fit(NO_REINFECTION, **options)


def test_a_yearly_rate_is_doubted():
    with pytest.warns(vx.ResultWarning, match="relapse_rate is 9 per day.*rate per year"):
        rc.fit(NO_REINFECTION, relapse_rate=9, infection_rate=dist.LogNormal(-7, 0.6))


@pytest.mark.parametrize(
    ("recurred", "infection", "efficacy", "message"),
    [
        (
            [790, 760],
            dist.LogNormal(-7, 0.6),
            0.9,
            r"infection_rate_per_year\[base\].* above .* range of 0.103 to 1.08\. .*unit",
        ),
        ([700, 600], 0, dist.Beta(40, 4), r"efficacy\[pq_3.5\].* below .* range of 0.809 to 0.974\. The dose"),
    ],
)
def test_a_prior_that_the_data_contradict_is_named(recurred, infection, efficacy, message):
    table = NO_REINFECTION.assign(enrolled=800, recurred=recurred)
    with pytest.warns(vx.ResultWarning) as caught:
        rc.fit(table, relapse_rate=0.03, infection_rate=infection, efficacies={"pq_3.5": efficacy})
    assert re.search(message, str(caught[0].message))
