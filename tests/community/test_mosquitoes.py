import math

import jax
import numpy as np
import pytest

from vivax_jax.community import SEASONALITY, Setting
from vivax_jax.community.individual.constants import Constants, as_vector
from vivax_jax.community.individual.mosquitoes import advance, breeding, starting_adults
from vivax_jax.scenario.season import sharpness_for


def test_the_published_seasons():
    assert sharpness_for(0.5) == pytest.approx(1)
    assert sharpness_for(0.25) == pytest.approx(11.3564, abs=1e-4)


def test_without_seasons_the_larvae_stay_put():
    found = breeding(Setting(dry_season_level=1, egg_laying_rate=9), 0, 400)
    np.testing.assert_allclose(found.emergence, 1 / 6, rtol=1e-7)
    np.testing.assert_allclose(found.immature / found.immature[0], 1, rtol=1e-7)


def runge_kutta(start, rates, steps=40):
    """All six equations in small steps, with the delayed infections stored, under high seasonality."""
    early, late = start[:2]
    mean_capacity = late * 13.25 * (early / late + 1) / (early / late / (0.035 * 6.64) - 1 / (0.035 * 3.72) - 1)
    peak = math.sqrt(math.pi) * math.gamma(12.3564) / math.gamma(11.8564)

    def change(time, state, rate, delayed):
        early, late, pupae, susceptible, exposed, infectious = state.tolist()
        season = peak * ((1 + math.cos(2 * math.pi * (time - 40) / 365)) / 2) ** 11.3564
        density, matured = (early + late) / (mean_capacity * (0.05 + 0.95 * season)), delayed * math.exp(-8 / 6)
        return np.array(
            [
                21.19 * (susceptible + exposed + infectious) - early / 6.64 - 0.034 * early * (1 + density),
                early / 6.64 - late / 3.72 - 0.035 * late * (1 + 13.25 * density),
                late / 3.72 - pupae / 0.64 - 0.25 * pupae,
                pupae / 1.28 - (rate + 1 / 6) * susceptible,
                rate * susceptible - matured - exposed / 6,
                matured - infectious / 6,
            ]
        )

    state, past, path, step = np.array(start), [0.003 * start[3]] * (8 * steps), [], 1 / steps
    for day, rate in enumerate(rates):
        for time in day + step * np.arange(steps):
            slopes = [change(time, state, rate, past[-8 * steps])]
            for part in (0.5, 0.5, 1):
                slopes.append(change(time + part * step, state + part * step * slopes[-1], rate, past[-8 * steps]))
            after = state + step * np.dot([1, 2, 2, 1], slopes) / 6
            past.append(rate * (state[3] + after[3]) / 2)
            state = after
        path.append(state)
    return np.array(path)


def test_the_daily_closed_form_solves_the_delay_equations():
    setting, rates = Setting(**SEASONALITY["high"], season_peak_day=40), np.random.default_rng(0).uniform(0, 0.02, 200)
    larvae, start = breeding(setting, 0, 200), starting_adults(setting, 1, 0.003)

    def day(adults, inputs):
        adults = advance(adults, *inputs, 1 / 6, Constants(as_vector(setting)))
        return adults, adults[:3]

    adults = jax.lax.scan(day, start, (np.arange(200), rates, larvae.emergence))[1]
    expected = runge_kutta([*breeding(Setting(dry_season_level=1), 0, 1).immature[0], *start[:3]], rates)
    np.testing.assert_allclose(np.column_stack([larvae.immature, *adults]), expected, rtol=2e-4)
