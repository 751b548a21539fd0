import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from vivax_jax.io.recurrences import read_recurrences

HEADER = "id,site,drug,radical_cure,episode,time,event"
GOOD = ["007,1,CQ,0,1,30,1", "NA,2,CQ,yes,1,0,0", "007,1,DP,1,2,12.5,0"]


def read(folder, rows, header=HEADER):
    (folder / "trial.csv").write_text("\n".join([header, *rows]))
    return read_recurrences(folder / "trial.csv")


def test_labels_stay_text_and_rows_keep_their_order_and_place(tmp_path):
    recurrences = read(tmp_path, ["", *GOOD])
    assert recurrences.table.to_numpy().tolist() == [
        ["007", "1", "CQ", False, 1, 30, True],
        ["NA", "2", "CQ", True, 1, 0, False],
        ["007", "1", "DP", True, 2, 12.5, False],
    ]
    assert recurrences._place(2, "time").endswith("trial.csv, row 5, column 'time'")
    assert repr(recurrences) == "Recurrences(2 patients, 3 intervals, 1 recurrences)"


def test_the_digest_follows_the_values_and_the_table_cannot_be_edited(tmp_path):
    recurrences = read(tmp_path, GOOD)
    edited = recurrences.table
    edited.loc[0, "time"] = 31
    assert read_recurrences(recurrences.table)._digest == recurrences._digest != read_recurrences(edited)._digest


@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        ("9,1,CQ,0,1,-3,0", "time", "negative"),
        ("9,1,CQ,0,1,0,1", "time", "recurrence at time 0"),
        ("9,1,CQ,0,1,,1", "time", "missing"),
        ("9,1,CQ,0,1,5,2", "event", "neither yes nor no"),
        ("9,1,,0,1,5,1", "drug", "empty"),
        ("9,1,CQ,0,1.5,5,1", "episode", "not an episode number"),
        ("9,1,CQ,0,0,5,1", "episode", "not an episode number"),
        ("9,1,CQ,0,2,5,1", "episode", "has episode 2 but no episode 1"),
        ("007,1,CQ,0,4,5,1", "episode", "has episode 4 but no episode 3"),
        ("007,1,CQ,0,2,5,1", "episode", "episode 2 twice"),
        ("007,2,CQ,0,3,5,1", "site", "another site"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, column, message):
    with pytest.raises(vx.InputError, match=f"row 5, column '{column}'.*{message}"):
        read(tmp_path, [*GOOD, row])


def test_only_a_last_interval_may_be_censored(tmp_path):
    with pytest.raises(vx.InputError, match=r"row 3, column 'event'.*censored in episode 1"):
        read(tmp_path, [*GOOD, "NA,2,CQ,1,2,5,1"])


def test_only_the_pvrm_needs_a_regimen_and_only_for_a_first_episode(tmp_path):
    rows = ["a,A,CQ,1,1,70,1,pq_7_14d", "a,A,CQ,1,2,110,0,", "b,A,CQ,0,1,45,1,", "b,A,CQ,0,2,135,0,"]
    recurrences = read(tmp_path, rows, f"{HEADER},Regimen")
    assert recurrences.table["regimen"].tolist() == ["pq_7_14d", "", "", ""]
    assert list(vx.radical_cure.read_trials(recurrences).regimens) == ["pq_7_14d", "none"]
    with pytest.raises(vx.InputError, match="row 3, column 'regimen'"):
        vx.radical_cure.read_trials(read(tmp_path, [f"{row}," for row in GOOD], f"{HEADER},regimen"))


@given(st.permutations(range(1, 7)), st.integers(1, 5))
def test_episodes_may_come_in_any_order_but_none_may_be_missing(episodes, lost):
    table = pd.DataFrame({"episode": episodes}).assign(id=1, site=1, drug="CQ", radical_cure=0, time=9, event=1)
    assert read_recurrences(table).table["episode"].tolist() == list(episodes)
    with pytest.raises(vx.InputError, match=f"has episode {lost + 1} but no episode {lost}"):
        read_recurrences(table[table["episode"] != lost])
