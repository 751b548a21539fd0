"""Against Mehra et al. 2024 and the authors' own windows and seasonality."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from vivax_jax.cohort.records import default_prophylaxis, prepare, read_records

# Table A.3: ages 2 to 15, then all
EPISODES = {
    "vivax": [141, 171, 187, 263, 255, 272, 275, 188, 265, 142, 172, 123, 39, 11, 2504],
    "falciparum": [58, 76, 72, 122, 102, 108, 117, 88, 125, 91, 95, 65, 38, 7, 1164],
    "mixed": [23, 26, 25, 38, 29, 26, 34, 19, 28, 15, 14, 12, 3, 1, 293],
}
RATES = {
    "vivax": [1.42, 1.37, 1.80, 1.60, 1.66, 1.40, 1.67, 1.16, 1.37, 1.14, 1.28, 1.14, 0.66, 0.63, 1.39],
    "falciparum": [0.54, 0.57, 0.63, 0.69, 0.61, 0.52, 0.65, 0.51, 0.60, 0.68, 0.66, 0.57, 0.61, 0.39, 0.60],
    "mixed": [0.23, 0.21, 0.24, 0.23, 0.19, 0.13, 0.21, 0.12, 0.15, 0.12, 0.10, 0.11, 0.05, 0.06, 0.16],
}
# The three pairs of falciparum and then vivax that the paper's text keeps and its tables lack
KEPT = np.array([2, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3])
# The ages whose rates round to one hundredth below the paper's, as docs/validation.md lists them
BEYOND_ROUNDING = {"vivax": ["9", "14"], "falciparum": [], "mixed": ["10"]}


@pytest.fixture(scope="module")
def prepared(spf66_folder):
    return prepare(spf66_folder)


def test_episode_counts(prepared):
    counts = prepared.summary()["count"]
    assert counts[["vivax_only_episodes", "falciparum_only_episodes", "mixed_episodes"]].tolist() == [2214, 874, 293]
    lost = prepared.report().query("file == 'malaria_consultations.csv' and action in ('merged', 'dropped')")
    assert len(lost) == counts["consultations_merged_or_dropped"] == 3402 - 2214 - 874 - 293


def test_windows(prepared, spf66_folder):
    theirs = pd.read_csv(spf66_folder / "windows.csv", dtype={"id": str}).set_index("id").loc[list(prepared.cohort.ids)]
    pairs = zip("".join(theirs["states"]), "".join(prepared.cohort.states), strict=True)
    differences = Counter(pair for pair in pairs if pair[0] != pair[1])
    assert (differences.total(), differences["M", "N"]) == (155, 149)
    assert prepared.cohort.ages == tuple(theirs["age"])
    assert prepared.cohort.period_starts == (200,)


def test_seasonality(prepared, spf66_folder):
    theirs = pd.read_csv(spf66_folder / "seasonality.csv")["seasonality"]
    np.testing.assert_allclose(prepared.cohort.seasonality, theirs, atol=0.07, rtol=0)


@pytest.mark.parametrize("diagnosis", RATES)
def test_table_a3(prepared, diagnosis):
    ours = prepared.table("incidence_by_age").loc[diagnosis]
    assert (ours["episodes"] - KEPT * (diagnosis != "mixed")).tolist() == EPISODES[diagnosis]
    error = (EPISODES[diagnosis] / ours["years_at_risk"] - RATES[diagnosis]).abs()
    assert list(error.index[error > 0.005]) == BEYOND_ROUNDING[diagnosis]
    assert error.max() < 0.0061


def test_heterogeneity(prepared):
    ours = prepared.table("heterogeneity")
    np.testing.assert_allclose(ours.loc["falciparum_episodes_per_year"], [0.62, 0.57, 0.66], atol=0.01)
    np.testing.assert_allclose(ours.loc["share_in_top_fifth"], [0.43, 0.40, 0.47], atol=0.005)
    # The paper's limits come from a random-walk sampler, and carry its noise.
    np.testing.assert_allclose(ours.loc["log_exposure_shape"], [0.62, 0.355, 0.943], atol=0.04)


def test_treatment_groups_of_table_a1(prepared):
    treated = prepared.table("vivax_after_falciparum")["at_risk"].groupby("treatment").max()
    assert (treated["artesunate+mefloquine"], treated["artesunate"], treated.sum()) == (720, 137, 884)


def test_default_periods_are_the_released_ones(spf66_folder):
    released = read_records(spf66_folder).prophylaxis.drop("none").sort_index()
    assert released.equals(default_prophylaxis().set_index("drug").astype(float))
