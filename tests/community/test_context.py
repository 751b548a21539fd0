"""Every result comes with its comparator, its period and its assumptions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import vivax_jax as vx
from tests.community.cases import PEOPLE, simulate, village
from tests.printing import assert_fit_to_print
from vivax_jax.community.biology import DETECTED, STATES
from vivax_jax.radical_cure import Regimen, regimen

SETTING = {"treatment_coverage": 0.6, "infection_probability_per_bite": 0.4}
PLOTS = ("plot_transmission", "plot_cases", "plot_averted", "plot_courses")


@pytest.fixture(scope="module")
def result():
    mine = regimen("pq_7_14d", name="$mine$", adherence=0.95)
    return simulate(village(**SETTING), ["none", "tq_5", mine], years=3, replicates=3)


def note(figure):
    return " ".join(figure.get_supxlabel().split())


@pytest.mark.slow
def test_a_years_episodes_are_told_apart_from_the_cumulative_ones(result):
    days, summary = result.daily(), result.summary().loc["tq_5", "mean"]

    def episodes(name, first_day, *columns):
        return (
            days.query(f"regimen == '{name}' and day >= {first_day}")[list(columns)].sum(axis=None).sum() / 3 / PEOPLE
        )

    for kind, columns in (("treated", ["treated_episodes"]), ("clinical", ["treated_episodes", "untreated_episodes"])):
        for period, first_day in (("in_year", 730), ("cumulative", 0)):
            own, alone = (1000 * episodes(name, first_day, *columns) for name in ("tq_5", "none"))
            assert summary[f"{kind}_cases_per_1000_{period}"] == pytest.approx(own)
            assert summary[f"{kind}_cases_per_1000_{period}_without_policy"] == pytest.approx(alone)
            assert summary[f"{kind}_cases_averted_per_1000_{period}"] == pytest.approx(alone - own)
        assert summary[f"{kind}_cases_averted_per_1000"] == pytest.approx(alone - own)
    assert summary["pcr_prevalence_without_policy"] == result.summary().loc[("none", "pcr_prevalence"), "mean"]


def test_the_tables_state_the_assumptions_and_who_is_reached(result):
    stated = {"population": PEOPLE, "treatment_coverage": 0.6, "efficacy": 0.624, "adherence": 1, "year": 3}
    stated |= {"minimum_age_days": 730, "g6pd_threshold": 0.7, "fallback_efficacy": 0.723, "fallback_adherence": 0.67}
    for table in (result.yearly(), result.impact(), result.yearly(by_age=True)):
        assert table.query("regimen == 'tq_5'").iloc[-1][list(stated)].to_dict() == stated
    assert result.summary().loc["tq_5", "median"][list(stated)].to_dict() == stated
    counts = result.yearly().query("regimen == 'tq_5' and year > 0 and replicate == 0").sum()
    reached = result.impact().query("regimen == 'tq_5' and year == 3 and replicate == 0").iloc[0]
    cures = counts["tafenoquine_successes"] + counts["primaquine_successes"]
    for name, count in (
        ("eligible", counts["tafenoquine_courses"]),
        ("fallback", counts["primaquine_courses"]),
        ("cured", cures),
    ):
        assert reached[f"{name}_share_of_treated_cumulative"] == pytest.approx(count / counts["treated_episodes"])


def test_the_force_of_infection_is_not_the_eir(result):
    """Infections from bites are counted apart from both. A few are lost, since a person has one event a day."""
    years = result.yearly().query("regimen == 'none' and year > 0")
    counted = years["bite_infections"].mean() / PEOPLE
    assert years["force_of_infection_per_year"].mean() == pytest.approx(counted, rel=0.15)
    np.testing.assert_allclose(years["force_of_infection_per_year"], 0.4 * years["eir"])
    drawn = simulate(parameter_draws=pd.DataFrame({"infection_probability_per_bite": [0.2, 0.3]}), replicates=2)
    days = drawn.daily().query("regimen == 'none' and day == 0")
    np.testing.assert_allclose(days["force_of_infection_per_day"] / days["eir"], drawn.draws().iloc[:, -1])


def test_a_policy_run_alone_still_has_its_comparator(result, tmp_path):
    simulate(village(**SETTING), "tq_5", years=3, replicates=3).save(tmp_path / "alone.nc")
    alone = vx.load(tmp_path / "alone.nc")
    pd.testing.assert_frame_equal(alone.summary(), result.summary().loc[["tq_5"]])
    assert set(alone.yearly()["regimen"]) == set(alone.daily()["regimen"]) == {"tq_5"}
    assert "Chloroquine alone (no policy)" in [each.get_text() for each in alone.plot_transmission().legends[0].texts]


@pytest.mark.parametrize("plot", PLOTS)
def test_every_figure_states_its_replicates_its_comparator_and_who_is_reached(result, plot):
    figure = getattr(result, plot)()
    for words in ("3 replicates of 3,990 people", "60% of clinical episodes", "comparator is Chloroquine alone"):
        assert words in note(figure)
    assert any("policy" in each.get_text() for each in figure.legends[0].texts), "the comparator is drawn"
    assert r"with \$mine\$" in assert_fit_to_print(figure), "the answer names the policies"


def test_episodes_averted_have_their_interval_and_their_comparator(result):
    (averted, episodes), summary = result.plot_averted().axes, result.summary()
    corners = averted.collections[1].get_paths()[0].vertices
    ends = corners[corners[:, 0] == 3, 1]
    expected = summary.loc[("tq_5", "treated_cases_averted_per_1000"), ["lower", "upper"]]
    assert [ends.min(), ends.max()] == pytest.approx(expected.tolist())
    alone = summary.loc[("tq_5", "treated_cases_per_1000_cumulative_without_policy"), "median"]
    assert episodes.lines[0].get_ydata()[-1] == pytest.approx(alone)


def test_a_regimen_keeps_its_colour_whatever_is_beside_it(result):
    other = simulate(regimens=["pq_7_7d", regimen("tq_5", name="$mine$"), "tq_5"])
    first, second = (
        {line.get_label(): line.get_color() for line in each.plot_averted().axes[0].lines} for each in (result, other)
    )
    for name in ("Tafenoquine 5 mg/kg", "$mine$"):
        assert first[name] == second[name]
    assert to_hex(result.plot_cases().axes[1].patches[0].get_facecolor()) == to_hex(first["Tafenoquine 5 mg/kg"])


@pytest.mark.parametrize("plot", PLOTS)
def test_the_first_format_is_still_drawn(plot):
    saved = vx.load(Path(__file__).parents[1] / "formats" / "1" / "community_simulation.nc")
    assert "20 people" in note(getattr(saved, plot)())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Regimen("new", needs_cyp2d6=True, efficacy=0.9), "from birth and everyone completes it"),
        (lambda: regimen("tq_5", pathway="one_tier", fallback=None), "tafenoquine from a G6PD activity of 30%"),
    ],
)
def test_a_regimen_that_reaches_too_many_is_named(make, message):
    with pytest.warns(vx.ResultWarning, match=message):
        simulate(regimens=["none", make()], daily=False)


def test_the_policies_are_ranked_against_their_comparator_beside_what_they_take(result):
    compared = result.compared_with("tq_5")
    figure, medians = compared.plot_policies(year=2), compared.summary(year=2)["median"].unstack()
    ranked = medians.sort_values("clinical_cases_averted_per_1000", ascending=False)
    words, (averted, used) = assert_fit_to_print(figure), figure.axes
    assert [line.get_xdata()[0] for line in averted.lines[:3]] == pytest.approx(
        ranked["clinical_cases_averted_per_1000"].tolist()
    )
    courses = [each.get_text() for each in used.texts if each.get_position()[0] == 0]
    assert courses == [f"{each:,.0f}" for each in ranked["radical_cure_courses_per_1000_cumulative"]]
    assert f"years 1 to 2: from {medians.loc['none', 'clinical_cases_averted_per_1000']:,.0f} with Chloroquine" in words
    assert "against Tafenoquine 5 mg/kg" in words
    assert "doubtful" not in words


def test_a_figure_of_a_community_that_lost_its_malaria_says_that_it_is_doubtful(result):
    lost = vx.community.Simulation(result.tree.copy(deep=True))
    lost.tree["yearly"]["totals"].loc[{"year": 3, "quantity": [STATES[at] for at in DETECTED["pcr"]]}] = 0
    for figure in (lost.plot_policies(unit_costs={"net": 1}), lost.plot_averted()):
        assert "This result is doubtful" in assert_fit_to_print(figure)


def test_the_courses_are_drawn_per_1000_people(result):
    panels = {axes.get_title("left")[3:]: axes for axes in result.plot_courses().axes}
    assert "Courses of the ideal drug" not in panels
    expected = result.yearly().query("regimen == 'tq_5' and year == 3")["tafenoquine_courses"].median()
    assert panels["Courses of tafenoquine"].lines[1].get_ydata()[-1] == pytest.approx(1000 * expected / PEOPLE)
