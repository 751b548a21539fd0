import jax
import numpy as np
import pytest

import vivax_jax as vx
from vivax_jax._plausibility import computed_values, warn_if_implausible


@pytest.mark.parametrize(
    ("value", "unit", "limits", "offer"),
    [
        (8.9, "per day", {"most": 0.1}, "If you meant a rate per year, give 0.0244.$"),
        (332, "per day", {"most": 0.1}, "If you meant a mean time in days, give 0.00301.$"),
        (1 / 41, "days", {"least": 10}, "If you meant a rate per day, give 41.$"),
        (1.05, "days", {"least": 10}, "If you meant years, give 383.$"),
        (1e6, "days", {"least": 10, "most": 1e4}, "implausibly high. Check its unit.$"),
        ({"north": 0.001, "south": 2.0}, "per day", {"most": 0.1}, r"^x\['south'\] is 2 per day"),
    ],
)
def test_only_the_readings_that_are_plausible_are_offered(value, unit, limits, offer):
    with pytest.warns(vx.ResultWarning, match=offer) as caught:
        warn_if_implausible("x", value, unit, **limits)
    assert [each.filename for each in caught] == [__file__]


def test_zero_tails_tracers_and_computed_values_pass(recwarn):
    for value in (0, None, [], np.array([0.01, 0.02, 5.0])):
        warn_if_implausible("x", value, "per day", least=1e-4, most=0.1)
    jax.jit(lambda rate: warn_if_implausible("x", rate, "per day", most=0.1))(8.9)
    with computed_values():
        warn_if_implausible("x", 8.9, "per day", most=0.1)
    assert not recwarn
