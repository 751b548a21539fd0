"""Assumptions are records, and every kind of saved result can list its own."""

import json
from pathlib import Path

import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax.io.assumptions import Phrase, main, minor, printed, table

FORMAT_1 = Path(__file__).parent / "formats" / "1"


def changed(result, **settings):
    tree = result.tree.copy()
    tree.attrs = tree.attrs | {"settings": json.dumps(result.settings | settings)}
    return type(result)(tree)


def test_values_are_written_by_their_kind_and_kept_as_they_are():
    rounds = [Phrase("{share:percent} on day {day}", share=share, day=day) for share, day in ((0.8, 1), (0.755, 30))]
    values = {"name": "{mine}", "drawn": np.arange(101) / 100, "prices": {"net": 2.0}, "rounds": rounds}
    record = main("Plan", "{name:percent}, {drawn:.1%}, {prices:g}, {rounds}.", **values)
    assert record.sentence == "{mine}, 50.0% (2.5% to 97.5%), net 2, 80% on day 1; 75.5% on day 30."
    assert record.values["rounds"] == [{"share": 0.8, "day": 1}, {"share": 0.755, "day": 30}]


def test_the_main_ones_are_printed_and_the_file_has_them_all():
    records = [minor("Weather", "It is dry."), main("reach", "All {people} are reached.", "Give --coverage.", people=9)]
    assert printed(records).splitlines() == [
        "Main assumptions:",
        "  Reach: All 9 are reached. Give --coverage.",
        "More are in assumptions.csv: Weather.",
    ]
    assert table(records).reset_index().to_numpy().tolist() == [
        ["Weather", "It is dry.", "minor", ""],
        ["reach", "All 9 are reached.", "main", "Give --coverage."],
    ]


@pytest.mark.parametrize(
    ("file", "topic", "words", "value"),
    [
        ("community_programme", "Community", "20 people", {"people": 20}),
        ("community_simulation", "Treatment", "only those treated for symptoms: 90%", {"treatment_coverage": 0.9}),
        ("estimate", "Onset", "began on the day that it was found", {}),
        ("posterior", "Exposure", "bitten at the same rate", {}),
        ("success_map", "Reach", "each of 60%, 90% of people", {"coverage": [0.6, 0.9]}),
        ("surveillance_fit", "Episodes reported", "50%", {}),
        ("tables", "Parasite", "171 days", {"per_bite": pytest.approx(2.7)}),
        ("timing", "Reach", "a best case", {"reached": 1}),
        ("trajectory", "Efficacy", "each hypnozoite with chance 0.9", {"liver_efficacy": 0.9}),
        ("transmission_simulation", "Mosquitoes", "are branching", {"per_person": 0.25}),
    ],
)
def test_an_earlier_releases_file_lists_what_it_was_run_with(file, topic, words, value):
    row = vx.assumptions(vx.load(FORMAT_1 / f"{file}.nc")).loc[topic]
    assert words in row["assumption"]
    assert row["importance"] == "main"
    assert {name: row["values"][name] for name in value} == value


@pytest.mark.parametrize(
    ("file", "settings", "topic", "words"),
    [
        ("estimate", {"window_days": 14}, "Onset", "in the 14 days before"),
        ("posterior", {"fixed": {"exposure_shape": 2.0}}, "Exposure", "rates differ"),
    ],
)
def test_a_caveat_that_an_option_removes_is_no_longer_main(file, settings, topic, words):
    row = vx.assumptions(changed(vx.load(FORMAT_1 / f"{file}.nc"), **settings)).loc[topic]
    assert words in row["assumption"]
    assert (row["importance"], row["remedy"]) == ("minor", "")


def test_a_community_with_a_start_date_speaks_in_dates():
    old = vx.load(FORMAT_1 / "community_programme.nc")
    policies = old.settings["policies"]
    policies["mass"]["interventions"][0]["days"] = [0, 215]
    undated = changed(old, policies=policies)
    dated = changed(undated, setting=old.settings["setting"] | {"start_date": "2027-07-01"})
    for result, words in (
        (undated, "on 1 January of year 1, 4 August of year 1"),
        (dated, "on 1 July 2027, 1 February 2028"),
    ):
        assert f"mass treatment {words}" in " ".join(vx.assumptions(result)["assumption"])


@pytest.mark.parametrize("file", ["batch", "prepared_cohort"])
def test_a_result_without_a_model_of_its_own_is_refused(file):
    with pytest.raises(vx.InputError, match="no assumptions of its own"):
        vx.assumptions(vx.load(FORMAT_1 / f"{file}.nc"))
    with pytest.raises(vx.InputError, match="got a str"):
        vx.assumptions(f"{file}.nc")
