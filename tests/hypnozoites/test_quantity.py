"""What all the functions share: checks, broadcasting, and intervals from a fit."""

import numpy as np
import pytest

import vivax_jax as vx
from tests.hypnozoites.fits import draws, small_fit
from vivax_jax import hypnozoites

PARASITE = vx.Hypnozoites(1 / 171, 6.9)
RATE = 0.5 / 365
LEVELS = [0.5, 0.025, 0.975]


def test_arguments_broadcast_with_the_parameters():
    sporozoites, days = np.array([3.0, 9.0]), np.array([[7], [14], [28]])
    activating = 0.4 * sporozoites * -np.expm1(-days / 171)
    found = hypnozoites.relapse_within(vx.Hypnozoites(1 / 171, sporozoites), days)
    np.testing.assert_allclose(found, activating / (1 + activating))


@pytest.mark.parametrize("options", [{"fixed": {"batch_shape": 0.5}}, {"batch_shape": 0.5}, {}])
def test_intervals_use_the_fits_batch_shape(options):
    fit = small_fit(**options)
    shape = draws(fit, "batch_shape") if "batch_shape" in options else 0.5 if options else 1
    primary = 1 - (1 + 0.6 * draws(fit, "sporozoites_per_bite") / shape) ** -shape
    table = hypnozoites.bite_outcomes(fit)
    assert list(table) == ["median", "lower", "upper"]
    np.testing.assert_allclose(table.loc["primary"], np.quantile(primary, LEVELS))
    np.testing.assert_allclose(hypnozoites.bite_outcomes(hypnozoites.parasite_draws(fit)).primary, primary)


def test_rows_are_labelled_by_arguments_and_counts():
    fit = small_fit()
    table = hypnozoites.reservoir_pmf(fit, RATE, 2, people=[1, 5])
    assert table.index.names == ["people", "count"]
    size, odds = 5 * RATE / draws(fit, "activation_rate"), 0.4 * draws(fit, "sporozoites_per_bite")
    np.testing.assert_allclose(table.loc[5, 1], np.quantile(size * odds / (1 + odds) ** (size + 1), LEVELS))


def test_share_of_bites_from_a_fit():
    table = hypnozoites.top_bite_share(small_fit(exposure_shape=1.15, draws=50)).loc["top_bite_share"]
    assert 0.45 < table["lower"] < table["median"] < table["upper"] < 0.55


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hypnozoites.carrier_share(PARASITE, -1), "bite_rate must be zero or more"),
        (lambda: hypnozoites.carrier_share(PARASITE, None), "bite_rate must be given"),
        (lambda: hypnozoites.carrier_share(PARASITE, RATE, exposure_shape=0), "exposure_shape must be positive"),
        (lambda: hypnozoites.carrier_share({"activation_rate": 1}, RATE), "got a dict"),
        (
            lambda: hypnozoites.carrier_share(small_fit("washout"), RATE),
            r"result of vx.cohort.fit.*got Posterior\(washout",
        ),
        (lambda: hypnozoites.serology(PARASITE, 0), "bite_rate must be positive"),
        (lambda: hypnozoites.reservoir_pmf(PARASITE, RATE, 2.5), "max_count must be a whole number"),
        (lambda: hypnozoites.reservoir_pmf(PARASITE, RATE, 2, people=0.5), "people must be a whole number"),
        (lambda: hypnozoites.reservoir_pmf(small_fit(), RATE, 200_000), "use reservoir_quantiles"),
        (lambda: hypnozoites.reservoir_pmf_after(PARASITE, [RATE] * 3, [1, 2], 2), r"shapes \(3,\) and \(2,\)"),
        (lambda: hypnozoites.reservoir_quantiles(PARASITE, RATE, 1e-12), "far tails"),
        (lambda: hypnozoites.chloroquine(PARASITE, [RATE] * 2, [1, 2, 3]), "do not broadcast"),
        (lambda: hypnozoites.days_to_clearance(PARASITE, RATE, 95), "above 0 and below 1"),
        (lambda: hypnozoites.different_batch_probability(PARASITE, RATE, 0.5), "at least 1"),
        (lambda: hypnozoites.detectable_gap_cdf(PARASITE, 5, relapse=3, total_relapses=2), "at least relapse"),
        (lambda: hypnozoites.top_bite_share(small_fit()), "equally exposed"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(vx.InputError, match=message):
        call()


def test_a_truncation_that_matters_is_not_hidden():
    with pytest.warns(vx.ResultWarning, match="max_batch"):
        assert np.isnan(hypnozoites.detectable_relapses(vx.Hypnozoites(1 / 171, 500), 8)).all()
