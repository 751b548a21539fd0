import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.cohort import Cohort, read_windows

GOOD = "id,age,states\n007,5,NNCM\nNA,9.5,BEBB\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="windows.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_a_file_a_table_and_lists_give_the_same_cohort(write):
    options = {"window_days": 7, "period_starts": [14]}
    expected = Cohort.from_states(["NNCM", "BEBB"], [5, 9.5], ids=["007", "NA"], seasonality=[1, 2, 0, 4], **options)
    shuffled = write("window,seasonality\n2,2\n1,1\n4,4\n3,0\n", "seasonality.csv")
    assert read_windows(write(GOOD), seasonality=shuffled, **options) == expected
    table = pd.DataFrame({"ID": ["007", "NA"], "Age": [5, 9.5], " states": ["nncm", "BEBB"]})
    assert read_windows(table, seasonality=[1, 2, 0, 4], **options) == expected
    assert (expected.windows, expected.periods, expected.age_range) == (4, 2, (5, 9.5))


def test_follow_up_is_read_when_present(write):
    assert read_windows(write("id,age,states,follow_up\na,5,MCMN,MNNN\n")).follow_up == ("MNNN",)


def test_episodes_are_counted_by_runs():
    states = ["CCNNN", "BBBBB", "BEBBN", "BBCBB", "BMBNE", "EEMMM", "NNMMN"]
    assert Cohort.from_states(states, [5] * 7).episodes.tolist() == [2, 1, 2, 3, 3, 2, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "c,4,NNHN\n", "row 4, column 'states': unknown letter 'H' in window 3"),
        (GOOD + "c,4,NNN\n", "row 4, column 'states': the history has 3 windows but others have 4"),
        (GOOD + "c,4,\n", "row 4, column 'states': the history is empty"),
        (GOOD + "\n007,4,NNNN\n", "row 5, column 'id': '007' is repeated"),
        (GOOD + ",4,NNNN\n", "row 4, column 'id': the cell is empty"),
        (GOOD + "c,,NNNN\n", "row 4, column 'age': the age is missing"),
        (GOOD + "c,NA,NNNN\n", "row 4, column 'age': the age is missing"),
        (GOOD + "c,-1,NNNN\n", "row 4, column 'age': the age must be from 0 to 120 years; got -1"),
        (GOOD + "c,1825,NNNN\n", "row 4, column 'age': the age must be from 0 to 120 years"),
        (GOOD + "c,five,NNNN\n", "row 4, column 'age': 'five' is not a number"),
        ("id,age,states,follow_up\na,5,NN,NC\n", "row 2, column 'follow_up': it must be an N or an M"),
        ("id,states\na,NN\n", "has no column 'age'"),
        ("id,age,states\n", "has a header but no rows"),
        ("", "is empty"),
    ],
)
def test_a_bad_windows_file_is_refused_with_the_place_and_cause(write, text, message):
    with pytest.raises(vx.InputError, match=rf"windows\.csv,? {message}"):
        read_windows(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seasonality\n1\n1\n1\n", "has 3 rows but the histories have 4 windows"),
        ("seasonality\n1\n-0.2\n1\n1\n", "row 3, column 'seasonality': '-0.2' is negative"),
        ("window,seasonality\n1,1\n2,\n3,1\n4,1\n", "row 3, column 'seasonality': the value is missing"),
        ("window,seasonality\n1,1\n2,1\n2,1\n4,1\n", "row 4, column 'window': '2' is repeated or out of range"),
        ("window,seasonality\n0,1\n1,1\n2,1\n3,1\n", "row 2, column 'window': '0' is repeated or out of range"),
    ],
)
def test_a_bad_seasonality_file_is_refused_with_the_place_and_cause(write, text, message):
    with pytest.raises(vx.InputError, match=rf"seasonality\.csv,? {message}"):
        read_windows(write(GOOD), seasonality=write(text, "seasonality.csv"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": []}, "at least one person"),
        ({"states": "NNCM"}, "a history per person"),
        ({"states": ["NNCM", "NNxN"]}, "Person 2, states: unknown letter 'x' in window 3"),
        ({"ages": [5]}, "2 histories, 1 ages"),
        ({"ages": [5, None]}, "Person 2, age: the age is missing"),
        ({"seasonality": [1, 1]}, "seasonality has 2 values but the histories have 4"),
        ({"seasonality": [1, 1, -1, 1]}, r"seasonality\[2\] must be zero or more"),
        ({"window_days": 0}, "window_days must be positive"),
        ({"period_starts": [15]}, "inside a window of 10 days. Use day 10 or 20"),
        ({"period_starts": [20, 10]}, "must increase"),
        ({"period_starts": [40]}, "before day 40"),
        ({"age_range": (6, 15)}, "cover the ages"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(vx.InputError, match=message):
        Cohort.from_states(**{"states": ["NNCM", "NNNN"], "ages": [5, 9]} | changes)
