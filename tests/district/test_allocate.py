"""Sharing a budget. Most comparisons are made by hand, so that every figure can be worked out by hand."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vivax_jax as vx
from tests.district import cases
from vivax_jax.community.results.costs import ITEMS
from vivax_jax.district import influence, prices
from vivax_jax.district.accounts import Money
from vivax_jax.district.allocate import accounts_of

cm, dt = vx.community, vx.district
DRAWS, MONTHS = 40, 24
PRICES = {"net": 2.0, "g6pd_test": 5.0, "treated_episode": 0.0}


def evenly(totals):
    return np.broadcast_to(np.reshape(totals, (-1, 1)) / MONTHS, (DRAWS, MONTHS))


def in_month(month, total):
    return evenly(MONTHS * total) * (np.arange(MONTHS) == month)


def place(usual, nets, tested, people=100, **options):
    """The arguments are the cases under each package. Nets come in the first month, and tests in the fourteenth."""
    packages = {
        "current": {"clinical_cases": evenly(usual)},
        "nets": {"clinical_cases": evenly(nets), "nets_delivered": in_month(0, people)},
        "tested": {"clinical_cases": evenly(tested), "g6pd_tests": in_month(13, 10)},
    }
    return cases.comparison(packages, **options)


def allocated(places, **options):
    options = {"unit_costs": PRICES, "fixed_costs": {"g6pd_test": 0}} | options
    return dt.allocate(places, **options)


@pytest.fixture(scope="module")
def places():
    return {"A": place(1000, 400, 900), "B": place(100, 60, 70), "C": place(500, 100, 480, people=300)}


def test_the_choice_the_frontier_and_the_cuts_are_those_worked_out_by_hand(places):
    result = allocated(places, budget=320)
    assert result.table("choices")["package"].to_dict() == {"A": "nets", "B": "tested", "C": "tested"}
    means = result.summary()["mean"]
    assert means[["cases_averted", "extra_cost", "share_averted"]].tolist() == pytest.approx([650, 300, 650 / 1600])
    dropped = result.table("dropped")
    assert dropped[["place", "to"]].to_numpy().tolist() == [[name, "current"] for name in "CBA"]
    assert dropped["cases_averted"].tolist() == pytest.approx([630, 600, 0])
    options = [[(0, 0), (600, 200), (100, 50)], [(0, 0), (40, 200), (30, 50)], [(0, 0), (400, 600), (20, 50)]]
    totals = np.array([np.sum(each, axis=0) for each in itertools.product(*options)])
    frontier = result.table("frontier")["cases_averted"]
    assert (frontier.index[0], frontier.index[-1]) == (0, 1000)
    assert frontier.tolist() == pytest.approx([totals[totals[:, 1] <= each, 0].max() for each in frontier.index])


def test_no_money_keeps_the_current_practice(places):
    result = allocated(places, budget=0)
    assert set(result.table("choices")["package"]) == {"current"}
    assert result.table("dropped").empty


def test_fixed_costs_are_paid_by_each_facility_at_first_use_and_costs_are_discounted(places):
    options = {"fixed_costs": {"g6pd_test": 30, "nets": 7}, "facilities": {"A": 2, "B": 0, "C": 1}}
    result = allocated(places, budget=1e6, discount_rate=0.1, **options)
    costs = result.table("options")["extra_cost"]
    assert costs["A"].tolist() == pytest.approx([0, 200 + 2 * 7, (50 + 2 * 30) / 1.1])
    assert costs["B"].tolist() == pytest.approx([0, 200, 50 / 1.1])
    assert result.table("options").loc[("A", "nets"), "cases_averted"] == pytest.approx(600)
    assert "discounted by 10% a year" in vx.assumptions(result).loc["Costs", "assumption"]


def test_commodities_are_by_calendar_year(places, tmp_path):
    allocated(places, budget=320).save(tmp_path / "result.nc")
    result = vx.load(tmp_path / "result.nc")
    found = result.table("commodities")["amount"].unstack()
    assert found.to_dict("index") == {
        "2027": {"extra_cost": 200, "g6pd_test": 0, "net": 100},
        "2028": {"extra_cost": 100, "g6pd_test": 20, "net": 0},
    }
    assert result.table("commodities_by_place").loc[("B", "2028"), "g6pd_test"] == pytest.approx(10)


def test_a_choice_holds_in_the_draws_that_would_make_it_and_close_packages_are_alike():
    nets = np.where(np.arange(DRAWS) < 30, 500, 950)
    options = allocated(
        {"A": place(1000, nets, 800), "B": place(1000, 500, 530), "C": place(1000, 500, 600)}, budget=1e6
    )
    options = options.table("options")
    assert options.loc["A", "holds"].tolist() == [0, 0.75, 0.25]
    assert options.index[options["like_chosen"]].tolist() == [("A", "tested"), ("B", "tested")]


def test_places_share_a_draws_biology_so_that_their_intervals_add_up():
    def one(seed):
        interval = np.random.default_rng(seed).permutation(np.linspace(30, 60, DRAWS))
        return place(1000, 10 * interval, 1000, assumed={"relapse_interval": interval})

    result = allocated({str(seed): one(seed) for seed in range(6)}, budget=1e6)
    for end in ("lower", "upper"):
        assert result.summary().loc["cases_averted", end] == pytest.approx(
            result.table("choices")[f"cases_averted_{end}"].sum()
        )


@pytest.mark.parametrize("has_a_range", [False, True])
def test_outbreaks_come_together_whether_or_not_the_biology_has_a_range(has_a_range):
    def one(random):
        usual = random.permutation(np.geomspace(100, 3000, DRAWS))
        return place(usual, usual / 2, usual, assumed={"brood_lifetime": random.random(DRAWS)} if has_a_range else None)

    result = allocated({str(seed): one(np.random.default_rng(seed)) for seed in range(12)}, budget=1e6)
    # Unrelated outbreaks would give about 0.45 of this.
    assert result.summary().loc["cases_averted", "upper"] > 0.8 * result.table("choices")["cases_averted_upper"].sum()


def test_the_assumption_and_the_price_that_reverse_a_choice_are_found():
    random, levels = np.random.default_rng(0), np.arange(1, DRAWS + 1) / (DRAWS + 1)
    assumed = pd.DataFrame(
        {
            name: random.permutation(stats.norm.ppf(levels, 0.5, 0.1))
            for name in ("reported_fraction", "treatment_coverage")
        }
    )
    found = place(1000, 600, 1200 - 1000 * assumed["treatment_coverage"].to_numpy() - 90, assumed=assumed)
    accounts = accounts_of({"A": lambda: found}, Money(PRICES, {}, {}, 0), False)[0]
    table = influence.of_assumptions(accounts)
    assert list(table.index) == ["treatment_coverage", "reported_fraction"]
    assert sorted(table.iloc[0][["lead_if_low", "lead_if_high"]]) == pytest.approx([0.01 - 0.1645, 0.01 + 0.1645])
    accounts = accounts_of({"A": lambda: place(1000, 400, 900)}, Money(PRICES, {}, {}, 0), False)[0]
    changed = influence.of_prices(accounts, np.array([1]), 300).query("places_changed > 0")
    assert changed["cases_averted"].to_dict() == pytest.approx({("net", 2.0): 100})


def test_what_flatters_a_package_is_warned_of(places):
    with pytest.warns(vx.ResultWarning, match="new under 'tested', and need an analyser"):
        dt.allocate(places, budget=100, unit_costs=PRICES)
    with pytest.warns(vx.ResultWarning, match="save of net"):
        allocated(places, budget=100, unit_costs={"g6pd_test": 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "budget must be zero or more"),
        ({"budget": np.nan}, "budget must be zero or more"),
        ({"discount_rate": 3}, "a share such as 0.03"),
        ({"fixed_costs": {"analyser": 3}}, "Each name in fixed_costs"),
        ({"fixed_costs": {"nets": 3}}, "facilities in A"),
        ({"fixed_costs": {"nets": 3}, "facilities": {"A": 1, "B": 1}}, "facilities in C"),
        ({"packages": ["tq_5"]}, "none with comparisons"),
        ({"unit_costs": {}}, "must give a price"),
    ],
)
def test_bad_options_are_refused(places, options, message):
    with pytest.raises(vx.InputError, match=message):
        allocated(places, **{"budget": 1} | options)


def test_places_must_share_their_period(places):
    with pytest.raises(vx.InputError, match=r"D has .* from 2028-01"):
        allocated(places | {"D": place(3, 2, 1, first="2028-01")}, budget=1)


def test_every_missing_price_is_asked_for_before_any_run():
    nets = cm.Policy("nets", "tq_5", [cm.BedNets([0], coverage=0.8)])
    with pytest.raises(vx.InputError) as raised:
        dt.allocate(cases.plain().posterior, [nets], budget=1, unit_costs={"treated_episode": 1})
    lines = str(raised.value).splitlines()
    assert [line.split()[0] for line in lines] == ["net", "g6pd_test", "primaquine_course", "tafenoquine_course"]
    assert "3.52" in lines[0]
    assert "no published one" in lines[-1]


@pytest.mark.slow
def test_fits_are_allocated_as_by_enumeration_of_their_comparisons():
    rounds = cm.MassTreatment([30], coverage=0.6, regimen=vx.radical_cure.regimen("pq_7_14d", pathway="qualitative"))
    packages, fit = (
        [cm.Policy("tafenoquine", "tq_5"), cm.Policy("rounds", interventions=[rounds])],
        cases.plain().posterior,
    )
    unit_costs, options = dict.fromkeys(ITEMS, 1.0) | {"g6pd_test": 20}, {"years": 2, "draws": 8}
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        compared = dt.compare(fit, packages, unit_costs=unit_costs, **options)
        own = compared.summary()["mean"].unstack()[["cases_averted", "extra_cost"]].to_numpy()
        result = dt.allocate(
            {"A": fit, "B": fit}, packages, budget=(budget := 1.2 * own[:, 1].max()), unit_costs=unit_costs, **options
        )
    within = [first + second for first, second in itertools.product(own, own) if first[1] + second[1] <= budget]
    assert 1 < len(within) < 9
    assert result.summary().loc[["cases_averted", "extra_cost"], "mean"].tolist() == pytest.approx(
        max(within, key=tuple)
    )
    used = compared.tree["monthly"].to_dataset().sum(["draw", "month"])
    for arm in cm.policy.as_arms(packages):
        more = used.sel(policy=arm.name) - used.sel(policy="current")
        assert {item for item, column in ITEMS.items() if more[column] > 0} == set(prices.items_of(arm))
