"""Regimens, eligibility and routine care. Expected values were computed apart from this package."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.scenario.regimens import as_regimens, from_record, record

rc = vx.radical_cure

# Percent: effectiveness in a trial and in routine care; recurred by day 180 in a trial, in routine care, as printed
TABLE = {
    "none": (0, 0, 88.5110, 88.5110, 88.5110),
    "magic_bullet": (100, 100, 34.0609, 34.0609, 34.0609),
    "pq_3.5_7d": (68.685, 42.3602, 51.1119, 65.4458, 65.4458),
    "pq_3.5_14d": (68.685, 36.0378, 51.1119, 68.8884, 68.8884),
    "pq_7_14d": (94.145, 49.3962, 37.2489, 61.6147, 61.6147),
    "pq_7_7d": (91.485, 54.6713, 38.6973, 58.7424, 57.1369),
    "tq_5": (62.4, 54.6603, 51.2347, 56.2709, 54.7750),
    "tq_7.5": (87.5, 73.5073, 34.6959, 43.8524, 42.3565),
}


def setting(infections_per_year=1, **options):
    return rc.Parameters(1 / 41, infections_per_year / 365, **options)


@pytest.mark.parametrize(
    ("key", "percent"), [("pq_3.5_7d", 92.0494780585), ("pq_7_7d", 80.5910461415), ("tq_5", 75.08741872)]
)
def test_eligibility_of_table_s7(key, percent):
    assert 100 * rc.eligibility(key) == pytest.approx(percent, abs=1e-8)


def test_the_operational_table():
    table = rc.compare_regimens(setting()).loc[:, "effectiveness_trial":"incidence_operational"]
    table["printed"] = rc.compare_regimens(setting(), as_printed=True)["incidence_operational"]
    assert list(table.index) == list(TABLE)
    np.testing.assert_allclose(100 * table, list(TABLE.values()), atol=1e-4)
    with pytest.raises(vx.InputError, match="as_printed must be one of False, True"):
        rc.compare_regimens(setting(), as_printed="no")


@pytest.mark.parametrize(
    ("infections", "percent"),
    [(0.1, [8.45467798, 16.49942189, 23.73445765]), (10, [18.00333469, 66.33907704, 97.28865101])],
)
def test_only_those_who_get_tafenoquine_have_its_prophylaxis(infections, percent):
    found = rc.cumulative_incidence(setting(infections), "tq_7.5", [60, 90, 180], conditions="operational")
    np.testing.assert_allclose(100 * found, percent, atol=1e-7)


@pytest.mark.parametrize(("first_age", "fallback_age"), [(20, 1), (1, 20)])
def test_eligibility_and_fallback_match_a_simulated_population(first_age, fallback_age):
    random, size = np.random.default_rng(0), 400_000
    ages = random.exponential(30, size)
    ages = ages[ages < 60]
    female, pregnant = random.random((2, len(ages))) < [[0.5], [0.3]]
    alleles = random.random((2, len(ages))) < 0.2
    kind = np.where(female, alleles.sum(axis=0), 2 * alleles[0])
    activity = random.normal(np.array([10.16, 4.6, 0.48])[kind], np.array([2.39, 1.67, 0.31])[kind])
    allowed = ~(female & pregnant & (ages > 16) & (ages < 45))
    first = allowed & (ages > first_age) & (activity > 7)
    second = allowed & (ages > fallback_age) & (activity > 3) & ~first

    fallback = rc.regimen("pq_3.5_7d", minimum_age_days=365 * fallback_age, efficacy=1, adherence=1, needs_cyp2d6=False)
    course = rc.regimen("tq_5", minimum_age_days=365 * first_age, efficacy=0, fallback=fallback)
    population = rc.Population(age_scale=30, oldest_age=60, pregnant_fraction=0.3, g6pd_deficiency=0.2)
    row = rc.compare_regimens(setting(), [course], population=population).loc["tq_5"]
    assert row["eligible"] == pytest.approx(first.mean(), abs=0.003)
    assert row["effectiveness_operational"] == pytest.approx(second.mean(), abs=0.003)


@given(
    key=st.sampled_from(list(TABLE)), adherence=st.floats(0, 1), mechanism=st.sampled_from(["all_or_nothing", "leaky"])
)
def test_routine_care_lies_between_an_ideal_drug_and_none(key, adherence, mechanism):
    def incidence(course):
        return rc.cumulative_incidence(setting(mechanism=mechanism), course, [60, 90, 180], conditions="operational")

    found = incidence(rc.regimen(key, adherence=adherence))
    assert (np.diff(found) > 0).all()
    assert (found <= incidence("none") + 1e-12).all()
    assert (found >= incidence(rc.regimen("magic_bullet", protection_days=60)) - 1e-12).all()


def test_an_efficacy_in_the_parameters_reaches_the_fallback():
    edited = rc.regimen("tq_5", fallback=rc.regimen("pq_3.5_7d", efficacy=0.2))
    by_name = rc.compare_regimens(setting(efficacies={"pq_3.5_7d": 0.2}), ["tq_5"])
    assert by_name.equals(rc.compare_regimens(setting(), [edited]))
    assert by_name.loc["tq_5", "incidence_operational"] > 0.57


def test_incidence_maps_differentiates_and_lowers_for_cuda():
    def recurred(adherence):
        course = rc.regimen("pq_7_7d", adherence=adherence)
        return rc.cumulative_incidence(setting(), course, 180, conditions="operational")

    both, points = jax.jit(jax.vmap(jax.value_and_grad(recurred))), np.array([0.5, 0.67])
    values, slopes = both(points)
    assert values[1] == pytest.approx(0.587424222515)
    np.testing.assert_allclose(slopes, np.diff(values)[0] / 0.17)  # linear in adherence
    assert "callback" not in both.trace(points).lower(lowering_platforms=("cuda",)).as_text()


def test_the_comparator_is_there_though_it_was_not_asked_for():
    row = rc.compare_regimens(setting(), ["tq_5"]).loc["tq_5"]
    assert row["incidence_no_radical_cure"] == pytest.approx(0.8851, abs=5e-5)
    assert row[["averted_trial", "averted_operational"]].tolist() == pytest.approx([0.3728, 0.3224], abs=1e-4)
    assert row[["cumulative_to_day", "infection_rate_per_year", "prophylaxis_days"]].tolist() == [180, 1, 28]
    figure = rc.plot_incidence(setting(), ["tq_5"])
    assert [axes.lines[1].get_ydata()[-1] for axes in figure.axes] == pytest.approx([88.51] * 2, abs=0.005)
    assert figure.legends[0].texts[1].get_text() == "No radical cure"
    assert "8.9 a year" in figure.get_supxlabel().replace("\n", " ")


def test_the_figure_draws_the_table_and_keeps_names_as_text(tmp_path):
    figure = rc.plot_incidence(setting(), ["none", rc.regimen("tq_5", name=r"_$\oops$")])
    ends = [axes.lines[1].get_ydata()[-1] for axes in figure.axes]
    np.testing.assert_allclose(ends, TABLE["tq_5"][2:4], atol=1e-4)
    assert len(figure.legends[0].texts) == 2
    figure.savefig(tmp_path / "figure.png", dpi=30)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.regimen("tq_6"), "must be one of 'none'"),
        (lambda: rc.regimen("tq_5", efficacy=62.4), "efficacy must be from 0 to 1"),
        (lambda: rc.regimen("tq_5", efficacy=[0.5, 0.6]), "must be one number"),
        (lambda: rc.regimen("tq_5", adherance=0.5), "field must be one of"),
        (lambda: rc.regimen("pq_7_14d", pathway="two_tier"), "needs a one-tier fallback"),
        (lambda: rc.regimen("tq_5", pathway="one_tier"), "fallback=None"),
        (lambda: rc.Population(g6pd_means=(10, 4)), "three values"),
        (lambda: rc.Parameters({"a": -1}, 0.1), r"relapse_rate\['a'\] must be zero or more"),
        (lambda: setting(mechanism="partial"), "mechanism must be one of"),
        (lambda: rc.compare_regimens(setting(efficacies={"tq5": 0.5})), "got 'tq5'"),
        (lambda: rc.compare_regimens(setting(), ["tq_5", rc.regimen("tq_5", efficacy=1)]), "Two regimens are named"),
        (lambda: rc.compare_regimens(rc.Parameters([0.1, 0.2], 0.1)), "must be one number"),
        (lambda: rc.compare_regimens(rc.Parameters({"a": 0.1}, 0.1)), "for one site"),
        (lambda: rc.cumulative_incidence(setting(), "none", -1), "days must be zero or more"),
        (lambda: rc.cumulative_incidence(setting(), "none", 1, conditions="field"), "conditions must be one of"),
        (lambda: rc.cumulative_incidence(setting(), rc.Regimen("new", needs_cyp2d6=True), 1), "has no efficacy"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(vx.InputError, match=message):
        call()


def test_a_universal_regimen_has_no_minimum_age():
    with pytest.raises(vx.InputError, match="for every age"):
        vx.radical_cure.regimen("magic_bullet", minimum_age_days=730)


@pytest.mark.parametrize(
    ("make", "drug"),
    [
        (lambda: rc.regimen("tq_5", needs_cyp2d6=True), "tafenoquine"),
        (lambda: rc.regimen("tq_5", name="mine", needs_cyp2d6=True), "tafenoquine"),
        (lambda: rc.regimen("pq_7_7d", name="mine", needs_cyp2d6=False), "primaquine"),
        (lambda: rc.regimen("pq_7_14d", name="tq_5"), "primaquine"),
        (lambda: rc.regimen("magic_bullet", needs_cyp2d6=True), "ideal_drug"),
        (lambda: rc.regimen("pq_7_7d", drug="tafenoquine"), "tafenoquine"),
        (lambda: rc.regimen("none"), None),
        (lambda: rc.Regimen("new", needs_cyp2d6=True), "primaquine"),
        (lambda: rc.Regimen("new", needs_cyp2d6=False), "tafenoquine"),
        (lambda: rc.Regimen("new", needs_cyp2d6=False, pathway="universal"), "ideal_drug"),
        (lambda: rc.Regimen("new", needs_cyp2d6=False, drug="primaquine"), "primaquine"),
    ],
)
def test_a_regimen_says_which_drug_it_is_and_keeps_it_when_saved(make, drug):
    assert make().drug == drug
    assert from_record(json.loads(json.dumps(record(make())))).drug == drug
    assert "drug" not in record(make(), with_drug=False)


def test_tafenoquine_that_needs_cyp2d6_keeps_its_threshold_of_table_s7():
    assert 100 * rc.eligibility(rc.regimen("tq_5", needs_cyp2d6=True)) == pytest.approx(75.08741872)
    with pytest.raises(vx.InputError, match="drug must be one of 'primaquine'"):
        rc.regimen("tq_5", drug="TQ")


def test_records_are_those_that_a_checkpoint_of_format_1_holds():
    manifest = Path(__file__).parents[1] / "formats" / "1" / "fit_checkpoint" / "checkpoint.json"
    none, tafenoquine = json.loads(manifest.read_text())["settings"]["regimens"]
    assert [record(rc.regimen(key)) for key in ("none", "tq_5")] == [none, tafenoquine]
    assert record(rc.regimen("tq_5", needs_cyp2d6=True)) == tafenoquine | {"needs_cyp2d6": True}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rc.regimen("tq_5", minimum_age_days=16), r"minimum_age_days is 16 days.*years, give 5.84e\+03"),
        (lambda: rc.regimen("tq_5", protection_days=1 / 45), "a rate per day, give 45"),
        (lambda: rc.Regimen("new", needs_cyp2d6=True, minimum_age_days=0.5), "years, give 182"),
    ],
)
def test_days_in_another_unit_are_named_once_however_often_the_regimen_is_copied(make, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        as_regimens({"copy": from_record(record(rc.regimen(make(), adherence=0.5)))})
    assert [each.filename for each in caught] == [__file__]


def test_ages_of_a_population_in_days_are_named_and_unusual_values_are_not():
    with pytest.warns(vx.ResultWarning, match="age_scale.*days, give 22.5"):
        rc.Population(age_scale=8212.5)
    rc.Population(age_scale=2, oldest_age=5)
    rc.regimen("pq_7_14d", minimum_age_days=28, protection_days=1)
    rc.regimen("tq_5", minimum_age_days=0, protection_days=0)
