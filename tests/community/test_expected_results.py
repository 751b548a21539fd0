"""What a user sees of the mean field. Most runs have the same policies and years, and so share one compilation."""

import dataclasses
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import fit_with
from tests.compilation import no_compilation
from tests.printing import assert_fit_to_print
from vivax_jax.community.calibration import Pilots, Target, calibrated
from vivax_jax.community.results import assumptions, expectations, plots

cm = vx.community
PLACE = cm.Setting(current_regimen="pq_3.5_14d")
POLICIES = [
    "current",
    "pq_3.5_14d",
    "tq_5",
    cm.Policy("nobody", interventions=[cm.MassTreatment([30], coverage=0.0, regimen="tq_5")]),
    cm.Policy("same", interventions=[cm.Change([101], treatment_coverage=0.9, transmission=1.0)]),
    cm.Policy("mass", interventions=[cm.MassTreatment([30], coverage=0.8, regimen="pq_7_14d")]),
]
PRICES = dict.fromkeys(
    ["treated_episode", "campaign_treatment", "g6pd_test", "primaquine_course", "tafenoquine_course"], 1.0
)
DRAWS = pd.DataFrame({"sig_het": [1.4, 1.5, 1.6], "P_MI": [0.2, 0.3, 0.4]})
OF_CHANCE = "replicate|burn-in|larger population|by chance|from chance"


def simulate(setting=PLACE, policies=POLICIES, **options):
    return cm.simulate(setting, policies, **{"years": 4, "method": "mean_field"} | options)


def figures(result):
    yield result.plot_policies(unit_costs=PRICES)
    yield from (result.plot_transmission(), result.plot_cases(), result.plot_averted(), result.plot_courses())


@pytest.fixture(scope="module")
def result():
    return simulate()


@pytest.mark.slow
def test_there_is_no_interruption_and_without_draws_no_interval(result):
    summary = result.summary(unit_costs=PRICES)
    assert not any("interrupt" in name for name in [*summary.index.unique("quantity"), *result.impact()])
    assert summary[["lower", "upper", "standard_error"]].isna().all(axis=None)
    assert "mean field" in repr(result)
    stated = " ".join(vx.assumptions(result)["assumption"])
    assert re.search("mean field.*steps of 5 days.*maternal immunity and vector_control_drug_correlation", stated)
    assert not re.search(OF_CHANCE, stated + assumptions.about_the_intervals(result.settings))


@pytest.mark.slow
def test_a_policy_that_changes_nothing_averts_nothing_and_has_no_cost_per_case(result):
    impact = result.impact(unit_costs=PRICES).set_index("regimen").loc[["pq_3.5_14d", "nobody", "same"]]
    assert not impact[["clinical_cases_averted_per_1000", "extra_cost_per_1000_cumulative"]].any(axis=None)
    assert impact["cost_per_clinical_case_averted"].isna().all()
    untreated = simulate(dataclasses.replace(PLACE, treatment_coverage=0)).impact()
    assert not untreated.query("regimen == 'tq_5'")["clinical_cases_averted_per_1000"].any()


@pytest.mark.slow
def test_no_trace_passes_for_a_count():
    setting = dataclasses.replace(PLACE, g6pd_allele_frequency=0, poor_metaboliser_fraction=1)
    values = simulate(setting).yearly().select_dtypes("number").abs()
    assert not ((values > 0) & (values < 1e-6)).any(axis=None)


@pytest.mark.slow
def test_the_days_add_up_to_the_years_and_survive_saving(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    days, years = loaded.daily().query("regimen == 'mass'"), result.yearly().query("regimen == 'mass'")
    for name in ("treated_episodes", "campaign_treatments"):
        np.testing.assert_allclose(days[name].groupby(days["day"] // 365).sum(), years[name], rtol=1e-5)
    assert days.query("campaign_treatments > 0")["day"].tolist() == [30]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "expected values, with no interval"),
        ({"parameter_draws": DRAWS, "replicates": 3}, "medians of 3 draws in the mean field"),
    ],
)
def test_figures_say_what_their_values_are(options, words):
    for figure in figures(simulate(**options)):
        assert_fit_to_print(figure)
        caption = " ".join(figure.get_supxlabel().split())
        assert words in caption
        assert not re.search(OF_CHANCE, caption)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit has no draws", "ignore:The radical cure fit is doubtful")
def test_intervals_hold_only_what_was_drawn():
    drawn = simulate(efficacies=fit_with({"tq_5": np.linspace(0.5, 0.7, 20)}), replicates=3)
    widths = drawn.summary().eval("upper - lower").xs("pcr_prevalence", level="quantity")
    assert widths["tq_5"] > 0 == widths["current"]
    assert assumptions.about_the_intervals(drawn.settings).endswith("only by the fitted efficacy of tq_5.")


@pytest.mark.slow
def test_figures_of_both_engines_name_each(result):
    other = vx.community.Simulation(result.tree.copy())
    other.tree.attrs["settings"] = other.tree.attrs["settings"].replace('"mean_field"', '"individual"')
    figure = result.plot_averted(other)
    assert [axes.get_title("left").split("\n")[0] for axes in figure.axes[:2]] == ["Mean field", "Individual engine"]


@pytest.mark.slow
def test_few_infections_are_doubted_from_the_year_in_which_they_come():
    small = simulate(dataclasses.replace(PLACE, population=250, target_eir=0.1))
    infections = small.yearly().query("regimen == 'mass'").set_index("year")["bite_infections"]
    assert infections[0] > 10 > infections[1]
    for call in (small.summary, small.impact):
        with pytest.warns(vx.ResultWarning, match="below 10 a year from year 1 under 'mass'.*individual engine"):
            call()
    assert plots.is_doubtful(small, 4)


@pytest.mark.parametrize(
    ("local", "imported", "words"),
    [
        ([50, 20, 11], 0, None),
        ([5, 2, 1], 20, None),
        ([50, 5, 4], 0, "from 2027 under 'a'. Chance.*neither. Use"),
        ([50, 0.1, 30], 0, "The rebound under 'a' assumes that malaria survived"),
    ],
)
def test_which_counts_are_too_few(local, imported, words):
    rows = {"regimen": "a", "replicate": 0, "year": [0, 1, 2], "bite_infections": local}
    found = expectations.scarcity_doubts(pd.DataFrame(rows).assign(imported_infections=imported), 100, "2027-01-01")
    assert re.search(words, found[0]) if words else not found


def test_a_drift_and_a_slight_effect_are_doubted():
    years = pd.DataFrame({"year": [0, 1, 2], "eir": [1, 0.97, 0.9], "target_eir": 1})
    assert not expectations.drift_doubts(years[:2], None)
    assert "in year 2 its EIR is 90% of the target" in expectations.drift_doubts(years, None)[0]
    impact = pd.DataFrame({"regimen": list("abc"), "clinical_cases_averted_per_1000_cumulative": [0, -1, 50]})
    (doubt,) = expectations.cost_doubts(impact.assign(clinical_cases_per_1000_cumulative_without_policy=1000))
    assert doubt.startswith("'b' changes the cases by under 0.5%")


@pytest.mark.slow
def test_the_search_for_an_eir_is_exact_and_shares_the_kernels_of_the_run(result):
    pilots = Pilots(method="mean_field", regimens=POLICIES, years=4)
    with no_compilation():
        eir, doubts = calibrated(PLACE, Target.of_cases(40, 0.5), pilots)
    found = cm.check_target(
        simulate(dataclasses.replace(PLACE, target_eir=eir)), cases_per_1000_per_year=40, reported_fraction=0.5
    )
    assert (found["median"].item(), doubts) == (pytest.approx(40, rel=1e-6), [])
    with pytest.warns(vx.ResultWarning, match=r"it was \d+ per 1,000 a year. Find the EIR with method='mean_field'"):
        cm.check_target(result, cases_per_1000_per_year=1100 * result.yearly()["treated_incidence"].iloc[0])

    imports = dataclasses.replace(PLACE, imported_per_1000_per_year=20)
    with pytest.raises(vx.InputError, match="imported infections and their relapses alone give") as error:
        calibrated(imports, Target.of_cases(10), pilots)
    floor = float(re.search(r"give ([\d.]+) per", str(error.value))[1])
    assert "says little about the EIR" in calibrated(imports, Target.of_cases(1.1 * floor), pilots)[1][0]
    with pytest.raises(vx.InputError, match="the most is about"):
        calibrated(PLACE, Target.of_prevalence(0.95), pilots)


@pytest.mark.slow
def test_the_eir_is_found_with_the_current_interventions_in_place():
    setting = dataclasses.replace(PLACE, current_interventions=[cm.Change([-500], transmission=0.5)])
    options = {"method": "mean_field", "burn_in_years": 2, "age_bands": [10]}
    for column, eir in {
        "lm_prevalence": cm.eir_for_prevalence(setting, 0.02, detection="lm", **options),
        "treated_incidence": cm.eir_for_incidence(setting, 20, **options),
    }.items():
        before = simulate(dataclasses.replace(setting, target_eir=eir), "current", years=1, **options).yearly()
        assert before.query("year == 0")[column].item() == pytest.approx(0.02, rel=1e-6)


@pytest.mark.slow
def test_a_sensitivity_analysis_is_of_the_same_runs_and_doubts_each_case(result):
    with pytest.warns(vx.ResultWarning, match="relapse_interval is 200"):
        varied = cm.sensitivity(PLACE, POLICIES, vary={"relapse_interval": [41, 200]}, years=4, method="mean_field")
    pd.testing.assert_frame_equal(varied.summary().loc["relapse_interval"].loc["41"], result.summary())
    assert "mean field" in " ".join(cm.plot_sensitivity(varied).get_supxlabel().split())


@pytest.mark.parametrize(
    ("vary", "name"),
    [
        ({"maternal_immunity_fraction": [0.1]}, "maternal_immunity_fraction"),
        ({"vector_control_drug_correlation": [0.1]}, "vector_control_drug_correlation"),
        ({"population": [500]}, "population"),
        ({"as_published": [["no_maternal_immunity"]]}, "no_maternal_immunity"),
    ],
)
def test_what_the_mean_field_ignores_is_not_varied(vary, name):
    with pytest.raises(vx.InputError, match=f"depends on {name}"):
        cm.sensitivity(PLACE, "tq_5", vary=vary, method="mean_field")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameter_draws": DRAWS[["P_MI"]]}, "depends on maternal_immunity_fraction"),
        ({"parameter_draws": DRAWS.assign(d_MI=[40, 40, 300])}, "leaves out maternal immunity"),
        ({"parameter_draws": DRAWS, "replicates": 100_000, "years": 200}, "GB of memory.*daily=False"),
    ],
)
def test_draws_that_cannot_be_run_are_refused(options, words):
    with warnings.catch_warnings(action="ignore"), pytest.raises(vx.InputError, match=words):
        simulate(**options)
