"""What a fit says of its tables. Where the sampler plays no part, a point stands in for the posterior."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.radical_cure.doubts import doubts
from vivax_jax.radical_cure.model import MAX_RATE, specify
from vivax_jax.radical_cure.steps import order_steps
from vivax_jax.radical_cure.survival import Assumptions
from vivax_jax.radical_cure.table_checks import recurred_by

rc = vx.radical_cure
TABLES = Path(__file__).parents[1] / "washout" / "tables"
ARMS = rc.published_arms()
NO_REINFECTION = pd.DataFrame(
    {"study": "base", "regimen": ["none", "pq_3.5"], "enrolled": 80, "recurred": [70, 38], "day": 180, "drug": "DP"}
)


def patients(study="A", efficacy=0.7, days=365):
    arms = pd.DataFrame({"study": study, "regimen": ["none", "pq_3.5"], "enrolled": 200, "day": days})
    table = rc.simulate(rc.Parameters(6 / 365, 0.5 / 365, {"pq_3.5": efficacy}), arms)
    return table.assign(id=study + table["id"].astype(str))


def said(data, *, free=(), efficacies=None, max_rate=MAX_RATE, efficacy=0.7, relapse=6.0):
    specification = specify(data, False, efficacies, "all_or_nothing", 0.05, 383.0, max_rate)
    sites, values = specification.trials.sites, {"relapse_rate_per_year": relapse, "infection_rate_per_year": 0.5}
    labels = dict.fromkeys(values, sites) | {"efficacy": specification.estimated}
    draws = {
        name: np.full((1, 10, len(labels[name])), each) for name, each in (values | {"efficacy": efficacy}).items()
    }
    return " ".join(doubts(specification, order_steps(specification, False), draws, labels, list(free)))


def warnings_of(data, **options):
    with pytest.warns(vx.ResultWarning) as caught:
        posterior = rc.fit(data, draws=100, **options)
    assert [str(each.message) for each in caught] == posterior.diagnostics()["warnings"]
    return posterior, " ".join(posterior.diagnostics()["warnings"])


def test_the_fit_that_weak_cure_is_sent_to_finds_the_truth():
    posterior, found = warnings_of(TABLES / "weak_cure.csv")
    summary = posterior.summary()
    for name, truth in {"efficacy[pq]": 0.3, "infection_rate_per_year[A]": 0.1}.items():
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]
    assert "misses its data" not in found


def test_weeks_are_named_whether_or_not_anything_is_left_to_fit():
    with pytest.raises(vx.InputError, match=r"nothing to fit.*look like weeks"):
        rc.fit(TABLES / "weeks.csv")
    assert said(patients().assign(time=lambda rows: rows["time"] / 7)).startswith("The times look like weeks")
    with pytest.raises(vx.InputError, match="If that is weeks or months"):
        rc.fit(NO_REINFECTION.assign(day=26))
    assert "ends on day 52: if that is weeks" in said(NO_REINFECTION.assign(day=52), relapse=14.9)
    assert "weeks" not in said(NO_REINFECTION, relapse=14.9)


def test_reversed_patients_and_counts_are_named():
    assert said(patients()) == ""
    assert "event column looks reversed" in said(patients().assign(event=lambda rows: 1 - rows["event"]))
    reversed_counts = ARMS.assign(recurred=ARMS["enrolled"] - ARMS["recurred"])
    assert "counts of commons look reversed" in warnings_of(reversed_counts)[1]


def test_a_fixed_efficacy_that_the_counts_contradict():
    found = warnings_of(ARMS, efficacies={"tq_5": 0.0, "pq_3.5": 1.0})[1]
    assert "misses its data" in found
    assert "=estimate" in found


def test_each_misfit_gets_its_own_remedy():
    assert "No slip in the table explains it" in said(patients(), relapse=2.0)
    assert "higher --max-rate-per-year" in said(patients(), relapse=2.0, max_rate=2.3 / 365)
    assert "--efficacy pq_3.5=estimate" in said(patients(), efficacies={"pq_3.5": 0.1})
    assert "has to serve B and A" in said(pd.concat([patients(), patients("B", efficacy=0.1)]))
    assert "relapse_rate_per_year[A] is implausibly high" in said(patients(), relapse=120.0, max_rate=0.5)


def test_a_table_with_a_control_arm_is_not_told_to_add_one():
    found = warnings_of(NO_REINFECTION)[1]
    assert "cannot identify" in found
    assert "times by patient" in found
    assert "arm without radical cure" not in found


def test_advice_on_identification_offers_only_what_is_missing():
    free = ["relapse_rate_per_year[A]", "efficacy[pq_3.5]"]
    found = said(patients().query("radical_cure == 1"), free=free)
    assert "add an arm without radical cure at A" in found
    assert "times by patient" not in found
    assert "--efficacy" not in said(NO_REINFECTION[:1], free=["relapse_rate_per_year[base]"])
    early = NO_REINFECTION.assign(day=[180, 40], recurred=[70, 0])
    assert said(early, free=free[1:]).endswith("followed beyond prophylaxis; that needs later days.")


def test_excluded_recurrences_in_a_year_of_days_are_put_down_to_the_drug():
    found = said(rc.read_trials(patients(), prophylaxis_days={"CQ": 60}))
    assert "--prophylaxis CQ=DAYS" in found
    assert "times are in days" not in found
    assert "--prophylaxis pq_3.5=DAYS" in said(rc.read_trials(patients(), prophylaxis_days={"pq_3.5": 150}))


@pytest.mark.parametrize("mechanism", ["all_or_nothing", "leaky"])
def test_the_curves_of_the_check_are_the_models(mechanism):
    days, point = np.array([10.0, 50, 300]), rc.Parameters(0.02, 0.003, mechanism=mechanism)
    assumptions = Assumptions(383.0, 0.05, mechanism == "leaky")
    found = recurred_by(np.array([0.02]), np.array([0.003]), np.array([0.624]), 45, assumptions, days)
    np.testing.assert_allclose(found, rc.cumulative_incidence(point, "tq_5", days), atol=1e-12)


POINT = rc.Parameters(1 / 41, 1 / 365)


def test_yearly_rates_typed_as_daily_ones():
    with pytest.warns(vx.ResultWarning) as caught:
        rc.Parameters(8.9, 1)
    relapse, infection = (str(each.message) for each in caught)
    assert "per year, give 0.0244" in relapse
    assert "per year, give 0.00274" in infection
    rc.Parameters(1 / 14, 30 / 365, carriage_days=1e9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.Parameters(0.02, 0.001, carriage_days=1.05), "years, give 383"),
        (lambda: rc.read_trials(ARMS, prophylaxis_days={"tq_5": 1 / 45}), "rate per day, give 45"),
        (lambda: rc.compare_regimens(POINT, day=0.5), "years, give 182"),
        (lambda: rc.compare_regimens(POINT, prophylaxis_days=1 / 28), "rate per day, give 28"),
        (lambda: rc.cumulative_incidence(POINT, "none", [0.25, 0.5]), "years, give 182"),
        (lambda: rc.simulate(POINT, ARMS[:1].assign(day=1)), "years, give 365"),
    ],
)
def test_a_number_in_another_unit_warns_once(call, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        call()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"), [({"carriage_days": 12.6}, "carriage_days is 12.6"), ({"max_rate": 1}, "max_rate is 1 per")]
)
def test_an_option_in_another_unit_stays_with_the_fit(options, message):
    assert warnings_of(ARMS, **options)[1].count(message) == 1
