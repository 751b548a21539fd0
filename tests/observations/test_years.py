import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from tests.surveillance import plain
from vivax_jax.observations.periods import following, label, steps_to
from vivax_jax.surveillance.projection import check_projection

sv = vx.surveillance
YEARS, CASES = list(range(2015, 2021)), [700, 420, 510, 90, 0, 12]
TABLE = pd.DataFrame({"year": YEARS, "cases": CASES})
MONTHS = pd.date_range("2015-01-01", "2017-12-01", freq="MS")
MONTHLY = pd.DataFrame({"year": MONTHS.year, "cases": [*range(30, 36), *range(45, 39, -1)] * 3})


def read(table, **options):
    return sv.read_cases(table, **{"population": 10_000} | options)


def dated(form):
    return pd.DataFrame({"date": [form.format(year, (year + 1) % 100) for year in YEARS], "cases": CASES})


def day(text):
    return (pd.Timestamp(text) - pd.Timestamp(0)).days


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE[::-1].assign(deaths=range(1, 7), data_source="register"),
        *map(dated, ("{}", "{}.0", "{}-01-01", "31/12/{}", "{0}-01-01/{0}-12-31")),
        pd.DataFrame([CASES], columns=YEARS),
    ],
)
def test_years_however_they_are_written(table):
    series = read(table)
    assert series._rows["start"].tolist() == [day(f"{year}-01-01") for year in YEARS]
    assert series._rows["end"].tolist() == [day(f"{year + 1}-01-01") for year in YEARS]
    assert series.table["cases"].tolist() == CASES
    assert series.reading.periods == {"unit": "year", "first": "2015", "last": "2020"}
    assert repr(series) == "CaseSeries(1,732 cases in 6 years from 2015 to 2020, 0 missing)"


def test_steps_of_years():
    first = day("1968-01-01")
    assert following(first, "year", np.array([-1, 5])).tolist() == [day("1967-01-01"), day("1973-01-01")]
    assert [steps_to(day(each), first, "year") for each in ("1967-12-31", "1968-12-31", "1969-01-01")] == [-1, 0, 1]
    assert label(first, "year") == "1968"


def test_places_gaps_and_spans():
    wide = pd.DataFrame([["North", *CASES], ["South", 40, None, 50, 60, 30, 20]], columns=["place", *YEARS])
    people = {"North": 9000, "South": 4000}
    for table in (wide, wide.melt("place", var_name="year", value_name="cases")):
        series = read(table, population=people, end=2019)
        assert series.reading.gaps == {"South": ["2016"]}
        assert series.places["North"].table["cases"].tolist() == CASES[:5]
    assert read(TABLE[:5], gaps="zero", end=2021, leave_out_last=1).table["cases"].tolist() == [*CASES[:5], 0]


def test_rises_with_a_crash_are_no_running_totals_and_cases_may_outnumber_people():
    assert read(pd.DataFrame({"year": range(2000, 2016), "cases": [*range(10, 90, 10)] * 2}))._unit == "year"
    with pytest.warns(vx.ResultWarning, match="more cases in one year than people"):
        read(TABLE, population=600)


@pytest.mark.parametrize("rows", [None, "add"])
@pytest.mark.parametrize(
    "column",
    [
        {"Mes": MONTHS.month},
        {"Name": MONTHS.month_name()},
        {"When": MONTHS},
        {"Code": MONTHS.strftime("%Y%m")},
        {"Bln": MONTHS.month},
        {"Part": [f"Q{each}" for each in MONTHS.quarter]},
    ],
)
def test_a_missed_column_of_months_is_not_read_as_years(column, rows):
    table = MONTHLY.assign(**column)
    with pytest.raises(vx.InputError, match=r"--column '?month="):
        read(table, rows=rows)
    assert read(table, rows="add", ignore=list(column)).table["cases"].tolist() == [450] * 3


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (MONTHLY, {}, "row 2.*this year has an earlier row.*month=HEADER"),
        (MONTHLY.assign(Mes=MONTHS.month), {"where": {"Mes": 1}}, "'Mes' seems to divide"),
        (dated("{}-01-01").assign(month=1), {}, "'month' seems to divide"),
        (dated("{}-07-01"), {}, "no two consecutive months"),
        (pd.DataFrame({"Mes": range(1, 13), 2015: 4, 2016: 5, 2017: 6}), {}, "--column 'month=Mes'"),
        *((dated(form), {}, "row 1.*is a fiscal year") for form in ("{}/{}", "{}-{}", "FY{}")),
        (TABLE, {"fiscal_year": {2016: "2015-07"}}, "January to December"),
        (TABLE, {"calendar": "ethiopian"}, "January to December"),
        (TABLE.rename(columns={"year": "Fiscal year"}), {"columns": {"year": "Fiscal year"}}, "seems to hold fiscal"),
        (TABLE.assign(year=np.add(YEARS, 543)), {}, "row 1.*Buddhist"),
        (TABLE.assign(year=[*YEARS[:5], "2020-06"]), {}, "row 6.*not a year"),
        (TABLE.set_axis(["Año", "Casos"], axis=1), {}, "year=Año.*cases=Casos"),
        (pd.DataFrame([["Jan"] * 6, CASES], columns=YEARS), {"leave_out_bad": True}, "row 1.*second row of headers"),
        (TABLE[:1], {}, "1 year, and a fit needs two years.*steady_state"),
        (TABLE, {"population": 46}, "more cases in one year than people"),
    ],
)
def test_a_bad_table_of_years_names_its_cause(table, options, message):
    with pytest.raises(vx.InputError, match=message):
        read(table, **options)


def test_a_year_that_has_not_ended_is_doubted():
    with pytest.warns(vx.ResultWarning, match="has not ended"):
        read(TABLE.assign(year=np.arange(-5, 1) + pd.Timestamp.today().year))


def test_a_sheet_of_months_is_preferred_to_its_yearly_totals(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "cases.xlsx") as book:
        TABLE.to_excel(book, sheet_name="Years", index=False)
        MONTHLY.assign(month=MONTHS.month).to_excel(book, sheet_name="Months", index=False)
    assert (read(file)._unit, read(file, sheet="Years")._unit) == ("month", "year")


def test_the_surveillance_model_refuses_years():
    places = read(pd.concat([TABLE.assign(place=each, population=9000) for each in "AB"]), population=None)
    for series in (read(TABLE), places):
        with pytest.raises(vx.InputError, match=r"yearly totals.*vivax fit district.*steady_state"):
            sv.fit(series, **plain.ASSUMED)
    with pytest.raises(vx.InputError, match="yearly totals"):
        check_projection(read(TABLE), 3, None, None)
