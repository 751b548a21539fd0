"""The same kinds of fault under other headers, languages and layouts. Each table is made from a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx

NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MONTHS, COUNTS = pd.period_range("2021-01", periods=48, freq="M"), np.array([30, 45, 20, 38] * 12)
CASES = pd.DataFrame({"date": MONTHS.astype(str), "cases": COUNTS})
BY_YEAR = pd.DataFrame(COUNTS.reshape(4, 12), pd.Index(range(2021, 2025), name="year"), NAMES).reset_index()
PEOPLE = pd.DataFrame({"date": pd.date_range("2021-01-01", "2023-12-31")})
# Forty patients, of whom ten recur on day 28 and ten on day 42
VISITS = pd.DataFrame(
    [(f"P{at}", day, int(day in (0, [28, 42, 0, 0][at % 4]))) for at in range(40) for day in (0, 7, 14, 28, 42, 63)],
    columns=["id", "day", "vivax"],
).assign(drug=lambda table: np.where(table["vivax"], "CQ", ""))
SECOND_ARM, AT_START = VISITS.index >= 120, VISITS["day"] == 0
BY_PATIENT = VISITS.pivot(index="id", columns="day", values="vivax").assign(arm="CQ")
INTERVALS = pd.DataFrame(
    {"id": range(6), "site": "A", "drug": "CQ", "radical_cure": 0, "time": 50, "event": [1, 0] * 3}
)

visits, recurrences, surveys = vx.trials.read_visits, vx.washout.read_recurrences, vx.surveillance.read_surveys


def cases(table, **options):
    return vx.surveillance.read_cases(table, population=None if "population" in table else 500_000, **options)


def people(table, **options):
    return cases(table, rows="count", **options)


def in_turn(*values):
    return np.resize(values, len(PEOPLE))


def stacked(column, **parts):
    return pd.concat([CASES.assign(**{column: label}, cases=counts) for label, counts in parts.items()])


@pytest.mark.parametrize(
    ("read", "table", "options", "totals"),
    [
        (
            cases,
            stacked("origin", Local=COUNTS, Impor=4),
            {"rows": "add", "columns": {"imported": "origin"}},
            (1788, 192),
        ),
        (cases, stacked("post", a=COUNTS, b=1)[:-8], {"rows": "add", "gaps": "missing"}, (COUNTS[:40].sum() + 40,)),
        (
            cases,
            CASES.assign(b=["NA"] + [1] * 47),
            {"columns": {"cases": "cases+b"}, "gaps": "zero"},
            (1596 - 30 + 47,),
        ),
        (cases, CASES.assign(**{"15+": 2}), {"columns": {"cases": "15++cases"}}, (1596 + 96,)),
        (cases, CASES.assign(notes=[""] * 47 + ["Pf outbreak"], Pv_tested=20 * COUNTS, sex="F"), {}, (1596,)),
        (cases, pd.DataFrame([COUNTS], columns="Pv " + MONTHS.strftime("%B %Y")), {}, (1596,)),
        (
            cases,
            pd.DataFrame({"year": MONTHS.year.where(MONTHS.month == 1), "month": NAMES * 4, "cases": COUNTS}),
            {},
            (1596,),
        ),
        (people, PEOPLE.assign(imported=in_turn("Impor", "Indigenous", "Lokal")), {}, (1095, 365)),
    ],
)
def test_cases_that_are_read_quietly(read, table, options, totals):
    found = read(table, **options).reading.totals
    assert tuple(found[name] for name in ("cases", "imported") if name in found) == totals


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (VISITS.assign(day="D" + VISITS["day"].astype(str)), {}),
        (VISITS[::-1], {}),
        (VISITS.assign(vivax=np.where(VISITS["vivax"], (80 + VISITS.index).astype(str), "neg")), {}),
        (VISITS.assign(vivax=np.where(VISITS["vivax"], "Pv", "-")), {"event_code": "Pv", "negative_code": "-"}),
        (VISITS.assign(pq_eligible="yes", ethnic_group=["A", "B"] * 120), {}),
        (BY_PATIENT.rename(columns={0: "H0", 7: "H7", 14: "D14", 28: "Day 28", 42: "Week 6", 63: "W9"}), {}),
    ],
)
def test_visits_that_are_read_quietly(table, options):
    totals = visits(table, **options).reading.totals
    assert (totals["recurrences"], totals["days_followed"]) == (20, 40 * 63)


@pytest.mark.parametrize("given", ["PQ", 15, "yes"])
def test_the_advice_about_radical_cure_works(given):
    table = VISITS.assign(Primakuin=pd.Series(given, VISITS.index).where(SECOND_ARM & AT_START))
    table.loc[3, "drug"] = "CQ+PQ"  # one patient's rescue does not make the column needless
    with pytest.raises(vx.InputError, match="--column 'radical_cure=Primakuin'"):
        visits(table)
    assert visits(table, columns={"radical_cure": "Primakuin"}).table["radical_cure"].sum() == 21


@pytest.mark.parametrize(
    ("read", "table", "options", "message"),
    [
        (cases, BY_YEAR.set_index("year").T.set_axis(NAMES[6:] + NAMES[:6]).rename_axis("month"), {}, "in month 7"),
        (cases, BY_YEAR.assign(imported=3), {}, "one count for a whole row"),
        (cases, BY_YEAR.rename(columns={"year": "Tahun"}), {}, "year=Tahun"),
        (cases, pd.DataFrame({"SE": range(1, 53), "2021": 5, "2022": 6}), {}, "add:\n    --column week=SE\n"),
        (cases, CASES, {"fiscal_year": {2021: "2020-07"}}, "leave out --fiscal-year"),
        (cases, pd.concat([pd.DataFrame({"date": ["2019-01", "2020-01"], "cases": 400}), CASES]), {}, "every 12"),
        (cases, stacked("sex", M=COUNTS, W=COUNTS + 1, X=2 * COUNTS + 1), {"rows": "add"}, "'X' looks like the total"),
        (cases, stacked("element", Pv=COUNTS, Tested=900), {"rows": "add"}, "'Tested' may not be vivax"),
        (
            cases,
            pd.DataFrame([[*COUNTS] * 2], columns=[f"{a} {b}" for a in ("Pv", "Pf") for b in MONTHS]),
            {"rows": "add"},
            "heading=pv",
        ),
        (cases, pd.DataFrame({"year": [2021], "week": 53, "cases": 0}), {}, "no week that is in its year"),
        (people, PEOPLE.assign(hasil=in_turn("Pv", "Negatif")), {}, "--where 'hasil=Pv'"),
        (people, PEOPLE.assign(dx=in_turn("B51", "B50")), {}, "--where 'dx=B51'"),
        (
            visits,
            VISITS.assign(
                arm=np.where(SECOND_ARM, "CQ+PQ", "CQ"),
                drug=VISITS["drug"].mask(~AT_START & (VISITS["vivax"] == 1), "CQ+PQ"),
            ),
            {},
            "shows radical cure",
        ),
        (visits, VISITS.rename(columns={"day": "semana"}), {"columns": {"day": "semana"}}, "--time-unit weeks"),
        (visits, VISITS.assign(vivax=["Pv", "neg", "Pv pos, Pf neg"] * 80), {"event_code": "Pv"}, "read as negative"),
        (recurrences, INTERVALS.assign(drug="CQ+PQ"), {}, "shows radical cure"),
        (recurrences, INTERVALS.rename(columns={"event": "ACPR"}), {"columns": {"event": "ACPR"}}, "mark censoring"),
    ],
)
def test_refusals(read, table, options, message):
    with pytest.raises(vx.InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("read", "table", "options", "message"),
    [
        (cases, CASES.assign(cases=[0, 0, 100] * 8 + list(COUNTS[24:])), {}, "only every 3 months"),
        (cases, stacked("post", a=COUNTS, b=1)[:-8], {"rows": "add"}, "8 of the sums"),
        (cases, pd.concat([CASES, CASES[12:24]]), {"rows": "add", "gaps": "zero"}, "copy of an earlier one"),
        (cases, stacked("place", A=COUNTS, Total=COUNTS).assign(population=9000), {}, "total of the other places"),
        (cases, CASES.assign(cases=[*COUNTS[:36], *COUNTS[36:].cumsum()]), {}, "cases of 2024 look cumulative"),
        (cases, CASES.assign(imported=MONTHS.month), {}, "imported cases look cumulative"),
        (cases, CASES.assign(imported=[0, *[2, None, None] * 15, 1, None]), {}, "--blank zero"),
        (cases, CASES.assign(Bulan=(MONTHS - 1).month), {}, "date of the report"),
        (cases, CASES.rename(columns={"cases": "All"}).assign(Pv=9), {"columns": {"cases": "All"}}, "cases=Pv"),
        (cases, BY_YEAR.rename(columns={"year": "Year (EC)"}), {"columns": {"year": "Year (EC)"}}, "--calendar"),
        (people, pd.concat([PEOPLE, pd.DataFrame({"date": [pd.Timestamp("2012-05-03")]})]), {}, "years from all"),
        (people, PEOPLE.assign(RES_EXAM=in_turn(4, 2)), {}, "may not all be vivax"),
        (people, PEOPLE.assign(casos=3), {}, "--rows add --column 'cases=casos'"),
        (visits, VISITS.assign(species=np.where(VISITS["day"] == 42, "Pf", "Pv")), {}, "'Pf' is not vivax"),
        (
            visits,
            VISITS.assign(vivax=np.where(VISITS["vivax"], "Pv", ["neg"] * 239 + ["rusak"])),
            {"event_code": "Pv"},
            "'rusak'",
        ),
    ],
)
def test_warnings(read, table, options, message):
    with pytest.warns(vx.ResultWarning, match=message):
        read(table, **options)


def test_weeks_that_start_afresh_each_year_follow_on():
    days = [pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week) for year in (2021, 2022, 2023) for week in range(52)]
    found = cases(pd.DataFrame({"date": days, "cases": np.resize(COUNTS, 156)})).table
    assert found["cases"].tolist() == np.resize(COUNTS, 156).tolist()
    assert (found["date"] - pd.Series(days)).abs().max().days <= 3


def test_a_survey_may_have_a_year_and_a_month_and_each_persons_species():
    table = pd.DataFrame({"year": 2022, "month": "Mar", "positive": ["Pv", "neg", "Pf", "Pf+Pv", "not done"]})
    found = surveys(table, rows="count", leave_out_bad=True).table.iloc[0]
    assert (found["end"], found["tested"], found["positive"]) == (pd.Timestamp("2022-03-31"), 4, 2)


@given(st.integers(0, 10_000), st.sampled_from([12, 52]), st.sampled_from([0, 0.1, 0.2]), st.floats(-1, 1))
def test_seasons_growth_and_chance_gaps_raise_no_alarm(seed, per_year, missing, growth):
    random, years = np.random.default_rng(seed), np.arange(6 * per_year) / per_year
    dates = pd.date_range("2018-01-01", periods=len(years), freq="MS" if per_year == 12 else "7D")
    counts = random.poisson(60 * np.exp(np.sin(2 * np.pi * years) + growth * (years - 3) / 2))
    table = pd.DataFrame({"date": dates, "cases": counts})[random.random(len(years)) >= missing]
    with warnings.catch_warnings(action="error"):
        assert cases(table).reading.totals["cases"] == table["cases"].sum()
