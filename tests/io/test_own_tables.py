"""Trial tables as their owners keep them."""

import re
import shlex

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.cli.app import _parser
from vivax_jax.cli.table_options import table_arguments

read, rc = vx.washout.read_recurrences, vx.radical_cure
PLAIN = pd.DataFrame(
    {"id": list("abcd"), "site": "A", "drug": "CQ", "radical_cure": [0, 1, 0, 1], "episode": 1}
).assign(time=[49, 210, 77, 140], event=[1, 0, 1, 1])


def assert_plain(recurrences):
    assert recurrences.table[PLAIN.columns].equals(read(PLAIN).table)


def as_proposed(table, reader=read):
    """The reader's arguments, from the command line that its error proposes."""
    with pytest.raises(vx.InputError, match="has no column") as caught:
        reader(table)
    *_, line, python = str(caught.value).splitlines()
    arguments = table_arguments(_parser().parse_args(["fit", "washout", "x", "--out", "x", *shlex.split(line)]))
    assert repr(arguments["columns"]) in python
    return arguments


@pytest.mark.parametrize(
    "columns",
    [
        {"subject": "id", "village": "site", "pq_arm": "radical_cure", "failed": "event", "exit_day": "time"},
        {"Patient ID": "id", "PQ given": "radical_cure", "Recurrence": "event", "Days to event": "time"},
    ],
)
def test_the_proposed_command_line_reads_the_table(columns):
    table = pd.DataFrame({header: PLAIN[name] for header, name in columns.items()})
    assert_plain(read(table, **as_proposed(table)))


def test_a_cdisc_table_is_proposed_with_its_event_code_and_then_its_arms():
    arms = ["Placebo", "TQ 300 mg"] * 2
    table = pd.DataFrame(
        {"USUBJID": PLAIN["id"], "SITEID": "A", "TRTP": arms, "AVAL": PLAIN["time"], "CNSR": [0, 2, 0, 0]}
    )
    arguments = as_proposed(table)
    with pytest.raises(vx.InputError, match=re.escape("--arm 'TQ 300 mg=TREATMENT'")):
        read(table, **arguments)
    arguments["arms"] = {"placebo": "CQ", "TQ 300 mg": "CQ+tq_5"}
    assert_plain(read(table, **arguments))
    assert list(rc.read_trials(table, **arguments).regimens) == ["none", "tq_5"]
    with pytest.raises(vx.InputError, match="seems to mark censoring"):
        read(table.assign(CNSR=[0, 1, 0, 0]), **arguments | {"event_code": None})


def test_a_status_of_1_and_2_is_refused_until_its_meaning_is_stated():
    table = PLAIN.assign(event=PLAIN["event"] + 1)
    with pytest.raises(vx.InputError, match=r"event in R's.*no on many forms.*event_code=2") as caught:
        read(table)
    assert "Write 1 or 0" not in str(caught.value)
    assert_plain(read(table, event_code=2.0))
    assert read(table, event_code="1").table["event"].tolist() == [False, True, False, False]
    assert_plain(read(PLAIN.assign(event=["Relapse", "lost", "relapse", "new"]), event_code=["relapse", "new"]))


@given(st.permutations(range(4)))
def test_starts_and_stops_give_times_and_episodes_in_any_order(order):
    rows = [("a", 0, 70, 1), ("a", 70, 100, 1), ("a", 101, 180, 0), ("b", 5, 95, 0)]
    table = pd.DataFrame([rows[at] for at in order], columns=["id", "tstart", "tstop", "event"]).assign(
        site="A", arm="CQ"
    )
    dated = table.assign(
        **{name: pd.Timestamp("2021-03-01") + pd.to_timedelta(table[name], "D") for name in ("tstart", "tstop")}
    )
    for each in (table, dated):
        found = read(each, **as_proposed(each)).table.sort_values(["id", "episode"])
        assert found[["episode", "time"]].to_numpy().tolist() == [[1, 70], [2, 30], [3, 79], [1, 90]]


def test_a_late_start_is_doubted():
    table = pd.DataFrame({"id": "a", "start": [0, 84], "stop": [70, 180], "event": [1, 0], "site": "A", "arm": "CQ"})
    with pytest.warns(vx.ResultWarning, match="taken for the day of treatment"):
        read(table)


def test_a_stated_unit_converts_times_but_not_the_published_counts():
    assert_plain(read(PLAIN.assign(time=PLAIN["time"] / 7), time_unit="weeks"))
    counts = pd.DataFrame({"trial": "ours", "group": ["A", "B"], "n": 80, "failures": [50, 20], "weeks": 26})
    arguments = as_proposed(counts.rename(columns={"trial": "study", "n": "enrolled"}), rc.read_trials)
    arguments["columns"] |= {"study": "trial", "enrolled": "n"}
    arguments["arms"] = {"A": "DP", "B": "DP+pq_3.5"}
    with pytest.raises(vx.InputError, match="seems to be in weeks"):
        rc.read_trials(counts, **arguments)
    rows = rc.read_trials(counts, rc.published_arms().query("study == 'watson'"), **arguments, time_unit="weeks")._rows
    assert rows[["drug", "day"]].to_numpy().tolist() == [["DP", 182]] * 2 + [["CQ", 120]] * 4
    assert rows["regimen"][:2].tolist() == ["none", "pq_3.5"]


@pytest.mark.parametrize(
    ("arm", "drug", "regimen"),
    [
        ("CQ + Primaquine", "CQ", "pq"),
        ("DHA-PQ", "DHA-PQ", "none"),
        ("TQ+AS+MQ", "AS+MQ", "tq"),
        ("pq_7_7d", "AL", "pq_7_7d"),
    ],
)
def test_an_arm_that_names_its_drugs_needs_no_label(arm, drug, regimen):
    found = read(PLAIN.drop(columns=["drug", "radical_cure"]).assign(arm=arm), constants={"drug": "AL"}).table.iloc[0]
    assert (found["drug"], found["regimen"], found["radical_cure"]) == (drug, regimen, regimen != "none")


def test_a_plain_table_is_read_as_before_whatever_else_it_has():
    assert read(PLAIN.assign(arm="B", start="?", stop="?")).table.equals(read(PLAIN).table)


BY_ARM = PLAIN.drop(columns=["drug", "radical_cure"])
SPANS = PLAIN.drop(columns=["time", "episode"]).assign(id=list("aabb"), event=1)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PLAIN, {"columns": {"subject": "id"}}, "no plain column 'subject'.*plain name first"),
        (PLAIN, {"columns": {"id": "subject"}}, "no column 'subject', which was given for id"),
        (PLAIN, {"columns": ["id"]}, "columns must be like"),
        (PLAIN, {"constants": {"drug": "DP"}}, "has the column 'drug', and drug is a constant too"),
        (PLAIN, {"event_code": 2}, "has no '2' in its column 'event'"),
        (PLAIN.assign(event=[2, None, 1, 1]), {"event_code": 2}, "row 2.*missing"),
        (PLAIN, {"time_unit": "fortnights"}, "time_unit must be one of"),
        (PLAIN, {"arms": {"A": "CQ"}}, "no column of arms"),
        (PLAIN.assign(arm="A"), {"arms": {"A": "CQ"}}, "row 2.*contradicts the column 'radical_cure'"),
        (BY_ARM.assign(arm=list("ABAB")), {}, "'A' is not a treatment that we know"),
        (BY_ARM.assign(arm="CQ/PQ"), {}, "not a treatment that we know"),
        (BY_ARM.assign(arm="A"), {"arms": {"A": "CQ/PQ"}}, "'CQ/PQ', is not understood"),
        (BY_ARM.assign(arm="CQ"), {"arms": {"B": "CQ+PQ"}}, "has no arm 'B'"),
        (BY_ARM.assign(arm="PQ"), {}, "names no blood-stage drug"),
        (BY_ARM.assign(arm=["CQ", "NA", "CQ", "CQ"]), {"constants": {"drug": "CQ"}}, "row 2.*missing value"),
        (SPANS.assign(time=30), {}, "row 2.*several rows.*--column episode=HEADER"),
        (SPANS.assign(start=[0, 20, 0, 30], stop=[30, 60, 30, 60]), {}, "row 2.*before this patient's previous row"),
        (SPANS.assign(start=[0, 30, 0, 30], stop=[30, 20, 30, 60]), {}, "row 2.*before the row's start"),
        (PLAIN.assign(entry=0), {"columns": {"start": "entry"}}, "needs both a start and a stop"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(table, options, message):
    with pytest.raises(vx.InputError, match=message):
        read(table, **options)


def test_a_missing_outcome_is_not_taken_for_another_coding():
    table = pd.DataFrame({"id": [1, 2], "site": "A", "drug": "CQ", "radical_cure": 0, "time": 50, "event": [1, None]})
    with pytest.raises(vx.InputError, match=r"missing.*censor the patient") as refusal:
        vx.washout.read_recurrences(table)
    assert "--event-code" not in str(refusal.value)
