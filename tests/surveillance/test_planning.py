from pathlib import Path

import pytest

import vivax_jax as vx
from vivax_jax.surveillance import hand_over

pytestmark = pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")


@pytest.fixture(scope="module")
def fit():
    return vx.load(Path(__file__).parents[1] / "formats" / "1" / "surveillance_fit.nc")


@pytest.mark.parametrize("model", ["community", "transmission"])
def test_each_model_takes_the_place_as_the_fit_last_saw_it(fit, model):
    place, people = hand_over(fit, model), fit.tree["periods"]["population"][-1].item()
    assert place.prevalence == fit.summary()["median"].filter(like="prevalence[").iloc[-1]
    counted = vx.surveillance.by_period(fit).loc["counted_cases", "median"]
    assert place.cases_per_1000_per_year == pytest.approx(1000 * counted.iloc[-12:].sum() / people)
    setting = getattr(vx, model).Setting(**place.setting)
    assert setting.population == people
    assert setting.season.monthly_values.tolist() == vx.surveillance.season(fit).monthly_values.tolist()


def test_a_large_population_is_kept_from_the_community_model_alone(fit):
    large = vx.Posterior(fit.tree.copy(deep=True))
    large.tree["periods"]["population"].values[:] = 200_000
    assert hand_over(large, "transmission").setting["population"] == 200_000
    place = hand_over(large, "community")
    assert "population" not in place.setting
    assert "200,000 people are too many" in place.description


def test_what_is_left_out_is_neither_given_nor_described(fit):
    place = hand_over(fit, "community", leave_out=["prevalence", "season", "imported_per_1000_per_year", "population"])
    assert (place.setting, place.prevalence) == ({}, None)
    assert "nothing, since you gave it all" in place.description
    with pytest.raises(vx.InputError, match="Each name in leave_out"):
        hand_over(fit, "community", leave_out="seasons")
