"""A start date, dates in place of days, and results by the calendar."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import vivax_jax as vx
from tests.community.cases import simulate, village
from tests.printing import assert_fit_to_print
from vivax_jax.community import BedNets, MassTreatment, Policy, ScreenAndTreat, Setting, Spraying
from vivax_jax.community.individual.mosquitoes import breeding
from vivax_jax.community.practice import first_intervention_day
from vivax_jax.community.results import assumptions
from vivax_jax.scenario import calendar

JULY = "2027-07-01"


def test_days_are_those_of_the_real_calendar_without_29_february():
    real = pd.date_range("2023-01-01", "2033-12-31")
    real = real[(real.month != 2) | (real.day != 29)]
    days = np.arange(len(real)) - real.get_loc(JULY)
    assert calendar.days_from(JULY, calendar.as_dates(real[::7])) == days[::7].tolist()
    np.testing.assert_array_equal(calendar.dates_from(JULY, days), real)
    assert calendar.days_from(JULY, ["1-Jul", "30-Jun", "2030-07-02", "1-Jul"]) == [0, 364, 1096, 1460]
    assert calendar.date_of(243, start_date=JULY) == "1 March 2028"
    years = [calendar.year_in_words(3, start) for start in (None, "2027-01-01", JULY)]
    assert years == ["year 3", "2029", "2029/30"]


@pytest.mark.parametrize(
    "date",
    ["1 July 2027", datetime.date(2027, 7, 1), pd.Timestamp(JULY), np.datetime64(JULY), np.datetime64(JULY, "ns")],
)
def test_a_date_may_be_of_any_kind(date):
    assert Setting(start_date=date).start_date == JULY
    assert BedNets(dates=date, coverage=0.5) == BedNets(dates=[JULY], coverage=0.5)


def test_dates_stay_put_when_the_start_date_moves():
    setting = Setting(start_date=JULY, current_interventions=[BedNets(dates=["2026-07-01"], coverage=0.5)])
    moved = dataclasses.replace(setting, start_date="2028-07-02")
    assert [first_intervention_day(each) for each in (setting, moved)] == [-365, -731]


@pytest.mark.parametrize("season", [vx.Season.wet("Sep", "Nov"), vx.Season(peak_day=288)])
def test_a_season_keeps_its_place_in_the_calendar(season):
    def by_date(start_date):
        habitat = breeding(Setting(season=season, start_date=start_date), -365, 365).capacity.mean(axis=1)
        return pd.Series(habitat, pd.date_range(start_date, periods=365).strftime("%m-%d")).sort_index()

    january, july = by_date("2029-01-01"), by_date("2029-07-15")
    np.testing.assert_allclose(july, january, rtol=1e-9)
    assert july.groupby(july.index.str[:2]).mean().nlargest(3).index.sort_values().tolist() == ["09", "10", "11"]


def test_the_papers_season_still_peaks_on_its_day_after_the_change():
    assert breeding(Setting(start_date=JULY, season_peak_day=40.5), 0, 365).capacity.mean(axis=1).argmax() == 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The EIR in the year before")
def test_dates_give_the_run_of_their_days_and_results_by_the_calendar(tmp_path):
    def run(start_date, key, before, *after):
        kinds = [(BedNets, {}), (Spraying, {}), (MassTreatment, {"regimen": "tq_5"})]
        kinds.append((ScreenAndTreat, {"regimen": "tq_5", "test": "pcr"}))
        rounds = [kind(**{key: [when]}, coverage=0.5, **own) for (kind, own), when in zip(kinds, after, strict=True)]
        current = [BedNets(**{key: [before]}, coverage=0.3)]
        setting = village(target_eir=5, start_date=start_date, current_interventions=current)
        return simulate(setting, [Policy("all", None, rounds)], years=2)

    plain = run(None, "days", -30, 0, 184, 243, 365)
    run(JULY, "dates", "2027-06-01", JULY, "1-Jan", "2028-03-01", "2028-07-01").save(tmp_path / "result.nc")
    dated = vx.load(tmp_path / "result.nc")
    for table, column in (("yearly", "calendar_year"), ("impact", "calendar_year"), ("daily", "date")):
        pd.testing.assert_frame_equal(getattr(dated, table)().drop(columns=column), getattr(plain, table)())
    assert dated.yearly()[["year", "calendar_year"]].to_numpy().tolist() == [[0, 2026], [1, 2027], [2, 2028]]
    assert dated.tree["yearly"]["calendar_year"].to_numpy().tolist() == [2026, 2027, 2028]
    assert dated.daily().query("people_sprayed > 0")["date"].tolist() == [pd.Timestamp("2028-01-01")]
    assert dated.compared_with("current").summary().loc[("all", "calendar_year"), "median"] == 2028
    stated = " ".join(each.sentence for each in assumptions.listed(dated))
    assert all(words in stated for words in ("spraying on 1 January 2028", "assumed to peak on 1 July"))
    figure = dated.plot_averted()
    assert_fit_to_print(figure)
    assert any("2027/28 to 2028/29" in each.get_text() for each in figure.findobj(Text))
    # The total up to the end of year 1 is drawn on 1 July 2028, and that year's bar at 2027.
    assert [each.axes[-1].xaxis.get_major_formatter()(1) for each in (figure, dated.plot_cases())] == ["2028", "2027"]


def test_a_policy_file_counts_its_dates_from_the_start_date_or_its_first_year(tmp_path):
    def read(top, **setting):
        rounds = "{type = 'bed_nets', coverage = 0.5, dates = ['1-Aug', 2028-07-01]}"
        (path := tmp_path / "a.toml").write_text(f"{top}\n[[policy]]\nname = 'a'\ninterventions = [{rounds}]")
        found = vx.community.read_policies(path, setting=setting)
        return found.setting.start_date, found.policies[0].interventions[0].days

    assert read("first_year = 2027") == ("2027-01-01", (212, 546))
    assert read(f"[setting]\nstart_date = {JULY}") == read("", start_date=JULY) == (JULY, (31, 365))
    with pytest.raises(vx.InputError, match="day 0 cannot be both"):
        read("first_year = 2027", start_date=JULY)


def nets(*dates):
    return [BedNets(dates=dates, coverage=0.5)]


def run_with(*dates, start_date=JULY):
    return simulate(village(start_date=start_date), Policy("a", None, nets(*dates)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BedNets(coverage=0.5), "Give the rounds' days, like days=.*or their dates"),
        (lambda: BedNets([0], dates=[JULY], coverage=0.5), "not both"),
        (lambda: BedNets([JULY], coverage=0.5), "give them as dates="),
        (lambda: BedNets(pd.to_datetime([JULY]), coverage=0.5), "give them as dates="),
        (lambda: BedNets(dates=[JULY], coverage=[0.5, 0.6]), "one for each of the 1 rounds"),
        (nets, "dates is empty"),
        (lambda: nets(30), "dates: '30' is not a date"),
        (lambda: nets("2027-04"), "is not a date"),
        (lambda: nets("01/02/2028"), "is not a date"),
        (lambda: nets("2028-02-29"), "the model's February has 28 days"),
        (lambda: nets("2028-01-01", JULY), r"round 2 \(2027-07-01\) is not after round 1 \(2028-01-01\)"),
        (lambda: run_with("1-Jan", "2027-12-01"), "Policy 'a', intervention 1.*out of order"),
        (lambda: Setting(start_date="1-Jul"), "start_date needs its year"),
        (lambda: Setting(start_date=2027), "start_date: '2027' is not a date"),
        (lambda: Setting(current_interventions=nets(JULY)), "current_interventions, intervention 1.*start_date="),
        (lambda: run_with(JULY, start_date=None), "Policy 'a', intervention 1.*start_date="),
        (lambda: run_with("2028-07-01"), r"day 365 \(1 July 2028\) is after the run's last day, 364 \(30 June 2028\)"),
        (lambda: run_with("2027-06-30"), r"before the change of policy on day 0 \(1 July 2027\)"),
    ],
)
def test_bad_dates_are_named(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()
