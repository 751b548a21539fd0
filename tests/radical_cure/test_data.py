"""Reading trials, their likelihood, and the order of steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import vivax_jax as vx
from vivax_jax.radical_cure.likelihood import padded
from vivax_jax.radical_cure.model import MAX_RATE, array_model, specify
from vivax_jax.radical_cure.steps import order_steps
from vivax_jax.radical_cure.trials import rows

rc = vx.radical_cure
ARMS = rc.published_arms()
PATIENTS = pd.DataFrame(
    [
        ("a", "x", "CHQ", 0, 1, 20, 1),
        ("a", "x", "CHQ", 0, 2, 90, 0),
        ("b", "x", "CHQ", 0, 1, 28, 1),
        ("c", "x", "CHQ", 0, 1, 29, 1),
        ("d", "y", "DP", 1, 1, 42, 0),
        ("e", "y", "DP", 1, 1, 100, 1),
        ("f", "y", "DP", 1, 1, 200, 0),
        ("g", "x", "AS", 0, 1, 20, 1),
    ],
    columns=["id", "site", "drug", "radical_cure", "episode", "time", "event"],
)
REGIMENS = ["", "", "none", "NA", "tq_7.5", "tq_7.5", "pq_7", ""]


def at_published(relapse=2.28):
    return rc.Parameters(
        {"commons": relapse / 365, "watson": 3.8 / 365},
        {"watson": 0.29 / 365, "commons": 0.12 / 365},
        {"pq_3.5": 0.723, "pq_7": 0.977},
    )


def changed(table, row, **cells):
    table = table.astype(object)
    for column, value in cells.items():
        table.loc[row, column] = value
    return table


def specified(data, joint=False, efficacies=None, mechanism="all_or_nothing"):
    return specify(data, joint, efficacies, mechanism, 0.05, 383, MAX_RATE)


def test_the_binomial_likelihood_of_the_published_arms():
    values = np.asarray(rc.log_likelihood(at_published(), ARMS))
    np.testing.assert_allclose([values[:3].sum(), values[3:].sum()], [-11.3907058489, -10.3163036773], atol=1e-8)


def test_patients_give_differences_of_incidence_and_the_excluded_give_nothing():
    parameters = rc.Parameters(0.02, 0.003, {"pq": 0.8})

    def incidence(course, prophylaxis, days):
        return np.asarray(rc.cumulative_incidence(parameters, course, days, prophylaxis_days=prophylaxis))

    treated = incidence(rc.Regimen("pq", needs_cyp2d6=True), 42, [99, 100, 200])
    chloroquine, artesunate = incidence("none", 28, [0, 28, 29]), incidence("none", 14, [0, 19, 20])
    chances = [1, 1, chloroquine[2], 1, treated[1] - treated[0], 1 - treated[2], artesunate[2] - artesunate[1]]
    np.testing.assert_allclose(rc.log_likelihood(parameters, PATIENTS), np.log(chances), rtol=1e-10)


def test_exclusions_are_counted_by_site():
    assert rc.read_trials(PATIENTS).exclusions().T.to_dict("list") == {"x": [4, 1, 1, 0, 2, 2], "y": [3, 0, 0, 1, 2, 1]}
    shorter = rc.read_trials(PATIENTS, prophylaxis_days={"chloroquine": 14, "pq": 100}).exclusions()
    assert shorter["patients_kept"].tolist() == [4, 1]


def test_named_regimens_and_ones_own():
    own = rc.regimen("tq_5", name="new", protection_days=150)
    trials = rc.read_trials(changed(PATIENTS.assign(regimen=REGIMENS), 5, regimen="new"), ARMS, regimens=[own])
    assert list(trials.regimens) == ["none", "tq_7.5", "new", "pq_7", "pq_3.5", "tq_5"]
    assert trials.exclusions()["patients_kept"].to_dict() == {"x": 2, "y": 1, "commons": 6850, "watson": 861}


@pytest.mark.filterwarnings("ignore:tq_7.5 is given with DP")
def test_the_likelihood_maps_differentiates_and_lowers_for_cuda():
    trials = rc.read_trials(ARMS, PATIENTS.assign(regimen=REGIMENS))

    def total(relapse):
        parameters = rc.Parameters(relapse / 365, 0.001, {"pq_3.5": 0.7, "pq_7": 1.0})
        return rc.log_likelihood(parameters, trials).sum()

    both, points = jax.jit(jax.vmap(jax.value_and_grad(total))), 2 + np.array([-1e-5, 0, 1e-5])
    values, slopes = both(points)
    assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2e-5, rel=1e-6)
    assert "callback" not in both.trace(points).lower(lowering_platforms=("cuda",)).as_text()


def test_the_numpyro_model_is_the_likelihood_and_the_priors():
    values = {
        "relapse_rate": np.array([2.28, 3.8]) / 365,
        "infection_rate": np.array([0.12, 0.29]) / 365,
        "efficacy": np.array([0.723, 0.977, 0.624, 0.875]),
    }

    @jax.jit
    def density(values):
        return log_density(rc.model, (ARMS,), {}, values)[0]

    other = values | {"efficacy": np.array([0.7, 0.9, 0.624, 0.875])}
    moved = rc.Parameters(at_published().relapse_rate, at_published().infection_rate, {"pq_3.5": 0.7, "pq_7": 0.9})
    expected = rc.log_likelihood(moved, ARMS).sum() + 11.3907058489 + 10.3163036773
    expected += np.diff(stats.beta(93.82, 2.53).logpdf([0.977, 0.9]))[0]
    assert density(other) - density(values) == pytest.approx(float(expected), abs=1e-7)


def test_padded_problems_with_different_assumptions_map_as_one_batch():
    problems = [
        specified(ARMS).problem(["commons"], ["pq_3.5"], {}),
        specified(ARMS, mechanism="leaky").problem(["watson"], ["tq_5"], {"pq_3.5": 0.7, "tq_7.5": 0.9}),
    ]
    values = {"relapse_rate": jnp.array([0.01]), "infection_rate": jnp.array([0.001]), "efficacy": jnp.array([0.6])}

    def density(problem):
        return log_density(array_model, (problem,), {}, values)[0]

    batch = jax.tree.map(
        lambda *each: np.stack(each), *(each._replace(layout=padded(each.layout, 9)) for each in problems)
    )
    np.testing.assert_allclose(jax.jit(jax.vmap(density))(batch), [jax.jit(density)(each) for each in problems])


def test_steps_follow_the_evidence_and_leave_no_study_unused():
    published = [(["commons"], ["pq_3.5"]), (["watson"], ["tq_5", "tq_7.5"])]
    assert order_steps(specified(ARMS), False) == published
    assert order_steps(specified([ARMS[3:], ARMS[:3]]), False) == published
    more = [ARMS, ARMS[:2].assign(study="low"), ARMS[3:6].assign(study="tq")]
    assert [step.sites for step in order_steps(specified(more), False)] == [["commons", "low"], ["watson", "tq"]]
    with_patients = order_steps(specified([ARMS, PATIENTS.assign(regimen=REGIMENS)]), False)
    assert with_patients == [(["x", "y"], ["pq_7", "tq_7.5"]), (["commons"], ["pq_3.5"]), (["watson"], ["tq_5"])]


def test_only_the_published_high_dose_arm_borrows_from_improv():
    assert specified(ARMS).fixed == specified(ARMS.replace("commons", "renamed")).fixed == {"pq_7": 0.977}
    assert specified(ARMS, joint=True).priors == {"pq_7": (93.82, 2.53)}
    assert not specified(ARMS, efficacies={"pq_7": "estimate"}).fixed
    assert not specified(ARMS[:3].assign(study="mine", enrolled=3000)).fixed


def test_a_repeated_arm_is_pointed_out():
    with pytest.warns(vx.ResultWarning, match="row 8, column 'regimen'.*different patients"):
        rc.read_trials(pd.concat([ARMS, ARMS[:1].assign(day=90)]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed(ARMS, 4, recurred=258), "row 5, column 'recurred': '258' is more than were enrolled"),
        (changed(ARMS, 1, recurred=0.193), "row 2, column 'recurred': '0.193' is not a count"),
        (changed(ARMS, 1, recurred=-1), "row 2, column 'recurred'"),
        (changed(ARMS, 0, enrolled=0, recurred=0), "row 1, column 'enrolled'"),
        (changed(ARMS, 2, day=-180), "row 3, column 'day'"),
        (changed(ARMS, 6, day=60), "row 7, column 'day'.*none in the 60 days"),
        (changed(ARMS, 5, regimen="tq_6"), "row 6, column 'regimen': 'tq_6' is an unknown regimen"),
        (ARMS.drop(columns="enrolled"), "has no column 'enrolled'"),
        (changed(PATIENTS, 3, time=-1), "row 4, column 'time'"),
        (changed(PATIENTS, 3, time=0), "row 4, column 'time'"),
        (changed(PATIENTS, 1, episode=3), "row 2, column 'episode'"),
        (changed(PATIENTS, 5, drug="AL"), "row 6, column 'drug'.*--prophylaxis AL=DAYS"),
        (changed(PATIENTS.assign(regimen=REGIMENS), 6, regimen="pq_9"), "row 7, column 'regimen'.*unknown regimen"),
        (changed(PATIENTS.assign(regimen=REGIMENS), 3, regimen="tq_5"), "row 4, column 'regimen'.*contradicts"),
        (changed(PATIENTS.assign(regimen=REGIMENS), 5, regimen="none"), "row 6, column 'regimen'.*contradicts"),
        ([ARMS, PATIENTS.replace("y", "watson")], "'watson' is in two tables"),
        (PATIENTS[:3], "nothing to fit"),
        ([], "at least one table"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(vx.InputError, match=message):
        rc.fit(table)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.read_trials(ARMS, prophylaxis_days={"tq5": 31}), "'tq5', which is no drug or regimen"),
        (lambda: rc.read_trials(ARMS, prophylaxis_days={"CQ": -1}), "must be zero or more"),
        (lambda: rc.read_trials(ARMS, prophylaxis_days=28), "must be like"),
        (lambda: rc.fit(ARMS, efficacies={"pq_7": 97.7}), "from 0 to 1"),
        (lambda: rc.fit(ARMS, efficacies={"pq7": 0.9}), "got 'pq7'"),
        (lambda: rc.fit(ARMS, efficacies={"pq_7": "free"}), "a NumPyro Beta or 'estimate'"),
        (lambda: rc.fit(ARMS, poor_metaboliser_fraction=5), "from 0 to 1"),
        (lambda: rc.fit(ARMS, max_rate=15), "per day"),
        (lambda: rc.fit(ARMS, mechanism="both"), "mechanism must be one of"),
        (lambda: rc.sensitivity(ARMS, sed=1), "got 'sed'"),
        (lambda: rc.log_likelihood(rc.Parameters(0.1, 0.1), PATIENTS), "'pq' has no efficacy"),
        (lambda: rc.log_likelihood(at_published(), PATIENTS), "no value for site 'x'"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(vx.InputError, match=message):
        call()


def test_rows_and_exclusions_are_computed_once_and_an_edit_does_not_reach_them():
    trials = rc.read_trials(ARMS)
    assert rows(trials) is rows(trials)
    edited = trials.exclusions()
    edited.loc["commons", "patients"] = 0
    assert trials.exclusions().loc["commons", "patients"] == 1470 + 2569 + 2811
