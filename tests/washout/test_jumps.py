import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm

import vivax_jax as vx
from tests.washout.cases import table
from vivax_jax.washout.jumps import warn_of_undeclared_jump
from vivax_jax.washout.parameters import Rates

POINT = vx.washout.Parameters(3.4, 0.2, 0.0005, 0.01)


def starting(onset):
    return lambda days, rate, decay: jnp.where(days > onset, rate, 0)


def integrated(exposure):
    """U(365), where everyone has washed out before the relapses start."""
    infections = quad(lambda start: lognorm(0.2, scale=np.exp(3.4)).pdf(start) * np.exp(0.0005 * (start - 365)), 0, 150)
    return infections[0] * np.exp(-0.01 * exposure)


@pytest.mark.slow
def test_the_gradient_in_the_day_of_a_jump():
    @jax.jit
    @jax.value_and_grad
    def free(onset):
        options = {"relapse_hazard": starting(onset), "jump_days": [onset], "risk_groups": 1}
        return vx.washout.recurrence_free(POINT, [250, 365], **options)[0, 1]

    assert free(240.0)[1] == pytest.approx(0.00242, abs=5e-6)
    for onset in (240.0, 250.0, 300.5):  # day 250 is the edge of a cell
        np.testing.assert_allclose(free(onset), np.array([1, 0.01]) * integrated(365 - onset), rtol=1e-6)
    np.testing.assert_allclose(free(400.0), [integrated(0), 0], rtol=1e-6)


@pytest.mark.slow
def test_a_pulse_within_one_cell_in_the_likelihood():
    trial = vx.washout.read_recurrences(table((1, "A", "CQ", 0, 1, 365, 0)))

    def total(ends):
        def pulse(days, rate, decay):
            return jnp.where((days >= ends[1]) & (days < ends[0]), rate, 0)

        return vx.washout.log_likelihood(POINT, trial, relapse_hazard=pulse, jump_days=ends, risk_groups=1).sum()

    value, slopes = jax.value_and_grad(total)(np.array([300.3, 300.1]))
    assert value == pytest.approx(np.log(integrated(0.2)), abs=1e-7)
    np.testing.assert_allclose(slopes, [-0.01, 0.01], rtol=1e-6)


def test_an_undeclared_jump_is_noticed():
    with pytest.warns(vx.ResultWarning, match="jump_days"):
        jax.eval_shape(lambda onset: vx.washout.recurrence_free(POINT, 365, relapse_hazard=starting(onset)), 240.0)
    with pytest.raises(vx.InputError, match="built-in hazard has no jumps"):
        vx.washout.recurrence_free(POINT, 365, jump_days=[240])


@pytest.mark.parametrize(
    ("shape", "jumps"),
    [
        (lambda days, onset: days > onset, True),
        (lambda days, onset: jnp.heaviside(days - onset, 0.5), True),
        (lambda days, onset: jnp.floor(days / onset) % 2, True),
        (lambda days, onset: jnp.where(days > 240, onset, 0), False),
        (lambda days, onset: jax.nn.sigmoid(days - onset), False),
        (lambda days, onset: jax.nn.softplus(days - onset), False),
        (lambda days, onset: jnp.maximum(days - onset, 0), False),
    ],
)
def test_only_a_jump_that_moves_is_doubted(shape, jumps, recwarn):
    def check(onset):
        warn_of_undeclared_jump(lambda days, rate, decay: rate * shape(days, onset), Rates(*np.ones(6)))
        return onset

    check(240.0)
    assert not recwarn
    jax.grad(check)(240.0)
    assert len(recwarn) == jumps
