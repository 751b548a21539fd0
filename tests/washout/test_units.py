import pytest

import vivax_jax as vx
from tests.washout.cases import ARMS, parameters, simulated_trial


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: parameters(infection_rate={"A": 0.5}), r"infection_rate\['A'\].*per year, give 0.00137"),
        (lambda: parameters(relapse_rate=8.9), "relapse_rate.*per year, give 0.0244"),
        (lambda: parameters(relapse_decay=57), "relapse_decay.*mean time in days, give 0.0175"),
        (lambda: parameters(washout_log_mean={"CQ": 30}), r"washout_log_mean\['CQ'\] is a logarithm"),
        (lambda: vx.washout.simulate(parameters(), ARMS, days=1), "years, give 365"),
        (lambda: vx.washout.recurrence_free(parameters(), [0.25, 0.5]), "years, give 182"),
        (lambda: vx.washout.log_likelihood(parameters(), simulated_trial(), window_days=7 / 365), "years, give 7"),
    ],
)
def test_a_number_in_another_unit_warns_once(call, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        call()
    assert len(caught) == 1
