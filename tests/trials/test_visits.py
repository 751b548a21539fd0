import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx

read_visits = vx.trials.read_visits
VISITS = """Subject,Visit date,Smear,Treatment
A1,2021-03-01,positive,CQ
A1,2021-03-03,positive,
A1,2021-03-08,negative,
A1,2021-03-29,negative,
A1,2021-05-10,positive,CQ+PQ
A1,2021-06-07,negative,
A1,2021-08-28,negative,
B2,2021-03-04,positive,CQ+PQ
B2,2021-04-01,negative,
B2,2021-06-02,negative,
"""


def from_text(folder, text, **options):
    (folder / "visits.csv").write_text(text)
    return read_visits(folder / "visits.csv", **options)


def patient(story, **options):
    """Visits such as "0+CQ 28-": the day, the result (? for none) and any treatment. There is another patient too."""
    cut = [(word, next(at for at, mark in enumerate(word) if mark in "+-?")) for word in story.split()]
    rows = [("a", int(word[:at]), {"+": 1, "-": 0, "?": None}[word[at]], word[at + 1 :]) for word, at in cut]
    table = pd.DataFrame([*rows, ("b", 0, 1, "CQ"), ("b", 60, 0, "")], columns=["id", "day", "vivax", "drug"])
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        trial = read_visits(table, **options)
    own, report = trial.table.query("id == 'a'"), trial.report().query("row > 0")
    intervals = own[["drug", "regimen", "time", "event"]].itertuples(index=False, name=None)
    return list(intervals), dict(zip(report["row"], report["action"], strict=True))


def test_the_visits_of_two_patients(tmp_path):
    for options in ({}, {"columns": {"id": "Subject", "date": "Visit date", "vivax": "Smear", "drug": "Treatment"}}):
        trial = from_text(tmp_path, VISITS, **options)
        assert trial.table[["id", "radical_cure", "episode", "time", "event"]].to_numpy().tolist() == [
            ["A1", False, 1, 70, True],
            ["A1", True, 2, 110, False],
            ["B2", True, 1, 90, False],
        ]
    assert trial.report().query("row > 0")[["row", "id", "action"]].to_numpy().tolist() == [[3, "A1", "merged"]]
    assert vx.washout.read_recurrences(trial) is trial
    with pytest.raises(vx.InputError, match="use vivax prepare trial"):
        vx.washout.read_recurrences(tmp_path / "visits.csv")
    assert list(vx.radical_cure.read_trials(trial).regimens) == ["none", "pq"]


ALONE = "CQ", "none"


@pytest.mark.parametrize(
    ("story", "intervals", "reported"),
    [
        ("0+CQ 3+ 7+ 14+ 21- 60-", [(*ALONE, 60, False)], {2: "merged", 3: "merged", 4: "merged"}),
        ("0+CQ 28+CQ 56-", [(*ALONE, 28, True), (*ALONE, 28, False)], {}),
        ("0+CQ 1?CQ 3-PQ 12?PQ 60-", [("CQ", "pq", 60, False)], {3: "merged"}),
        ("0+CQ 28-PQ 60+CQ", [(*ALONE, 28, False)], {2: "dropped", 3: "dropped"}),
        ("0+CQ 7+ 14+AL 60-", [(*ALONE, 7, False)], {2: "merged", 3: "dropped", 4: "dropped"}),
        ("0+CQ 28- 119+CQ 150-", [(*ALONE, 28, False)], {3: "dropped", 4: "dropped"}),
        ("0+CQ 28- 80? 119-", [(*ALONE, 28, False)], {3: "dropped", 4: "dropped"}),
        ("0+CQ 28- 118+CQ", [(*ALONE, 118, True)], {}),
        ("0+CQ 40+ 70- 100+CQ", [(*ALONE, 40, True)], {3: "dropped", 4: "dropped"}),
        ("0+CQ 40+ 42+DP 70-", [(*ALONE, 40, True), ("DP", "none", 28, False)], {3: "merged"}),
        ("0- 10+CQ 50-", [(*ALONE, 40, False)], {1: "dropped"}),
        ("0?CQ 50-", [(*ALONE, 50, False)], {}),
        ("0+ 28-", [], {1: "dropped", 2: "dropped"}),
        ("0+CQ", [(*ALONE, 0, False)], {}),
    ],
)
def test_each_rule(story, intervals, reported):
    assert patient(story) == (intervals, reported)


def test_both_limits_can_be_changed():
    assert patient("0+CQ 28- 119-", longest_gap_days=120)[0] == [(*ALONE, 119, False)]
    assert patient("0+CQ 10+CQ 40-", clearance_days=14)[0] == [(*ALONE, 40, False)]


@given(st.integers(0, 1000))
def test_weekly_visits_to_simulated_patients_give_their_intervals_back(seed):
    truth = vx.washout.Parameters(3.4, 0.15, infection_rate=0.003, relapse_rate=0.02)
    arms = pd.DataFrame({"site": ["X", "Y"], "drug": "CQ", "radical_cure": [0, 1], "patients": 4})
    intervals = vx.washout.simulate(truth, arms, days=200, seed=seed).query("time > 0")
    rows = []
    for (name, site, cured), own in intervals.groupby(["id", "site", "radical_cure"]):
        ill = {0, *own["time"].cumsum()[own["event"] == 1]}
        days = sorted({*ill, *range(0, 200, 7), 200})
        rows += [(name, site, day, (day in ill) * (100 + day), "AB"[cured]) for day in days]
    visits = pd.DataFrame(rows, columns=["id", "site", "day", "vivax", "arm"]).sort_values("day", kind="stable")
    found = read_visits(visits.assign(vivax=visits["vivax"] > 0), arms={"A": "CQ", "B": "CQ+PQ"}).table
    columns = ["radical_cure", "episode", "time", "event"]
    np.testing.assert_array_equal(found[columns].to_numpy(float), intervals[columns].to_numpy(float))


def test_results_may_be_counts_or_species():
    visits = pd.DataFrame({"id": "a", "day": [0, 1, 2, 30, 50, 80], "drug": "CQ"})
    for results, options in (
        ([900, 80, 16, 0, 3200, 0], {}),
        (["Pv", "Pv", "mixed", "Pf", "Pv", "none"], {"event_code": ["Pv", "mixed"]}),
    ):
        assert read_visits(visits.assign(vivax=results), **options).table["time"].tolist() == [50, 30]


def test_losing_much_follow_up_to_a_rule_is_a_warning(tmp_path):
    with pytest.warns(vx.ResultWarning, match="2 of 2 patients lost.*gap of 42 days"):
        from_text(tmp_path, VISITS, longest_gap_days=30)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2021-03-29", "2021-03-02", "row 5, column 'Visit date'.*before this patient's previous visit"),
        ("2021-03-29", "2021-02-30", "row 5, column 'Visit date'.*not a date"),
        ("2021-08-28", "2201-08-28", "row 8.*in the future"),
        ("2021-03-29", "", "row 5.*date is missing"),
        ("29,negative", "29,maybe", "row 5, column 'Smear'.*neither yes nor no"),
        ("positive,CQ\n", "positive,herbs\n", "row 2, column 'Treatment'.*--arm 'herbs=TREATMENT'"),
        ("Smear", "Pv result", "--column 'vivax=Pv result'"),
        ("positive", "negative", "no patient with a treated episode"),
    ],
)
def test_bad_visits_name_their_cell(tmp_path, old, new, message):
    with pytest.raises(vx.InputError, match=message):
        from_text(tmp_path, VISITS.replace(old, new))


def test_a_column_of_sites_is_proposed_although_it_is_optional():
    visits = pd.DataFrame({"id": "a", "Centre": "X", "day": [0, 28], "Result": [1, 0], "drug": ["CQ", ""]})
    with pytest.raises(vx.InputError, match="--column site=Centre --column vivax=Result"):
        vx.trials.read_visits(visits)
