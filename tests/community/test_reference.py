"""Some rows of the authors' program, and what the rules imply where it gives none."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.community.cases import simulate, village
from validation.community import REFERENCE, compared
from vivax_jax.radical_cure import regimen


@pytest.mark.slow
def test_the_original_programs_results_with_moderate_seasons():
    table = pd.read_csv(REFERENCE).query("seasonality == 'moderate' and target_eir >= 1")
    parts = [
        compared(rows, 6, population=village().population, age_bands=[5, 15]) for _, rows in table.groupby("target_eir")
    ]
    differences = pd.concat(parts)["z"]
    assert len(differences) == 45
    assert np.sqrt((differences**2).mean()) <= 1.3
    assert differences.abs().max() <= 5


def assert_binomial(successes, trials, chance, inflation=1):
    assert abs(successes - trials * chance) <= 4 * np.sqrt(inflation * trials * chance * (1 - chance))


@pytest.mark.parametrize(("allele", "poor"), [(0, 0), (0.4, 0.3)])
def test_tests_and_courses_follow_from_the_rules(allele, poor):
    """With no immunity, relapses or differences in exposure, patients are a random sample of people."""
    naive = {f"{kind}_probability_{level}_immunity": 1 for kind in ("lm", "clinical") for level in ("no", "full")}
    alike = {"exposure_log_sd": 0, "newborn_biting_reduction": 0, "relapse_interval": 1e12, "dry_season_level": 1}
    setting = village(g6pd_allele_frequency=allele, poor_metaboliser_fraction=poor, **naive, **alike)
    result = simulate(setting, ["pq_7_14d", "tq_5", "pq_7_7d", "magic_bullet"], replicates=4)
    counts = result.daily().query("day > 0").groupby("regimen").sum()

    def older(days):
        return (np.exp(-days / 8212.5) - np.exp(-29200 / 8212.5)) / (1 - np.exp(-29200 / 8212.5))

    def activities(classes):
        return np.diff(classes @ norm.cdf([-np.inf, 3, 7, np.inf], [[10.16], [4.6], [0.48]], [[2.39], [1.67], [0.31]]))

    men = activities(np.array([1 - allele, 0, allele])) / 2
    women = activities(np.array([(1 - allele) ** 2, 2 * allele * (1 - allele), allele**2])) / 2
    pregnant = 0.125 * (older(5840) - older(16425))
    infants, others = (older(180) - older(730)) * (men + women), older(730) * (men + women) - pregnant * women
    not_deficient, normal = np.array([0, 16 / 26, 1]), np.array([0, 5 / 26, 295 / 304])
    tested, primaquine = (infants + others).sum(), (infants + others) @ not_deficient
    shares = {
        "pq_7_14d": {"g6pd_tests": tested, "primaquine_courses": primaquine, "primaquine_below_threshold": 0},
        "pq_7_7d": {"primaquine_courses": primaquine, "fallback_courses": primaquine - (infants + others) @ normal},
        "tq_5": {
            "g6pd_tests": tested,
            "tafenoquine_courses": others @ normal,
            "tafenoquine_below_threshold": others[1] * normal[1],
            "tafenoquine_successes": others @ normal * 0.624,
            "primaquine_courses": primaquine - others @ normal,
            "primaquine_successes": (primaquine - others @ normal) * 0.723 * 0.67 * (1 - poor),
        },
        "magic_bullet": {"g6pd_tests": 0, "ideal_drug_courses": 1, "ideal_drug_successes": 1, "treated_relapses": 0},
    }
    shares["pq_7_14d"] |= {"primaquine_successes": primaquine * 0.991 * 0.57 * (1 - poor), "tafenoquine_courses": 0}
    for name, expected in shares.items():
        row = counts.loc[name]
        assert row["treated_episodes"] > 4000
        assert_binomial(row["treated_episodes"], row["treated_episodes"] + row["untreated_episodes"], 0.9)
        for column, share in expected.items():  # people fall ill more than once, which inflates the variance
            assert_binomial(row[column], row["treated_episodes"], share, 1 + row["clinical_incidence"] / 4)


def test_relapses_and_bites_occur_at_their_hazards():
    """With one brood at most and no progression, a day's hazard is one of two values."""
    still = dict.fromkeys(["pcr_duration_no_immunity", "pcr_duration_full_immunity"], 1e9)
    mild = {"lm_probability_no_immunity": 0, "lm_probability_full_immunity": 0, "max_broods": 1, "dry_season_level": 1}
    setting = village(exposure_log_sd=0, newborn_biting_reduction=0, **still, **mild)
    days = simulate(setting, "none", replicates=2).daily()
    earlier = days.groupby("replicate")[["eir", "broods"]].shift(11).dropna()
    survivors, bites, counted = np.exp(-10 / 8212.5), 0.5 * earlier["eir"], days.loc[earlier.index].sum()
    scale = -np.expm1(-(bites + 1 / 41)) / (bites + 1 / 41) * earlier["broods"] * np.exp(-1 / 383)
    spared = setting.population - earlier["broods"] * np.exp(-1 / 383)
    for column, expected in (("relapses", scale / 41), ("bite_infections", scale * bites - spared * np.expm1(-bites))):
        assert abs(counted[column] - survivors * expected.sum()) < 4 * np.sqrt(expected.sum())


def test_courses_are_counted_under_their_drug_whether_or_not_it_needs_cyp2d6():
    """Nobody is a poor metaboliser, so needing CYP2D6 may change no count."""
    edited = [regimen("tq_5", name="tq", needs_cyp2d6=True), regimen("pq_7_7d", name="pq", needs_cyp2d6=False)]
    setting = village(poor_metaboliser_fraction=0, g6pd_allele_frequency=0.4)
    years = simulate(setting, ["tq_5", "pq_7_7d", *edited]).yearly().query("year == 1").set_index("regimen")
    pd.testing.assert_series_equal(years.loc["tq"], years.loc["tq_5"], check_names=False)
    pd.testing.assert_series_equal(years.loc["pq"], years.loc["pq_7_7d"], check_names=False)
    assert years.loc["tq", "tafenoquine_below_threshold"] > 0
    assert years.loc["pq", "tafenoquine_courses"] == 0
