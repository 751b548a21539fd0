"""The Thailand-Myanmar first recurrences, against values computed apart from this package."""

import os
from pathlib import Path

import pytest

import vivax_jax as vx
from tests.radical_cure.posteriors import assert_quantiles

rc = vx.radical_cure


@pytest.fixture(scope="module")
def thai():
    path = Path(os.environ.get("VIVAX_DATA", ""), "thailand_myanmar", "recurrences.csv")
    if "VIVAX_DATA" not in os.environ or not path.is_file():
        pytest.skip("needs the public Thai data: set VIVAX_DATA to the folder that holds thailand_myanmar/")
    return path


@pytest.mark.parametrize(
    ("artesunate", "counts", "all_or_nothing", "leaky"),
    [
        (14, [1299, 10, 17, 64, 1208, 431], 2733.2661747, 2939.46586346),
        (0, [1299, 9, 10, 57, 1223, 439], 2833.64365845, 3039.84334721),
    ],
)
def test_exclusions_and_likelihood(thai, artesunate, counts, all_or_nothing, leaky):
    trials = rc.read_trials(thai, prophylaxis_days={"AS": artesunate})
    assert trials.exclusions().sum().tolist() == counts
    for mechanism, expected in {"all_or_nothing": all_or_nothing, "leaky": leaky}.items():
        parameters = rc.Parameters(8 / 365, 0.5 / 365, {"pq": 0.9}, mechanism=mechanism)
        assert -rc.log_likelihood(parameters, trials).sum() == pytest.approx(expected, abs=1e-6)


def test_the_likelihood_at_its_maximum(thai):
    relapse = {"BPD": 0.964942197514 / 365, "VHX": 9.40689080253 / 365}
    infection = {"BPD": 0.166782591196 / 365, "VHX": 0.228592352672 / 365}
    found = rc.log_likelihood(rc.Parameters(relapse, infection, {"pq": 1}), thai).sum()
    assert -found == pytest.approx(2603.07910107, abs=1e-6)


def test_the_posterior_and_its_warnings(thai):
    with pytest.warns(vx.ResultWarning):
        posterior = rc.fit(thai)
    weak, bound = posterior.diagnostics()["warnings"]
    assert "barely identify relapse_rate_per_year[BPD]" in weak
    assert "efficacy[pq] is near its bound of 1" in bound
    expected = {
        "efficacy[pq]": (0.990656, 0.952708, 0.999649),
        "relapse_rate_per_year[VHX]": (9.4162, 8.1146, 10.8811),
        "relapse_rate_per_year[BPD]": (1.4813, 0.0749, 6.4866),
        "infection_rate_per_year[VHX]": (0.2282, 0.1567, 0.3156),
        "infection_rate_per_year[BPD]": (0.1584, 0.1138, 0.2112),
    }
    assert_quantiles(posterior, expected)


@pytest.mark.slow
def test_genetics_identify_the_relapse_rate_of_the_trial_without_controls(thai):
    with pytest.warns(vx.ResultWarning, match=r"efficacy\[pq\] is near its bound"):
        posterior = rc.fit(thai, genetics=thai.with_name("genetics.csv"))
    assert posterior.settings["genetics"] == {"used": 193, "during_prophylaxis": 17, "later_episodes": 283}
    assert not [each for each in posterior.diagnostics()["warnings"] if "barely identify" in each]
