import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vivax_jax as vx
from tests.washout.cases import ARMS, parameters, simulated_table

MANY = ARMS.assign(patients=40_000)
MODELS = {1: {"relapse_log_sd": 0, "relapse_decay": 0}, 2: {"relapse_log_sd": 0}, 3: {"relapse_decay": 0}, 4: {}}


@pytest.mark.parametrize("model", MODELS)
def test_first_and_second_recurrences_follow_the_curves(model):
    point, days = parameters(**MODELS[model]), np.arange(100)
    simulated = vx.washout.simulate(point, MANY, days=200, seed=model)
    for cured, rows in simulated[simulated["event"] == 1].groupby("radical_cure"):
        recurred = 1 - np.asarray(vx.washout.recurrence_free(point, days, radical_cure=cured))
        times = rows.pivot(index="id", columns="episode", values="time")
        for day in (20, 30, 50, 99):
            for count in (1, 2):
                expected = (recurred[:, day] ** count).mean()
                seen = (times.loc[:, 1:count] <= day).all(axis=1).sum() / 40_000
                assert abs(seen - expected) < 4 * np.sqrt(expected / 40_000) + 1e-4


def test_causes_are_labelled_in_proportion_to_their_rates():
    simulated = vx.washout.simulate(parameters(**MODELS[1], infection_rate=0.01), MANY, days=100)
    assert vx.washout.recurrence_shares(simulated)["relapse_share"].tolist() == pytest.approx([0.8, 0], abs=0.006)


def test_each_patient_is_followed_to_the_end_and_does_not_depend_on_the_others():
    simulated = simulated_table()
    assert (simulated.groupby("id")["time"].sum() == 180).all()
    assert (simulated.groupby("id")["cause"].last() == "censored").all()
    fewer = vx.washout.simulate(parameters(), ARMS[:1].assign(patients=50), days=180, seed=0)
    pd.testing.assert_frame_equal(fewer, simulated[: len(fewer)])


def test_continuous_risk_is_log_normal():
    rates = vx.washout.simulate(parameters(), MANY[:1], days=14, risk_groups=None)["relapse_rate"]
    expected = norm.ppf([0.01, 0.5, 0.99], np.log(0.04), 1.5)
    np.testing.assert_allclose(np.log(rates.quantile([0.01, 0.5, 0.99])), expected, atol=0.1)


def test_shares_rank_by_risk_or_by_count_and_split_ties():
    counts, rates = [4, 1, 3, 0, 2], [0.1, 0.5, 0.5, 0.1, 0.1]
    rows = [(at, event, rates[at]) for at, count in enumerate(counts) for event in [1] * count + [0]]
    simulated = pd.DataFrame(rows, columns=["id", "event", "relapse_rate"]).assign(site="A", drug="P", radical_cure=0)
    simulated["cause"] = np.where(simulated["event"] & (simulated["id"] == 2), "relapse", "other")
    assert vx.washout.recurrence_shares(simulated).iloc[0].tolist() == pytest.approx([2, 0.3, 0.2, 0.4])


def test_bad_arms_are_refused_with_their_row():
    with pytest.raises(vx.InputError, match="row 2, column 'patients'"):
        vx.washout.simulate(parameters(), ARMS.assign(patients=[5, 2.5]))
    with pytest.raises(vx.InputError, match=r"table from vx.washout.simulate"):
        vx.washout.recurrence_shares(ARMS)
