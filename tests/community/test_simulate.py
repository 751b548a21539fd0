import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vivax_jax as vx
from tests.community.cases import PEOPLE, simulate, village
from tests.compilation import no_compilation
from vivax_jax.community.biology import STATES
from vivax_jax.radical_cure import Regimen, regimen


@pytest.fixture(scope="module")
def result():
    useless = regimen("tq_5", name="$useless$", adherence=0, fallback=regimen("pq_3.5_7d", efficacy=0))
    return simulate(regimens=["none", "tq_5", useless], years=2, burn_in_years=2, replicates=3)


def totals(result, **labels):
    return result.tree["daily"]["totals"].sel(labels).to_numpy()


@pytest.mark.slow
def test_regimens_share_their_history_and_one_without_effect_equals_none(result):
    history = slice(None, 0)
    np.testing.assert_array_equal(
        totals(result, regimen="tq_5", day=history), totals(result, regimen="none", day=history)
    )
    days = result.daily().set_index("regimen")
    health = [name for name in days if not name.endswith(("courses", "tests", "threshold", "without_hypnozoites"))]
    np.testing.assert_array_equal(days.loc["$useless$", health], days.loc["none", health])
    assert days.loc["$useless$", "tafenoquine_courses"].sum() > 0
    assert (result.impact().query("regimen == 'tq_5' and year == 2")["pcr_reduction"] > 0.1).all()


def test_a_replicate_depends_on_the_seed_and_its_number_alone(result):
    fewer, other = (simulate(regimens="tq_5", burn_in_years=2, replicates=2, seed=seed) for seed in (0, 1))
    np.testing.assert_array_equal(
        totals(fewer)[0], totals(result, regimen="tq_5", replicate=[0, 1], day=slice(None, 364))
    )
    assert not np.array_equal(totals(fewer, replicate=0), totals(fewer, replicate=1))
    assert not np.array_equal(totals(fewer), totals(other))


def test_other_values_slips_regimens_and_lengths_compile_nothing(result):
    with no_compilation():
        simulate(village(target_eir=2, as_published=True, max_broods=7), ["pq_7_14d", "magic_bullet"], seed=5)


def test_years_are_made_of_days_and_everyone_of_age_bands(result):
    days, years, bands = result.daily(), result.yearly(), result.yearly(by_age=True)
    assert (days["day"].min(), days["day"].max(), sorted(set(years["year"]))) == (-730, 729, [-1, 0, 1, 2])
    assert (days[list(STATES)].sum(axis=1) == PEOPLE).all()
    np.testing.assert_allclose(days["eir"], days["infectious_mosquitoes"] / 6, rtol=1e-6)
    grouped = days.groupby(["regimen", "replicate", days["day"] // 365], sort=False)
    for column in ("pcr_prevalence", "broods", "mean_clinical_immunity", "pupae"):
        np.testing.assert_allclose(grouped[column].mean(), years[column], rtol=1e-6)
    for column in ("clinical_incidence", "eir", "g6pd_tests", "treated_episodes"):
        np.testing.assert_allclose(grouped[column].sum(), years[column], rtol=1e-6)
    assert bands["age_band"][:3].tolist() == ["0-5", "5-15", "15+"]
    weighted = (bands["pcr_prevalence"] * bands["people"]).to_numpy().reshape(-1, 3).sum(axis=1)
    np.testing.assert_allclose(weighted / PEOPLE, years["pcr_prevalence"])


def test_the_summary_is_made_of_paired_differences(result):
    years, summary = result.yearly().set_index(["regimen", "year", "replicate"]).sort_index(), result.summary()
    ours, alone = years.loc["tq_5"], years.loc["none"]
    reduction = 1 - ours.loc[2, "pcr_prevalence"] / alone.loc[2, "pcr_prevalence"]
    averted = (alone - ours).loc[1:, "treated_episodes"].groupby("replicate").sum() * 1000 / PEOPLE
    for quantity, values in (("pcr_reduction", reduction), ("treated_cases_averted_per_1000", averted)):
        expected = [*np.quantile(values, [0.5, 0.025, 0.975]), values.mean(), values.std() / np.sqrt(3)]
        assert summary.loc[("tq_5", quantity)].tolist() == pytest.approx(expected)
    by_age = result.impact(by_age=True).query("regimen == 'tq_5' and year == 1 and replicate == 0")
    children = result.yearly(by_age=True).query("age_band == '0-5' and year == 1 and replicate == 0")["pcr_prevalence"]
    assert by_age["pcr_reduction"].iloc[0] == pytest.approx(1 - children.iloc[1] / children.iloc[0])


def test_a_community_free_of_malaria_stays_so_and_has_no_reduction():
    free = simulate(village(target_eir=1e-4), seed=0)
    with pytest.warns(vx.ResultWarning, match="nobody was infected"):
        assert np.isnan(free.summary().loc[("tq_5", "pcr_reduction"), "median"])
    assert free.daily()["eir"].iloc[-1] < 1e-30


def test_empty_rows_do_not_overflow_when_immunity_is_brief():
    with pytest.warns(vx.ResultWarning, match="parasite_immunity_duration is 2 days"):
        setting = village(parasite_immunity_duration=2)
    assert np.isfinite(totals(simulate(setting))).all()


def test_what_was_not_run_or_kept_is_refused():
    brief = simulate(regimens="tq_5", daily=False)
    assert brief.summary().loc["tq_5"].index.tolist()[:3] == ["eir_before", "pcr_prevalence_before", "pcr_prevalence"]
    assert brief.summary()["lower"].isna().all()
    old = vx.community.Simulation(brief.tree.drop_nodes("yearly_without_policy"))  # as the first release saved it
    assert "pcr_reduction" not in old.summary().loc["tq_5"].index
    for asked, message in (
        (old.impact, "Include 'none'"),
        (brief.daily, "daily=True"),
        (brief.plot_transmission, "daily"),
    ):
        with pytest.raises(vx.InputError, match=message):
            asked()


def test_a_saved_simulation_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    assert isinstance(loaded, vx.community.Simulation)
    xr.testing.assert_identical(loaded.tree, result.tree)
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert vx.community.Setting(**loaded.settings["setting"]) == village()


def test_the_first_format_still_opens():
    saved = vx.load(Path(__file__).parents[1] / "formats" / "1" / "community_simulation.nc")
    assert saved.yearly()["treated_episodes"].tolist() == [4, 3, 4, 3]
    assert saved.daily(by_age=True)["people"].sum() == 2 * 730 * 20
    assert saved.draws()["relapse_interval"].tolist() == [50]
    assert saved.summary().loc[("tq_5", "pcr_reduction"), "median"] == pytest.approx(0.042831, abs=1e-6)


def test_the_figures_show_the_medians(result):
    lines = result.plot_averted(result).axes[1].lines
    assert lines[1].get_ydata()[-1] == result.summary().loc[("tq_5", "treated_cases_averted_per_1000"), "median"]
    figure, days = result.plot_transmission(), result.daily().query("regimen == 'tq_5' and -730 <= day < -700")
    expected = 100 * days.groupby("replicate")["pcr_prevalence"].mean().median()
    assert figure.axes[1].lines[1].get_ydata()[0] == pytest.approx(expected)
    assert figure.legends[0].get_texts()[2].get_text() == r"\$useless\$"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treatment_coverage": 90}, "treatment_coverage must be from 0 to 1"),
        ({"target_eir": 0}, "target_eir must be positive"),
        ({"target_eir": [1, 2]}, "one number"),
        ({"relapse_interval": float("nan")}, "relapse_interval"),
        ({"population": 10**9}, "population must be a whole number from 1 to"),
        ({"liver_latency": 9.5}, "liver_latency"),
        ({"as_published": "yes"}, "short_latency"),
        ({"pcr_duration_full_immunity": 60}, "may not be above"),
        ({"g6pd_test_readings": np.ones((3, 3))}, "sum to 1"),
        ({"egg_laying_rate": 0.1}, "die faster than they breed"),
        (
            dict.fromkeys([f"infectivity_{state}" for state in ("pcr", "lm", "clinical", "treated")], 0),
            "Nobody infects",
        ),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises(vx.InputError, match=message):
        simulate(dataclasses.replace(village(), **changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimens": ["tq_6"]}, "regimen must be one of"),
        ({"regimens": []}, "number of regimens"),
        ({"regimens": ["tq_5", "tq_5"]}, "Two regimens"),
        ({"regimens": [Regimen("new", needs_cyp2d6=True)]}, "has no efficacy"),
        ({"years": 0}, "years"),
        ({"seed": -1}, "seed"),
        ({"age_bands": [15, 5]}, "rising ages"),
        ({"age_bands": [1825]}, "are in years"),
        ({"regimens": None, "replicates": 100_000, "years": 200}, "GB of memory.*daily=False"),
        ({"setting": {"target_eir": 1}}, "must be a vx.community.Setting"),
    ],
)
def test_impossible_runs_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        simulate(**options)
