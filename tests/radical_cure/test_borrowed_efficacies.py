"""An efficacy holds under the mechanism, and with the blood-stage drug, for which it was measured."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.handlers import seed

import vivax_jax as vx
from tests.community.cases import fit_with
from vivax_jax.surveillance.conversion import share_cured

rc, cm = vx.radical_cure, vx.community
RATES = {"relapse_rate": 1 / 41, "infection_rate": 1 / 365}
CURING, LEAKY = rc.Parameters(**RATES), rc.Parameters(**RATES, mechanism="leaky")
WASHOUT = vx.washout.Parameters({"CQ": 3.4, "DP": 3.9}, 0.3, 0.001, 0.03)
ARMS = pd.DataFrame({"study": "a", "regimen": ["none", "tq_5"], "enrolled": 5, "day": 180})
COUNTS = ARMS.assign(recurred=2)


def fitted(mechanism, name="tq_5"):
    return rc.regimens(fit_with({name: np.linspace(0.6, 0.8, 20)}, mechanism=mechanism))["tq_5"]


def power(truth, course, **options):
    return vx.trials.power(truth, ["none", course], patients=50, **options)


@pytest.mark.parametrize(
    "use",
    [
        lambda course: rc.compare_regimens(CURING, [course]),
        lambda course: rc.cumulative_incidence(CURING, rc.regimen(course, name="copy", adherence=0.5), 180),
        lambda course: rc.simulate(CURING, ARMS, regimens=[course]),
        lambda course: rc.log_likelihood(CURING, rc.read_trials(COUNTS, regimens=[course])),
        lambda course: power(CURING, course),
        lambda course: power(WASHOUT, course, drug="CQ"),
        lambda course: share_cured(course, None),
        lambda course: cm.simulate(cm.Setting(), [course]),
        lambda course: cm.simulate(cm.Setting(current_regimen=course), "none"),
        lambda course: cm.eir_for_incidence(cm.Setting(current_regimen=course), 100),
        lambda course: cm.simulate(
            cm.Setting(), cm.Policy("mass", interventions=[cm.MassTreatment([0], coverage=0.5, regimen=course)])
        ),
    ],
)
def test_a_leaky_efficacy_is_not_taken_for_a_share_cured(use):
    with pytest.raises(vx.InputError, match="is from a leaky fit"):
        use(fitted("leaky"))


def test_a_leaky_fallback_is_found_and_a_compiled_function_is_not_fooled():
    with pytest.raises(vx.InputError, match=r"'pq_3.5_7d' is from a leaky fit.*mechanism='leaky'"):
        rc.compare_regimens(CURING, [fitted("leaky", "pq_3.5")])
    compiled = jax.jit(lambda course: rc.cumulative_incidence(CURING, course, 180))
    compiled(fitted("all_or_nothing"))
    with pytest.raises(vx.InputError, match="is from a leaky fit"):
        compiled(fitted("leaky"))


def test_a_leaky_efficacy_serves_a_leaky_model_and_a_number_of_ones_own_serves_either():
    days, relapses = 180 - 45, 0.3 / 41
    relapsing = np.exp(-45 / 383) * relapses / (relapses + 1 / 383)
    free = np.exp(-days / 365) * (1 + relapsing * np.expm1(-(relapses + 1 / 383) * days))
    assert rc.cumulative_incidence(LEAKY, fitted("leaky"), 180) == pytest.approx(1 - free)
    own = rc.regimen(fitted("leaky"), efficacy=0.624)
    assert rc.cumulative_incidence(CURING, own, 180) == rc.cumulative_incidence(CURING, "tq_5", 180)
    with pytest.warns(vx.ResultWarning, match="is from an all-or-nothing fit"):
        rc.cumulative_incidence(LEAKY, fitted("all_or_nothing"), 180)


@pytest.mark.parametrize(
    "use",
    [
        lambda drug: power(CURING, "tq_5", drug=drug),
        lambda drug: power(CURING, rc.regimen("tq_7.5", name="copy"), drug=drug),
        lambda drug: power(CURING, fitted("all_or_nothing"), drug=drug, prophylaxis_days=35),
        lambda drug: power(WASHOUT, "tq_5", drug=drug),
        lambda drug: rc.simulate(CURING, ARMS.assign(drug=drug)),
        lambda drug: rc.log_likelihood(CURING, COUNTS.assign(drug=drug)),
        lambda drug: seed(rc.model, 0)([COUNTS, COUNTS.assign(study="b", drug=drug)]),
    ],
)
def test_tafenoquine_is_doubted_with_any_drug_but_chloroquine(use):
    use("CQ")
    with pytest.warns(vx.ResultWarning, match="DP.*established only with chloroquine"):
        use("DP")


def test_an_efficacy_that_is_stated_or_measured_with_the_other_drug_passes(recwarn):
    power(CURING, rc.regimen("tq_5", efficacy=0.2), drug="DP")
    power(rc.Parameters(**RATES, efficacies={"tq_5": 0.2}), "tq_5", drug="DP")
    power(CURING, "pq_7_14d", drug="DP")
    power(CURING, "tq_5", drug="chloroquine")
    seed(rc.model, 0)(COUNTS.assign(drug="DP"))
    assert not recwarn


@pytest.mark.slow
def test_a_fit_knows_its_mechanism_and_its_blood_stage_drug():
    truth = rc.Parameters(**RATES, efficacies={"tq_5": 0.6})
    trials = (rc.simulate(truth, ARMS.assign(enrolled=200, drug=drug)) for drug in ("CQ", "DP"))
    with_chloroquine, with_dp = (rc.fit(each, joint=True) for each in trials)
    power(with_dp, "tq_5", drug="DP")
    with pytest.warns(vx.ResultWarning, match="established only with chloroquine"):
        power(with_chloroquine, "tq_5", drug="DP")
    with pytest.raises(vx.InputError, match="is from a leaky fit"):
        power(with_chloroquine, fitted("leaky"))
