import datetime

import pandas as pd
import pytest

import vivax_jax as vx
from tests.cohort.records.clinic import quietly
from vivax_jax.cohort.records import default_prophylaxis, prepare, read_records

FILES = {
    "people": "id,age,enrolment,withdrawal\n007,4,2020-01-01,2020-04-10\n1018E,9.5,2020-01-11,\n",
    "consultations": "id,date,vivax,falciparum,drug\n007,2020-01-22,yes,no,CQ\n1018E,2020-02-10,0,1,mefloquine + AS\n",
    "absences": "id,left,returned\n007,2020-03-01,2020-03-11\n",
}
STATES = ("NNCMNNMNNN", "MNNNNMMMNN")


def folder(path, **changes):
    for name, text in (FILES | changes).items():
        (path / f"{name}.csv").write_text(text)
    return path


def test_plain_folder(tmp_path):
    prepared = quietly(folder(tmp_path))
    assert (prepared.cohort.ids, prepared.cohort.ages, prepared.cohort.states) == (("007", "1018E"), (4, 9.5), STATES)
    assert prepared.cohort.period_starts == ()
    assert prepared.report().query("file == 'people.csv'")[["row", "id", "action"]].to_numpy().tolist() == [
        [3, "1018E", "altered"]
    ]


def test_mapping_and_day_numbers(tmp_path):
    folder(
        tmp_path,
        people="Subject;Years;In;Out\n007;4;1000;1100\n1018E;9.5;1010;NA\n",
        consultations="subject,visit,Pv,Pf,rx,rx2\n007,1021,1,0,CH,NA\n1018E,1040,0,1,AS,MF\n",
        absences="who,left,returned\n007,1060,1070\n",
    )
    columns = {"id": "subject", "absences.id": "who", "age": "years", "enrolment": "in", "withdrawal": "out"}
    columns |= {"date": "visit", "vivax": "pv", "falciparum": "pf", "drug": "rx", "second_drug": "rx2"}
    assert quietly(read_records(tmp_path, columns=columns, start=1000)).cohort.states == STATES
    with pytest.raises(vx.InputError, match="first enrolment is on day 1000"):
        read_records(tmp_path, columns=columns)


def test_data_frames_with_timestamps_and_a_start(tmp_path):
    people = pd.read_csv(folder(tmp_path) / "people.csv", dtype={"id": str}, parse_dates=["enrolment", "withdrawal"])
    records = read_records(tmp_path, people=people, start=datetime.date(2020, 1, 11))
    assert quietly(records).cohort.states == tuple(states[1:] for states in STATES)


def test_absences_may_be_empty_and_drugs_may_be_added(tmp_path):
    folder(tmp_path, absences="id,left,returned\n", consultations="id,date,vivax,drug\n007,2020-01-22,1,DP\n")
    periods = default_prophylaxis()
    periods.loc[len(periods)] = ["dp", 45, 0, 30]
    with pytest.warns(vx.ResultWarning, match="Seasonality is 1 in every window, since there are no falciparum"):
        prepared = prepare(read_records(tmp_path, prophylaxis=periods))
    assert prepared.cohort.states[0] == "NNCMMMMNNN"
    assert set(prepared.cohort.seasonality) == {1.0}
    with pytest.raises(vx.InputError, match="no falciparum episodes"):
        prepared.plot_heterogeneity()


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("consultations", "7,2020-02-01,1,0,CQ", r"row 4, column 'id': '7' is not in the table of people"),
        ("consultations", "007,2020-02-01,1,0,DHA+PQ", r"row 4, column 'drug': unknown drug 'DHA\+PQ'.*--prophylaxis"),
        ("consultations", "007,2020-02-01,1,0,", r"row 4, column 'drug': the drug is missing"),
        ("consultations", "007,2020-02-01,,0,CQ", r"row 4, column 'vivax': '' is neither yes nor no"),
        ("consultations", "007,,1,0,CQ", r"row 4, column 'date': the date is missing"),
        ("consultations", "007,03/02/2020,1,0,CQ", r"row 4, column 'date': day and month cannot be told apart"),
        ("people", "c,4,2020-02-01,2020-01-31", r"row 4, column 'withdrawal': .* is before enrolment"),
        ("people", "c,4,,2019-01-31", r"row 4, column 'withdrawal': .* is before day 0"),
        ("people", "007,4,2020-02-01,", r"row 4, column 'id': '007' is repeated"),
        ("people", "c,999,2020-02-01,", r"row 4, column 'age': '999' is not an age"),
        ("people", "c,4,2020-02-01,9999-12-31", r"row 4: the records end on day"),
        ("absences", "c,2020-03-01,2020-03-11", r"row 3, column 'id': 'c' is not in the table of people"),
        ("absences", "007,2020-03-11,2020-03-01", r"row 3, column 'returned': .* is before leaving"),
        ("absences", "007,,2020-03-01", r"row 3, column 'left': the date is missing"),
    ],
)
def test_bad_records_name_their_row(tmp_path, name, row, message):
    with pytest.raises(vx.InputError, match=f"{name}.csv, {message}"):
        quietly(folder(tmp_path, **{name: FILES[name] + row}))


PERIODS = "drug,vivax_masking,vivax_bunching,falciparum_masking\n"


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"absences": "id,left,returned\n007,3,9\n"}, {}, "has dates but .*absences.csv has day numbers"),
        ({"people": "id,age,enrolment,exit\n007,4,0,9\n"}, {}, "no column 'withdrawal'.*\n.*people.withdrawal=exit"),
        ({"consultations": "id,date,day,vivax,drug\n007,1,1,1,CQ\n"}, {}, "has both 'date' and 'day'"),
        ({"patient_metadata": FILES["people"]}, {}, "has both patient_metadata.csv and people.csv"),
        ({"prophylaxis": PERIODS + "CQ,1,1,1\nchloroquine,2,2,2"}, {}, "row 3.*is repeated"),
        ({"prophylaxis": PERIODS + "CQ,-1,1,1"}, {}, "row 2.*is negative"),
        ({"prophylaxis": "drug,vivax_masking,vivax_bunching\nCQ,1,1"}, {}, "no column 'falciparum_masking'"),
        ({}, {"columns": {"falciparum": "pf"}}, "no column 'pf'"),
        ({}, {"columns": {"subject": "id"}}, "Cannot map the column 'subject'"),
        ({}, {"start": 5}, "start must be a date"),
        ({}, {"start": "01/02/2020"}, "start must be a date"),
        ({}, {"date_order": "dmy"}, "date_order must be one of"),
    ],
)
def test_bad_tables_and_options(tmp_path, changes, options, message):
    with pytest.raises(vx.InputError, match=message):
        read_records(folder(tmp_path, **changes), **options)


def test_missing_files_and_empty_windows(tmp_path):
    with pytest.raises(vx.InputError, match=r"no people\.csv"):
        read_records(tmp_path)
    with pytest.raises(vx.InputError, match="is not a folder"):
        read_records(tmp_path / "absent")
    with pytest.raises(vx.InputError, match="Nobody is observed"):
        quietly(read_records(folder(tmp_path), start="2010-01-01"), windows=5)


@pytest.mark.parametrize("name", ["day", "date", "consultations.day"])
def test_a_column_may_be_mapped_by_any_of_its_plain_names(tmp_path, name):
    folder(tmp_path, consultations=FILES["consultations"].replace("date", "visit_day"))
    assert quietly(read_records(tmp_path, columns={name: "visit_day"})).cohort.states == STATES


@pytest.mark.parametrize(
    ("drug", "periods", "source"),
    [
        ("Artemether-lumefantrine", [15, 0, 15], "artemether's periods, which is our assumption"),
        ("AL+PQ", [15, 0, 15], "our assumption"),
        ("DHA-piperaquine", [42, 0, 30], "Table S4 of Ciavarella"),
        ("dihydroartemisinin + piperaquine", [42, 0, 30], "Table S4 of Ciavarella"),
        ("CQ+PQ", [15, 20, 0], "the periods of chloroquine alone, which is our assumption"),
    ],
)
def test_todays_treatments_have_periods_whose_source_is_reported(tmp_path, drug, periods, source):
    records = read_records(folder(tmp_path, consultations=f"id,date,vivax,drug\n007,2020-01-22,1,{drug}\n"))
    assert records.prophylaxis.iloc[-1].tolist() == periods
    assert quietly(records).report()["reason"].str.contains(source).any()
    with pytest.raises(vx.InputError, match="unknown drug"):
        read_records(tmp_path, prophylaxis=default_prophylaxis())
