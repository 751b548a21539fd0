import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm, norm

import vivax_jax as vx
from tests.washout.cases import KNOWN, TRUTH, as_published, parameters, quietly, table

ROWS = (
    ("b", "X", "P", 0, 1, 30, 1),
    ("a", "Y", "Q", 0, 2, 21.5, 1),
    ("b", "X", "Q", 1, 2, 60, 1),
    ("a", "Y", "Q", 0, 1, 9, 1),
    ("b", "X", "P", 0, 3, 45, 0),
    ("c", "X", "P", 0, 1, 0, 0),
    ("d", "X", "P", 0, 1, 200, 0),
)
TRIAL = vx.washout.read_recurrences(table(*ROWS))
VALUES = TRUTH | {
    "washout_log_mean": {"P": 3.2, "Q": 2.5},
    "infection_rate": {"X": 0.002, "Y": 0.01},
    "relapse_rate": {"X": 0.04, "Y": 0.1},
}
ONE_ARM = vx.washout.read_recurrences(
    table(*((at, "X", "P", 0, 1, day, at % 2) for at, day in enumerate(range(5, 90, 7))))
)


def integrated(row, score, time):
    """U straight from its definition."""
    _, site, drug, cured = row[:4]
    washout = lognorm(0.3, scale=np.exp(VALUES["washout_log_mean"][drug]))
    rate = 0 if cured else VALUES["relapse_rate"][site] * np.exp(1.5 * score)

    def susceptible(log_start):
        start = np.exp(log_start)
        relapses = rate * (np.exp(-0.015 * start) - np.exp(-0.015 * time)) / 0.015
        exponent = ((log_start - VALUES["washout_log_mean"][drug]) / 0.3) ** 2 / 2
        return np.exp(-exponent - VALUES["infection_rate"][site] * (time - start) - relapses) / 0.3 / np.sqrt(2 * np.pi)

    return 1.0 if time <= 0 else washout.sf(time) + quad(susceptible, -1, np.log(time), epsabs=1e-14)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "last_clear"),
    [
        ({"episodes": None}, lambda site, time: time - 1),
        ({"episodes": 1, "window_days": 14}, lambda site, time: time - 14),
        ({"visits": {"X": [30, 14, 56], "Y": [7, 14]}}, lambda site, time: {30: 14, 60: 56, 9: 7, 21.5: 14}[time]),
    ],
)
def test_each_patient_matches_direct_integration(options, last_clear):
    def chance(row, score):
        free = integrated(row, score, row[5])
        return integrated(row, score, last_clear(row[1], row[5])) - free if row[6] else free

    kept = [row for row in ROWS if row[4] <= (options.get("episodes", 2) or 99)]
    scores = norm.ppf([1 / 6, 1 / 2, 5 / 6])
    expected = [
        np.log(np.mean([np.prod([chance(row, score) for row in kept if row[0] == patient]) for score in scores]))
        for patient in "bacd"
    ]
    found = vx.washout.log_likelihood(vx.washout.Parameters(**VALUES), TRIAL, risk_groups=3, **options)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("name", KNOWN["curves"])
def test_known_curves_keep_their_digits_far_into_the_tails(name):
    known = KNOWN["curves"][name]
    rows = [((day, event), "X", "P", 0, 1, day, event) for event in (0, 1) for day in known["days"]]
    trial = vx.washout.read_recurrences(table(*((str(row[0]), *row[1:]) for row in rows)))
    found = np.exp(vx.washout.log_likelihood(quietly(as_published, known["parameters"]), trial, risk_groups=1))
    # At 600 a day, the few who are susceptible lie in a layer too thin for the nodes.
    np.testing.assert_allclose(found, known["free"] + known["recurs"], rtol=5e-3 if name == "stiff" else 1e-6)


@pytest.mark.slow
@given(
    mean=st.floats(-10, 5),
    sd=st.floats(0.05, 25),
    infection=st.floats(1e-5, 0.05),
    relapse=st.floats(0, 1),
    spread=st.floats(0, 1.5),
    decay=st.floats(0, 0.5),
)
def test_the_recursion_and_the_ode_agree(mean, sd, infection, relapse, spread, decay):
    point = vx.washout.Parameters(mean, sd, infection, relapse, spread, decay)
    fast, solved = (np.exp(vx.washout.log_likelihood(point, ONE_ARM, method=each)) for each in ("recursion", "ode"))
    np.testing.assert_allclose(fast, solved, rtol=1e-4, atol=1e-100)


@given(mean=st.floats(-30, 10), sd=st.floats(0.05, 30), log_rate=st.floats(-18, 9), spread=st.floats(0, 15))
def test_curves_fall_from_one_and_faster_in_riskier_groups(mean, sd, log_rate, spread):
    point = quietly(vx.washout.Parameters, mean, sd, 0.001, np.exp(log_rate), spread, 0.01)
    free = np.asarray(vx.washout.recurrence_free(point, np.arange(100)))
    assert (free[:, 0] == 1).all()
    assert (free >= 0).all()
    assert (np.diff(free, axis=0) < 1e-13).all()
    assert (np.diff(free, axis=1) < 1e-13).all()


def total(vector, **options):
    return vx.washout.log_likelihood(quietly(vx.washout.Parameters, *vector), ONE_ARM, **options).sum()


@pytest.mark.slow
def test_gradients_match_differences_and_the_ode_under_jit_and_vmap():
    points = np.array([list(TRUTH.values()), [3.2, 0.3, 0.002, 0.04, 1.5, 0.0], [-10, 26, 0.002, 5.0, 0.5, 0.2]])
    fast = jax.jit(jax.vmap(jax.grad(total)))
    solved = jax.jit(jax.vmap(jax.grad(lambda vector: total(vector, method="ode"))))
    for point, gradient in zip(points, fast(points), strict=True):
        steps = 1e-7 * np.eye(6)
        differences = [(4 * total(point + step) - total(point + 2 * step) - 3 * total(point)) / 2e-7 for step in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(solved(points), fast(points), rtol=1e-3, atol=1e-5)
    for function in (fast, solved):
        assert "stablehlo" in function.trace(points).lower(lowering_platforms=("cuda",)).as_text()


def test_a_users_own_hazard_gives_its_closed_form():
    days, point = np.array([10.0, 50, 200]), parameters(washout_log_mean=-25.0, washout_log_sd=0.5, relapse_decay=0.05)
    free = vx.washout.recurrence_free(
        point, days, risk_groups=1, relapse_hazard=lambda time, rate, decay: rate / (1 + decay * time)
    )
    np.testing.assert_allclose(free[0], np.exp(-0.002 * days) * (1 + 0.05 * days) ** (-0.04 / 0.05), rtol=1e-6)


@pytest.mark.parametrize("changes", [{"relapse_rate": 1e5}, {"washout_log_sd": 1e-6}])
def test_a_failed_solve_is_nan_and_says_so(changes):
    point = quietly(parameters, **changes)
    with pytest.warns(vx.ResultWarning, match="ODE solver failed"):
        values = vx.washout.log_likelihood(point, ONE_ARM, method="ode")
    assert jnp.isnan(values[-1])


def test_radical_cure_leaves_only_new_infections():
    days = np.arange(100)
    with pytest.raises(vx.InputError, match="radical_cure must be one of False, True"):
        vx.washout.recurrence_free(parameters(), days, radical_cure="no")
    cured = vx.washout.recurrence_free(parameters(), days, radical_cure=True)
    np.testing.assert_allclose(cured, vx.washout.recurrence_free(parameters(relapse_rate=0), days), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 0}, "episodes must be a whole number"),
        ({"window_days": 0}, "window_days must be positive"),
        ({"window_days": 7, "visits": [7]}, "not both"),
        ({"visits": {"X": [7]}}, "no schedule for site 'Y'"),
        ({"visits": 7}, "must be a list"),
        ({"visits": [7, -1]}, r"visits\[1\]"),
        ({"risk_groups": 0}, "risk_groups"),
        ({"method": "euler"}, "method must be one of"),
        ({"method": "recursion", "relapse_hazard": max}, "needs method='ode'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.washout.log_likelihood(parameters(), TRIAL, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"washout_log_mean": {"P": 3.0}}, "no value for drug 'Q'"),
        ({"washout_log_mean": np.nan}, "must be finite"),
        ({"washout_log_sd": 0}, "must be positive"),
        ({"infection_rate": {"X": -1}}, r"infection_rate\['X'\]"),
        ({"relapse_rate": [0.1, 0.2]}, "use jax.vmap"),
    ],
)
def test_bad_parameters_are_refused(changes, message):
    with pytest.raises(vx.InputError, match=message):
        vx.washout.log_likelihood(parameters(**changes), TRIAL)


def test_a_date_is_not_taken_for_a_time():
    with pytest.raises(vx.InputError, match=r"row 1, column 'time'.*century"):
        vx.washout.log_likelihood(parameters(), vx.washout.read_recurrences(table((1, "X", "P", 0, 1, 45000, 1))))
