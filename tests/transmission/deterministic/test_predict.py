"""The trajectory as arrays, against the daily table, the equilibrium and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vivax_jax as vx

tr = vx.transmission
SETTING = tr.Setting(
    0.3, population=2000, unreached_fraction=0.1, blood_only_fraction=0.2, imported_per_1000_per_year=9
)


def campaign(days=(100, 130.5)):
    return tr.Campaign(
        days, coverage=[0.8, 0.6], vector_control=[tr.VectorControl(day=50, reduction=0.4, half_life=200)]
    )


@pytest.mark.slow
def test_each_days_mean_is_between_the_ends_of_that_day_in_the_daily_table():
    found, daily = (
        tr.predict(SETTING, campaign(), horizon=365),
        tr.solve(SETTING, campaign(), horizon=265).table("daily"),
    )
    smooth = ~np.isin(found.days, [49, 99, 130])
    for name in ("susceptible", "blood_stage", "liver_only", "infected_mosquitoes", "bite_rate", "eir_per_year"):
        ends = daily[name].to_numpy()
        np.testing.assert_allclose(getattr(found, name)[smooth], (ends[1:] + ends[:-1])[smooth] / 2, rtol=3e-3)
    assert found.new_infections.sum() == pytest.approx(2000 * np.trapezoid(daily["bite_rate"]), rel=2e-3)
    np.testing.assert_allclose(found.blood_stage_courses[np.array([100, 130])], [1440, 1080])
    assert found.radical_cure_courses.sum() == pytest.approx(1400 * 1.4)


@pytest.mark.slow
def test_the_slope_in_a_rounds_day_is_that_of_a_shift_by_whole_steps():
    """With values at points in time, it would miss the jump as the round passes each of them."""

    def infected(days):
        return tr.predict(SETTING, campaign(days), horizon=360, every=10, step=2.5).blood_stage.sum()

    slope, days = jax.jit(jax.value_and_grad(infected)), jnp.array([100.0, 200.0])
    shift = jnp.array([0, 10.0])
    assert slope(days)[1][1] == pytest.approx(float(slope(days + shift)[0] - slope(days - shift)[0]) / 20, rel=0.01)


@pytest.mark.slow
def test_without_a_campaign_each_draw_stays_at_its_equilibrium():
    setting = tr.Setting([0.2, 0.38])
    found, year = tr.predict(setting, horizon=365, every=5), tr.equilibrium(setting)
    np.testing.assert_allclose(found.blood_stage.mean(axis=1), year["blood_stage"], rtol=1e-4)
    assert found.blood_stage_courses.shape == (2, 73)
    assert not found.blood_stage_courses.any()
    for name, values in jax.jit(tr.equilibrium)(setting).items():
        np.testing.assert_allclose(values, year[name], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"every": 0}, "every must be positive"), ({"horizon": 50, "start": tr.State(day=60)}, "after the start's day")],
)
def test_a_period_that_cannot_be_run_is_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        tr.predict(SETTING, **options)
