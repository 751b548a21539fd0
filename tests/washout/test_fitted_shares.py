import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx


@pytest.mark.slow
def test_a_fit_of_the_true_model_simulates_the_rate_that_the_trial_saw():
    truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
    arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
    table = vx.washout.simulate(truth, arms, seed=0)
    fit = vx.washout.maximum_likelihood(recurrences := vx.washout.read_recurrences(table), model=1, starts=2)
    shares = vx.washout.fitted_shares(fit, recurrences)
    seen = table.groupby("radical_cure")["event"].sum().to_numpy() / 200  # everyone is followed for one year
    np.testing.assert_allclose(shares["observed_per_year"], seen)
    # The fit has two intervals a patient, with about 110 new infections, so a rate is known to about a tenth.
    np.testing.assert_allclose(shares["recurrences_per_patient"], seen, rtol=0.25)
    assert (shares["recurrences_without_radical_cure"] == shares["recurrences_per_patient"].iloc[0]).all()
    first_only = vx.washout.read_recurrences(table.query("episode == 1"))
    assert vx.washout.fitted_shares(fit, first_only)["observed_per_year"].isna().all()
