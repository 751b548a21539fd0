"""A rate or a duration in the wrong unit gets one warning, however often the library copies it."""

import numpy as np
import pytest

import vivax_jax as vx
from tests.hypnozoites.fits import small_fit
from tests.transmission.cases import efficacy_fit
from vivax_jax import transmission as tr
from vivax_jax.transmission import Campaign, Setting, State


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (lambda: Setting(biting_rate=80), "biting_rate is 80 per day.*rate per year, give 0.219"),
        (lambda: Setting(mosquito_death_rate=10), "mean time in days, give 0.1"),
        (lambda: Setting(sporogony_rate=12), "mean time in days, give 0.0833"),
        (lambda: Setting(recovery_rate=365 / 60), "rate per year, give 0.0167"),
        (lambda: Setting(activation_rate=332), "mean time in days, give 0.00301"),
        (lambda: Setting(hypnozoite_death_rate=365 / 425), "rate per year, give 0.00235"),
        (lambda: State(past_bite_rate=0.5), "rate per year, give 0.00137"),
        (lambda: Campaign([0.5, 0.6, 0.7]), "gap between the rounds' days is 0.1 days.*years, give 36.5"),
        (lambda: Campaign([1, 2, 3]), "years, give 365. If you meant months, give 30"),
        (lambda: Campaign([2027, 2028]), "Calendar years seem to be given as the rounds' days"),
        (lambda: tr.within_host_terms(Setting(), [0.5] * 3), "bite_rates is 0.5 per day"),
        (lambda: tr.within_host_terms(Setting(), [0.001], past_bite_rate=2), "past_bite_rate is 2 per day"),
        (lambda: tr.simulate(Setting(), Campaign([5]), horizon=6, replicates=2), "horizon is 6 days.*years"),
        (lambda: tr.solve(Setting(), Campaign([5]), horizon=6), "horizon is 6 days.*years"),
        (lambda: tr.burden(Setting(), Campaign([5]), horizon=6), "horizon is 6 days.*years"),
        (lambda: tr.optimise_timing(Setting(), rounds=1, minimum_gap=1 / 12, starts=1), "minimum_gap is 0.0833"),
        (lambda: tr.optimise_timing(Setting(), rounds=1, window=(0.5, 0.9), starts=1), "window is 0.9 days"),
    ],
)
def test_a_slip_gets_one_warning_at_the_users_line(typed, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        typed()
    assert [each.filename for each in caught] == [__file__]


def test_the_librarys_own_copies_do_not_warn_again():
    with pytest.warns(vx.ResultWarning, match="implausibly"):
        setting = Setting(0.02, biting_rate=2.1, mosquito_births="branching", blood_clearance="per_infection")
    with pytest.warns(vx.ResultWarning, match="implausibly"):
        start = State(past_bite_rate=0.1)
    tr.equilibrium(setting)
    tr.simulate(setting, Campaign([5]), horizon=30, replicates=2)
    tr.setting_from_fit(small_fit(), prevalence=0.3, setting=setting, draws=2)
    tr.drug_from_fit(efficacy_fit(), "pq", setting)
    tr.solve(Setting(unreached_fraction=0, blood_only_fraction=0), start=start, horizon=30)


def test_unusual_but_legitimate_values_pass():
    Setting(biting_rate=0.5, mosquito_death_rate=0.4, sporogony_rate=1 / 7, recovery_rate=1 / 3, activation_rate=1 / 14)
    Setting(recovery_rate=1 / 1000, activation_rate=np.linspace(0, 0.01, 5), hypnozoite_death_rate=1e-6)
    Campaign([0, 7, 14])
    Campaign([1997, 2027, 2057])
    State(past_bite_rate=20 / 365)
