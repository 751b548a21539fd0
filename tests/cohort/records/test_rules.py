import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.cohort.records.clinic import one_child

CQ, AS, ASMQ = "chloroquine", "artesunate", "AS+MF"


def history(prepared, column="states"):
    return prepared.table("windows")[column][0]


def actions(prepared, table="consultations"):
    report = prepared.report()
    report = report[report["file"].str.contains(table)]
    return list(zip(report["row"], report["action"], strict=True))


@pytest.mark.parametrize(
    ("visits", "states", "reported"),
    [
        ([(20, "v", CQ)], "NNCMNNNNNNNN", []),
        ([(29, "v", ASMQ)], "NNCMMMNNNNNN", []),
        ([(29, "f", ASMQ)], "NNNMMMNNNNNN", []),
        # Bunching runs from day 20 to day 40: one window is no run, and day 45 is past it.
        ([(1, "v", CQ), (25, "v", CQ)], "CMCMNNNNNNNN", []),
        ([(1, "v", CQ), (39, "v", CQ)], "CMBBMNNNNNNN", []),
        ([(1, "v", CQ), (40, "v", CQ)], "CMNNCMNNNNNN", []),
        # The four rules of A.1.4; the last day of masking is within it.
        ([(5, "v", CQ), (20, "v", CQ)], "CMMNNNNNNNNN", [(1, "altered"), (2, "merged")]),
        ([(8, "v", CQ), (11, "vf", ASMQ)], "NCMMMNNNNNNN", [(1, "dropped")]),
        ([(5, "f", ASMQ), (25, "v", CQ)], "NNCMNNNNNNNN", [(1, "altered")]),
        ([(5, "vf", ASMQ), (35, "v", CQ)], "CMMMMNNNNNNN", [(1, "altered"), (2, "merged")]),
        # A chain of failures is measured from the latest retreatment.
        (
            [(5, "v", AS), (15, "v", AS), (25, "v", AS)],
            "CMMMNNNNNNNN",
            [(1, "altered"), (1, "altered"), (2, "merged"), (3, "merged")],
        ),
        ([(5, "v", ASMQ), (12, "v", "none")], "CMMMNNNNNNNN", [(2, "merged")]),
        ([(5, "v", CQ), (15, "vf", ASMQ)], "CMMMMNNNNNNN", [(2, "altered")]),
        ([(5, "f", AS), (5, "v", "MF")], "CMMMNNNNNNNN", [(2, "merged")]),
        ([(1, "v", "none"), (8, "v", "none")], "CNNNNNNNNNNN", [(2, "merged")]),
        ([(5, "", AS), (55, "", "")], "NMNNNNNNNNNN", [(1, "dropped"), (2, "dropped")]),
        ([(-5, "v", ASMQ), (121, "v", CQ)], "MMMNNNNNNNNN", [(1, "dropped"), (2, "dropped")]),
        ([(120, "v", CQ)], "NNNNNNNNNNNN", [(1, "outside")]),
    ],
)
def test_histories_worked_by_hand(visits, states, reported):
    prepared = one_child(visits)
    assert history(prepared) == states
    assert actions(prepared) == reported


def test_adjacent_bunched_runs_stay_two_episodes():
    slow = pd.DataFrame({"drug": ["slow"], "vivax_masking": 5, "vivax_bunching": 30, "falciparum_masking": 0})
    prepared = one_child([(5, "v", "slow"), (25, "v", "slow"), (45, "v", "slow")], prophylaxis=slow)
    assert history(prepared) == "CBEBBNNNNNNN"
    assert prepared.cohort.episodes[0] == 3


def test_a_run_does_not_swallow_the_episode_before_it():
    assert history(one_child([(5, "v", CQ), (22, "v", "none"), (35, "v", "none")])) == "CMCCNNNNNNNN"


def test_a_window_is_masked_only_beyond_half_and_shared_days_count_once():
    absences = [(30, 35), (41, 47), (60, 64), (61, 65), (70, 73), (76, 79), (200, 210)]
    prepared = one_child([(115, "", "")], absences, enrolment=6, withdrawal=105)
    assert history(prepared) == "MNNNMNNMNNNM"
    assert actions(prepared, "absences") == [(4, "merged"), (7, "dropped")]


def test_follow_up_keeps_only_the_masking_that_vivax_did_not_cause():
    prepared = one_child([(15, "vf", ASMQ), (65, "f", AS), (105, "v", CQ)], [(100, None)], enrolment=10)
    assert history(prepared) == "MCMMMNNMNNCM"
    assert history(prepared, "follow_up") == prepared.cohort.follow_up[0] == "MNNNNNNMNNMM"
    assert actions(prepared) == [(3, "kept"), (3, "kept")]


def test_other_window_lengths():
    # Moved to day 10.5, masked to 25.5 and bunched to 45.5.
    assert history(one_child([(8, "v", CQ), (44, "v", "none")], window_days=7, windows=9)) == "NCMMBBBNN"


VISITS = st.lists(
    st.tuples(st.integers(-10, 130), st.sampled_from(["v", "f", "vf", ""]), st.sampled_from([CQ, AS, ASMQ, "none"])),
    min_size=1,
    max_size=8,
)
ABSENCES = st.lists(st.tuples(st.integers(-10, 130), st.integers(0, 30)).map(lambda x: (x[0], sum(x))), max_size=4)


@pytest.mark.slow
@given(VISITS, ABSENCES, st.integers(0, 30), st.integers(60, 125))
def test_every_consultation_is_accounted_for_and_days_match_a_daily_count(visits, absences, enrolment, withdrawal):
    prepared = one_child(visits, absences, enrolment, withdrawal)
    episodes, noted = prepared.table("episodes"), actions(prepared)
    assert set(episodes["row"]) | {row for row, action in noted if action in ("merged", "dropped")} == set(
        range(1, len(visits) + 1)
    )
    inside = episodes[episodes["vivax"] & episodes["day"].between(0, 119)]
    assert prepared.cohort.episodes[0] == (inside["day"] // 10).nunique()

    untreated = one_child([(day, species, "none") for day, species, _ in visits], absences, enrolment, withdrawal)
    present = [enrolment <= day < withdrawal and not any(a <= day < b for a, b in absences) for day in range(120)]
    days = np.reshape(present, (12, 10)).sum(axis=1)
    assert history(untreated, "follow_up") == "".join(np.where(days < 5, "M", "N"))
    np.testing.assert_allclose(untreated.table("incidence_by_window").loc["vivax", "years_at_risk"] * 365, days + 10)


def test_masking_that_merges_over_a_tenth_of_the_consultations_is_doubted():
    people = pd.DataFrame({"id": range(30), "age": 8, "enrolment": 0, "withdrawal": 400})
    days = [(child, 20 + 10 * child) for child in range(30)] + [(child, 55 + 10 * child) for child in range(6)]
    visits = pd.DataFrame(days, columns=["id", "day"]).assign(vivax="yes", drug="DP")  # which masks for 42 days
    with pytest.warns(vx.ResultWarning) as caught:
        vx.cohort.prepare(vx.cohort.read_records(people=people, consultations=visits), replicates=100)
    assert any("6 more" in (text := str(each.message)) and "--prophylaxis" in text for each in caught)
