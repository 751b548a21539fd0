"""A rate or a duration in the wrong unit gets one warning."""

import inspect

import pytest

import vivax_jax as vx
from vivax_jax import hypnozoites

PARASITE = vx.Hypnozoites(1 / 171, 6.9)
RIGHT = {"bite_rate": 0.5 / 365, "bite_rates": [0.5 / 365], "days": 28, "period_days": 365, "rounds": 2}
SIZES = {"max_count": 2, "max_relapses": 2}
SLIPS = {
    **dict.fromkeys(("bite_rate", "earlier_bite_rate"), 0.5),
    **dict.fromkeys(("days", "days_without_bites", "period_days", "window_days"), 0.75),
    **dict.fromkeys(("round_days", "masking_days"), 1 / 30),
    "bite_rates": [0.5],
}
ARGUMENTS = {name: inspect.signature(getattr(hypnozoites, name)).parameters for name in hypnozoites.__all__}


def test_a_bite_rate_per_year_is_offered_per_day():
    with pytest.warns(vx.ResultWarning, match="bite_rate is 0.5 per day.*rate per year, give 0.00137") as caught:
        hypnozoites.carrier_share(PARASITE, 0.5)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("function", "argument"),
    [(name, each) for name, names in ARGUMENTS.items() for each in names if "bite_rate" in each or "days" in each],
)
def test_every_rate_and_duration_of_every_function_is_judged(function, argument):
    """Warnings are errors here, so nothing is compiled."""
    every = RIGHT | SIZES | {"bites_per_year": 0.5, "people": 1}
    given = {name: value for name, value in every.items() if name in ARGUMENTS[function]}
    with pytest.raises((vx.ResultWarning, vx.InputError), match=f"^{argument} (is .* implausibly|must be at least 1)"):
        getattr(hypnozoites, function)(PARASITE, **given | {argument: SLIPS[argument]})


@pytest.mark.parametrize(("rate", "meant"), [(171, "a mean time in days"), (365 / 171, "a rate per year")])
def test_an_activation_rate_in_another_unit(rate, meant):
    with pytest.warns(vx.ResultWarning, match=f"If you meant {meant}, give 0.00585"):
        vx.Hypnozoites(rate, 6.9)


def test_unusual_but_legitimate_values_pass():
    for dormancy, bites_per_year in ((14, 25), (700, 0.001), (171, 0)):
        hypnozoites.carrier_share(vx.Hypnozoites(1 / dormancy, 6.9), bites_per_year / 365)
