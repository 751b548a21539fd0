"""A target with drawn parameters, and a saved simulation beside what it was meant to match."""

import json
from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.community import check_target


@pytest.fixture(scope="module")
def result():
    return vx.load(Path(__file__).parents[1] / "formats" / "1" / "community_simulation.nc")


@pytest.fixture(scope="module")
def before(result):
    yearly = result.yearly()
    return yearly[(yearly["year"] == 0) & (yearly["regimen"] == yearly["regimen"].iloc[0])]


def place(cases, reported_fraction=0.5):
    return vx.surveillance.Place({}, None, cases, reported_fraction, "")


def test_a_target_that_is_met_is_tabulated_in_its_own_unit(result, before):
    prevalence, cases = before["lm_prevalence"].mean(), 500 * before["treated_incidence"].mean()
    asked = {"prevalence": prevalence, "detection": "lm", "cases_per_1000_per_year": cases, "reported_fraction": 0.5}
    table = check_target(result, **asked, place=place(cases))
    assert table["mean"].tolist() == table["target"].tolist() == pytest.approx([prevalence, cases, cases])


def test_each_kind_of_miss_is_warned_of(result, before):
    cases = 500 * before["treated_incidence"].median()
    check_target(result, place=place(0))  # among these 20 people, that is within chance
    settings, town = result.settings, vx.community.Simulation(result.tree.copy())
    settings["setting"]["population"] = 20_000
    town.tree.attrs = town.tree.attrs | {"settings": json.dumps(settings)}
    for asked, message in [
        ({"prevalence": before["pcr_prevalence"].median() / 3}, "You asked for a PCR prevalence"),
        ({"cases_per_1000_per_year": 6 * cases}, "You asked for a reported incidence"),
        ({"place": place(cases / 20)}, "That is 20 times the register's cases.*--reported-fraction 0.5"),
        ({"place": place(0)}, "The register has no case"),
    ]:
        with pytest.warns(vx.ResultWarning, match=message):
            check_target(town, **asked)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "nothing to check"),
        ({"prevalence": 5}, "as a fraction"),
        ({"prevalence": 0.05, "reported_fraction": 0.5}, "is for cases_per_1000_per_year"),
        ({"place": 12.0}, "hand_over"),
    ],
)
def test_a_check_that_would_mislead_is_refused(result, asked, message):
    with pytest.raises(vx.InputError, match=message):
        check_target(result, **asked)


def test_the_eir_of_drawn_parameters_is_that_of_their_medians():
    def eir(draws=None, **fields):
        setting = vx.community.Setting(**fields)
        return vx.community.eir_for_prevalence(setting, 0.1, method="equilibrium", parameter_draws=draws)

    assert eir(pd.DataFrame({"relapse_interval": [50, 60, 100]})) == eir(relapse_interval=60) > eir()
    with pytest.raises(vx.InputError, match="both drawn and set"):
        vx.community.eir_for_incidence(vx.community.Setting(), 50, parameter_draws=pd.DataFrame({"target_eir": [1, 2]}))
