import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vivax_jax import InputError
from vivax_jax.io.calendars import date_text
from vivax_jax.io.dates import read_days
from vivax_jax.io.tables import read_table


def table(cells):
    return read_table(pd.DataFrame({"when": cells}), ["when"], "test")


def dates(cells, order=None):
    days, dated = read_days(table(cells), ["when"], order)
    assert dated
    return [date_text(day) for day in days["when"]]


FORMATS = [
    ("%Y-%m-%d", None),
    ("%Y/%m/%d 23:59:00", None),
    ("%d%b%Y", None),
    ("%d %B %Y", None),
    ("%Y%m%d", None),
    ("%A, %B %d, %Y", None),
    ("%d%b%Y:00:00:00", None),
    ("%Y-%m-%dT23:00:00+07:00", None),
    ("%d.%m.%Y", "day-first"),
    ("%m/%d/%Y", "month-first"),
]


@given(st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1)))
def test_formats(day):
    for form, order in FORMATS:
        assert dates([day.strftime(form)], order) == [day.isoformat()]


def test_one_clear_date_settles_the_order():
    assert dates(["03/04/1994", "25/03/1994"]) == ["1994-04-03", "1994-03-25"]
    assert dates(["03/04/1994", "3/25/1994"]) == ["1994-03-04", "1994-03-25"]
    assert dates(["04/04/1994"]) == ["1994-04-04"]


def test_two_digit_years():
    assert dates(["25-Mar-94", "1-Sept-04"]) == ["1994-03-25", "2004-09-01"]
    assert dates(["3/25/94", "3/4/04"], "month-first") == ["1994-03-25", "2004-03-04"]


def test_day_numbers_and_missing_cells():
    days, dated = read_days(table(["-3", "NA", "2.5"]), ["when"])
    np.testing.assert_array_equal(days["when"], [-3, np.nan, 2.5])
    assert dated is False
    assert read_days(table(["NA"]), ["when"])[1] is None


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["04/04/1994", "03/04/1994"], None, "cannot be told apart in '03/04/1994'.*--date-order"),
        (["25/03/1994", "03/25/1994"], None, "not a date when read day-first"),
        (["03/04/1994", "25/03/1994"], "month-first", "not a date when read month-first"),
        (["1994-03-01", "1994-02-30"], None, "not a date"),
        (["1994-03-01", "25/03/94"], None, "four-digit year"),
        (["1994-03-01", "01031994"], None, "not a date"),
        (["1994-03-01", "34400"], None, "serial date"),
        (["1994-03-01", "2537-03-01"], None, "Buddhist era"),
        (["1994-03-01", "1899-12-30"], None, "after 1900"),
        ([datetime.date(1994, 4, 3), "25/03/1994"], "day-first", "swapped their days and months"),
        (["1", "1994-03-01", "2"], None, "not a day number"),
    ],
)
def test_refusals_name_the_row(cells, order, message):
    with pytest.raises(InputError, match=f"row 2, column 'when': .*{message}"):
        read_days(table(cells), ["when"], order)


def test_yes_no():
    assert table(["1", "Yes", True, 0, "NEG", False]).yes_no("when").tolist() == [True] * 3 + [False] * 3
    with pytest.raises(InputError, match=r"row 2.*'2' is neither yes nor no"):
        table([1, 2]).yes_no("when")
