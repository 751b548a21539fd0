import hashlib

import numpy as np
import pandas as pd
import pytest

import vivax_jax as vx
from vivax_jax.observations.surveys import COLUMNS, doubts_of_pooling, surveys_of

sv = vx.surveillance
SERIES = sv.read_cases(pd.DataFrame({"year": [2015, 2016], "cases": 50}), population=5000)
ONE = pd.DataFrame({"date": ["2016-05"], "tested": 300, "positive": 6})
TWO = pd.DataFrame({"date": "2016-05", "tested": [300, 200], "positive": [6, 9]})


def in_full(surveys):
    return surveys_of(surveys, SERIES, in_full=True)[["detection", "youngest", "oldest"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("columns", "meant"),
    [
        ({}, ["pcr", 0, np.inf]),
        *(({"test": each}, ["pcr", 0, np.inf]) for each in ("PCR", "qPCR", "nested PCR", "RT-qPCR")),
        *(({"test": each}, ["lm", 0, np.inf]) for each in ("Light microscopy", "LM", "slide", "RDT", "gota gruesa")),
        *(({"ages": each}, ["pcr", 2, 11]) for each in ("2-10", "2 – 10 years", "2 to 10", "2-<11")),
        *(({"ages": each}, ["pcr", 0, 5]) for each in ("<5", "Under 5", "≤4", "0-4")),
        *(({"ages": each}, ["pcr", 15, np.inf]) for each in ("15+", ">=15", ">15", "15+ years", "15 and over")),
        *(({"ages": each}, ["pcr", 0.5, 5]) for each in ("6-59 months", "6m-4y", "0.5-4")),
        ({"ages": "All ages"}, ["pcr", 0, np.inf]),
        ({"ages": 7}, ["pcr", 7, 8]),
        ({"min_age": 2, "max_age": 10}, ["pcr", 2, 11]),
        ({"min_age": 0.5, "max_age": None}, ["pcr", 0.5, np.inf]),
        ({"max_age": np.inf}, ["pcr", 0, np.inf]),
        ({"max_age": 4.5}, ["pcr", 0, 4.5]),
    ],
)
def test_tests_and_ages_however_they_are_written(columns, meant):
    surveys = sv.read_surveys(ONE.assign(**columns))
    assert in_full(surveys) == [meant]
    pd.testing.assert_frame_equal(surveys_of(surveys, SERIES), surveys_of(ONE, SERIES))
    is_usual = meant == ["pcr", 0, np.inf]
    assert (surveys._digest == sv.read_surveys(ONE)._digest) == (not doubts_of_pooling(surveys, SERIES)) == is_usual


def test_plain_surveys_keep_their_columns_and_digest():
    assert list(surveys_of(ONE, SERIES)) == list(surveys_of(None, SERIES)) == COLUMNS
    assert list(surveys_of(None, SERIES, in_full=True)) == [*COLUMNS, "detection", "youngest", "oldest"]
    digest = hashlib.sha256(b"place,start,end,tested,positive\n,16922,16953,300.0,6.0\n").hexdigest()
    assert sv.read_surveys(ONE)._digest == digest
    assert sv.read_surveys(TWO.assign(test=["PCR", "LAMP"]), where={"test": "PCR"})._digest == digest


def test_rows_that_differ_are_apart_in_full_and_pooled_otherwise():
    table = pd.concat([TWO.assign(test="PCR", ages=["<5", "5+"]), TWO.assign(test="RDT", ages="2-10", tested=[90, 60])])
    surveys = sv.read_surveys(table, rows="add")
    assert in_full(surveys) == [["pcr", 0, 5], ["pcr", 5, np.inf], ["lm", 2, 11]]
    assert surveys.table["tested"].tolist() == [300, 200, 150]
    assert surveys_of(surveys, SERIES)[["tested", "positive"]].to_numpy().tolist() == [[650, 30]]
    assert "'RDT' as microscopy" in surveys.reading.notes[0]
    assert "'2 to under 11' (2)" in surveys.reading.notes[1]
    assert "row 3: the survey is by microscopy" in doubts_of_pooling(surveys, SERIES)[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        *(({"test": ["PCR", each]}, "row 2, column 'test'.*Write PCR") for each in ("LAMP", "PCR or LM", "no PCR", "")),
        *(({"ages": ["<5", each]}, "row 2, column 'ages'.*2-10") for each in ("adults", "10-2", "02-Oct", "43140", "")),
        ({"min_age": [0, 9], "max_age": 4}, "row 2, column 'max_age'"),
        ({"min_age": [0, -1]}, "row 2, column 'min_age'"),
        ({"min_age": 0, "ages": "all"}, "both ages and"),
    ],
)
def test_what_cannot_be_read_is_refused_only_in_full(columns, message):
    with pytest.warns(vx.ResultWarning, match=message):
        surveys = sv.read_surveys(TWO.assign(**columns), leave_out_bad=True)
    pd.testing.assert_frame_equal(surveys_of(surveys, SERIES), surveys_of(TWO, SERIES))
    assert "not understood" in doubts_of_pooling(surveys, SERIES)[0]
    with pytest.raises(vx.InputError, match=message):
        in_full(surveys)


def test_people_who_may_count_twice_and_other_species_are_not_passed_over():
    with pytest.warns(vx.ResultWarning, match="row 2.*overlap"):
        sv.read_surveys(TWO.assign(ages=["0-5", "5-15"]))
    with pytest.warns(vx.ResultWarning, match="row 2.*overlap"):
        surveys = sv.read_surveys(TWO.assign(ages=["all", "<5"]), rows="add")
    with pytest.raises(vx.InputError, match="would count twice"):
        surveys_of(surveys, SERIES)
    with pytest.raises(vx.InputError, match="'Pf PCR' is not vivax"):
        sv.read_surveys(TWO.assign(test=["Pv PCR", "Pf PCR"]))


def test_tests_and_ages_under_other_headers_are_doubted_in_full():
    table = ONE.assign(Method="RDT", **{"Age (months)": "6-59"})
    with pytest.warns(vx.ResultWarning) as caught:
        in_full(table)
    assert ["'test=Method'" in str(caught[0].message), "'ages=Age (months)'" in str(caught[1].message)] == [True] * 2
    assert in_full(sv.read_surveys(table, columns={"test": "Method", "ages": "Age (months)"})) == [["lm", 0.5, 5]]
    with pytest.warns(vx.ResultWarning, match="'Slide' is taken to be by PCR"):
        in_full(sv.read_surveys(ONE.rename(columns={"positive": "Slide"}), columns={"positive": "Slide"}))
