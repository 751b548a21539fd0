"""A rate or a duration in the wrong unit is named, once."""

import dataclasses

import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import simulate, village
from vivax_jax.community import Setting
from vivax_jax.community.results.assumptions import setting_of
from vivax_jax.community.sensitivity import plan_cases
from vivax_jax.community.simulate import make_plan

ENDINGS = ("duration", "interval", "lifetime", "lifespan", "period", "prophylaxis", "_age", "age_scale", "cycle")
DEFAULTS = dataclasses.asdict(Setting())
DAYS = [name for name in DEFAULTS if name.endswith(ENDINGS)]
DAYS += ["pcr_duration_no_immunity", "pcr_duration_full_immunity"]
SLIPS = [(name, DEFAULTS[name] / 365) for name in DAYS]
SLIPS += [(name, 1 / DEFAULTS[name]) for name in DAYS if DEFAULTS[name] > 2]
SLIPS += [(name, DEFAULTS[name] * 365) for name in DEFAULTS if name.endswith("_rate")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relapse_interval": 1 / 41}, "relapse_interval is 0.0244 days.*a rate per day, give 41"),
        ({"brood_lifetime": 1.05}, "brood_lifetime is 1.05 days.*years, give 383"),
    ],
)
def test_a_slip_is_named_once_with_its_remedy(changes, message):
    with pytest.warns(vx.ResultWarning, match=message) as caught:
        result = simulate(village(**changes), replicates=2)
    assert len(caught) == 1
    result.plot_averted()
    plan_cases(setting_of(result.settings), "tq_5", ["seasonality", "target_eir"], {})


@pytest.mark.parametrize(("name", "value"), SLIPS)
def test_every_default_in_another_unit_is_refused_or_named(name, value):
    with pytest.raises((vx.InputError, vx.ResultWarning), match=name):
        Setting(**{name: value})


def test_unusual_values_pass():
    for factor in (0.5, 3):
        Setting(**{name: DEFAULTS[name] * factor for name in DEFAULTS if name.endswith("_rate")})
        Setting(**{name: round(DEFAULTS[name] * factor, 0 if "sporogony" in name else 3) for name in DAYS})
    Setting(
        relapse_interval=14, brood_lifetime=1e9, blood_stage_prophylaxis=1e-6, clinical_immunity_refractory_period=0
    )


@pytest.mark.parametrize(
    "options",
    [
        {"vary": {"relapse_interval": [41, 1 / 69]}},
        {"parameter_draws": pd.DataFrame({"d_LM": [1 / 15, 1 / 16, 1 / 17]})},
    ],
)
def test_draws_and_varied_values_are_judged_once(options):
    vary = options.get("vary", ["seasonality"])
    with pytest.warns(vx.ResultWarning, match="a rate per day") as caught:
        plan_cases(village(), "tq_5", vary, {"parameter_draws": options.get("parameter_draws")})
    assert len(caught) == 1


def test_age_bands_in_days_are_named_even_where_people_live_that_long():
    with pytest.warns(vx.ResultWarning, match="age_bands is 730 years.*days, give 2"):
        make_plan(village(max_age=365_000), "none", 1, 1, 1, 0, [180, 730], None, None, False)
