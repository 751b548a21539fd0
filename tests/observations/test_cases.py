import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.surveillance import plain

sv = vx.surveillance
DATES = plain.months(3)[:-1]
TABLE = pd.DataFrame({"date": DATES.strftime("%Y-%m"), "cases": np.random.default_rng(0).poisson(40, 36)})
SPANISH = ["Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sept.", "Oct", "Nov", "Diciembre"]


def read(table, **options):
    return sv.read_cases(table, **{"population": 10_000} | options).table


@pytest.mark.parametrize(
    "columns",
    [
        *(
            {"date": DATES.strftime(form)}
            for form in ("%Y%m", "%b-%y", "%b%Y", "%b %Y", "%B-%Y", "%m/%Y", "%YM%m", "%Y-%m-15", "%d %b %Y")
        ),
        {"date": DATES + pd.offsets.MonthEnd()},
        {"month": DATES.strftime("%Y-%m")},
        *({"Year": DATES.year, "Month": each} for each in (DATES.month, DATES.month_name(), SPANISH * 3)),
    ],
)
def test_months_however_they_are_written(columns):
    found = read(pd.DataFrame(columns | {"cases": TABLE["cases"]})[::-1], calendar="gregorian")
    assert (found["date"].tolist(), found["cases"].tolist()) == (list(DATES), TABLE["cases"].tolist())


@given(st.integers(1990, 2019))
def test_weeks_by_date_and_by_number_are_the_same(year):
    mondays = pd.date_range(f"{year}-01-01", periods=330, freq="W-MON")
    cases, iso = np.random.default_rng(year).poisson(9, 330), mondays.isocalendar().reset_index(drop=True)
    for columns in (
        {"date": mondays},
        {"year": iso["year"], "week": iso["week"]},
        {"week": mondays.strftime("%G-W%V")},
    ):
        assert read(pd.DataFrame(columns | {"cases": cases}))["date"].tolist() == list(mondays)


def test_epidemiological_weeks_have_their_own_week_53():
    weeks = pd.DataFrame(
        [(year, week + 1) for year, count in ((2014, 53), (2015, 52)) for week in range(count)],
        columns=["year", "week"],
    )
    found = read(weeks.assign(cases=np.arange(105) % 3))
    assert found["date"].tolist() == list(pd.date_range("2013-12-29", periods=105, freq="7D"))


def test_gaps_are_not_zeros_and_a_population_is_interpolated():
    table = TABLE.assign(cases=TABLE["cases"].mask(TABLE.index == 3), population=[1000, *[None] * 34, 1350]).drop(
        index=8
    )
    found = read(table, population=None)
    assert found.index[found["cases"].isna()].tolist() == [3, 8]
    assert found["population"].to_numpy() == pytest.approx(1000 + 10 * np.arange(36), abs=1)


def test_places_keep_their_own_spans_and_one_without_cases_does_not_stop_the_reading():
    table = pd.concat([TABLE.assign(district="North"), TABLE[6:].assign(district="South", cases=0)])
    places = sv.read_cases(table, population={"North": 5000, "South": 900}, columns={"place": "district"}).places
    assert {name: (len(each.table), each.table["population"].max()) for name, each in places.items()} == {
        "North": (36, 5000),
        "South": (30, 900),
    }
    with pytest.raises(vx.InputError, match="The series of South has no cases at all"):
        sv.fit(places["South"], **plain.ASSUMED)
    with pytest.raises(vx.InputError, match="--column 'place=district'"):
        read(table)


def changed(row, column, value):
    table = TABLE.assign(imported=2).astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed(4, "cases", -1), {}, "row 5, column 'cases'.*negative"),
        (changed(4, "cases", 2.5), {}, "row 5.*not a whole number"),
        (changed(4, "date", "2015-02"), {}, "row 5.*this month has an earlier row"),
        (changed(4, "date", "2015-13"), {}, "row 5.*not a month"),
        (changed(4, "date", None), {}, "row 5.*period is missing"),
        (changed(4, "imported", 500), {}, "row 5.*more than all the cases"),
        (TABLE.assign(cases=TABLE["cases"].cumsum()), {}, "look cumulative"),
        (TABLE.assign(cases=TABLE["cases"].groupby(DATES.year).cumsum()), {}, "look cumulative"),
        (TABLE[:23], {}, "23 months, and a fit needs two years"),
        (TABLE, {"population": 12.5}, "more cases in one month than people.*thousands"),
        (TABLE, {"population": None}, "--population"),
        (TABLE.assign(population=9000), {}, "leave out --population"),
        (TABLE[::3], {}, "by quarter cannot be fitted"),
        (TABLE.assign(date=pd.date_range("2015-01-01", periods=36)), {}, "Add the cases up by week or by month"),
        (TABLE.rename(columns={"date": "Period", "cases": "Pv"}), {}, "--column date=Period --column cases=Pv"),
        (pd.DataFrame({"year": 2017, "week": [52, 53], "cases": 1}), {}, "row 2.*no week 53"),
    ],
)
def test_a_bad_table_names_its_cause(table, options, message):
    with pytest.raises(vx.InputError, match=message):
        read(table, **options)


def test_counts_that_truly_rise_can_be_accepted():
    assert len(read(TABLE.assign(cases=range(1, 37)), refuse_cumulative=False)) == 36


SURVEY = pd.DataFrame({"date": ["2016-05"], "tested": 300, "positive": 6})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reported": 0.003}, "more cases than the population could give"),
        ({"reported": "estimate"}, "give surveys"),
        ({"treated": 30}, "treated must be from 0 to 1"),
        ({"treated": {"2016-01": 0.3}}, "no value for the start"),
        ({"treated": {"start": 0.3, "2026-01": 0.5}}, "after the last count"),
        ({"treated": {"start": 0.3, "spring": 0.5}}, "'spring' is not a date"),
        ({"radical_cure": "tq5"}, "unknown regimen"),
        ({"imported_share": 0.8}, "can be imported"),
        ({"year_starts": "Smarch"}, "not a month"),
        ({"surveys": SURVEY.assign(date="2020-05")}, "outside the cases"),
        ({"surveys": SURVEY.assign(positive=301)}, "more than were tested"),
        ({"surveys": SURVEY.assign(positive=0.02)}, "not a whole number"),
    ],
)
def test_bad_assumptions_are_refused_before_sampling(options, message):
    with pytest.raises(vx.InputError, match=message):
        sv.fit(sv.read_cases(TABLE, population=10_000), **plain.ASSUMED | options)


def test_a_survey_with_its_own_headers_is_split_at_commas_and_told_how_to_name_them(tmp_path):
    (surveys := tmp_path / "surveys.csv").write_text("Survey date,No. tested,PCR positive\n2021-06,100,4\n")
    months = pd.period_range("2020-01", "2022-12", freq="M").astype(str)
    series = vx.surveillance.read_cases(pd.DataFrame({"date": months, "cases": [30, 20] * 18}), population=5000)
    with pytest.raises(vx.InputError, match=r"'date=Survey date' --survey-column 'tested=No. tested' .*PCR"):
        vx.surveillance.fit(series, treated=0.3, radical_cure=0.3, reported=0.3, surveys=surveys)
