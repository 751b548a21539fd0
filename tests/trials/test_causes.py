"""Relapse or new infection, from timing and from genetics, under both models."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import vivax_jax as vx

rc, wo = vx.radical_cure, vx.washout
PVRM = rc.Parameters(5 / 365, 1.5 / 365, {"pq": 0.7})
WASHOUT = wo.Parameters(3.3, 0.3, 0.004, 0.02, relapse_log_sd=1.5, relapse_decay=0.012)
ONE = pd.DataFrame(
    {"id": "a", "site": "A", "arm": "CQ+PQ", "episode": [1, 2, 3], "time": [60, 40, 50], "event": [1, 1, 0]}
)


def pvrm_trial(patients, seed, truth=PVRM):
    return rc.simulate(
        truth, pd.DataFrame({"study": "A", "regimen": ["none", "pq"], "enrolled": patients, "day": 365}), seed=seed
    )


def genotyped(trial, seed, share=1.0):
    """A marker that is Normal(±1.2, 1) by cause, and its posterior under a flat prior."""
    generator = np.random.default_rng(seed)
    events = trial[(trial["event"] == 1) & (generator.random(len(trial)) < share)]
    marker = generator.normal(np.where(events["cause"] == "relapse", 1.2, -1.2))
    relapse = 1 / (1 + np.exp(-2.4 * marker))
    return events[["id", "episode"]].assign(C=0.1, L=0.9 * relapse, I=0.9 * (1 - relapse))


def assert_calibrated(found, trial):
    """In each tenth of the recurrences, ranked by probability, the relapses are as many as expected."""
    joined = found.merge(trial.astype({"id": str})[["id", "episode", "cause"]], validate="1:1")
    assert len(joined) == trial["event"].sum()
    chance, relapsed = joined["relapse_probability"], joined["cause"] == "relapse"
    tenths = pd.qcut(chance.rank(method="first"), 10)
    excess, variance = (
        each.groupby(tenths, observed=True).sum() for each in (relapsed - chance, chance * (1 - chance))
    )
    assert (excess.abs() <= 4 * np.sqrt(variance)).all()
    return ((relapsed - chance) ** 2).mean()


@pytest.mark.parametrize("mechanism", ["all_or_nothing", "leaky"])
def test_the_pvrm_is_calibrated_against_simulated_causes(mechanism):
    truth = rc.Parameters(5 / 365, 1.5 / 365, {"pq": 0.7}, mechanism=mechanism)
    trials = rc.read_trials(trial := pvrm_trial(10_000, 0, truth))
    by_timing = rc.relapse_probabilities(truth, trials)
    with_genes = rc.relapse_probabilities(truth, trials, genetics=genotyped(trial, 1, 0.8))
    assert assert_calibrated(with_genes, trial) < 0.7 * assert_calibrated(by_timing, trial)
    assert with_genes["timing_probability"].to_numpy() == pytest.approx(by_timing["relapse_probability"])
    assert vx.trials.pv3rs_prior(with_genes)["L"].to_numpy() == pytest.approx(by_timing["relapse_probability"])


def test_the_washout_models_are_calibrated_against_simulated_causes():
    arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": [5000, 500]})
    recurrences = wo.read_recurrences(trial := wo.simulate(WASHOUT, arms, seed=0))
    by_timing = wo.relapse_probabilities(WASHOUT, recurrences)
    with_genes = wo.relapse_probabilities(
        WASHOUT, recurrences, genetics=genotyped(trial.query("radical_cure == 0"), 1, 0.8)
    )
    assert assert_calibrated(with_genes, trial) < 0.7 * assert_calibrated(by_timing, trial)
    with pytest.warns(vx.ResultWarning, match="exactly 0 or 1"):
        prior = vx.trials.pv3rs_prior(by_timing, recrudescence=0.01)
    assert prior[["C", "L", "I"]].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-12)
    with pytest.warns(vx.ResultWarning, match="after radical cure favour relapse"):
        wo.relapse_probabilities(WASHOUT, recurrences, genetics=by_timing[["id", "episode"]].assign(L=1, I=0))
    assert len(vx.trials.plot_relapse_probabilities(with_genes).axes) == 2


def test_the_pvrm_matches_quadrature_and_its_gradient_finite_differences():
    relapse, infection, loss, carriers = 5 / 365, 1.5 / 365, 1 / 383, (1 - 0.7 * 0.95) * np.exp(-28 / 383)
    relapsed = integrate.quad(lambda x: relapse * carriers * np.exp(-(relapse + loss + infection) * x), 31, 32)[0]
    recurred = np.exp(rc.log_likelihood(PVRM, ONE).item())
    assert rc.relapse_probabilities(PVRM, ONE)["relapse_probability"].item() == pytest.approx(
        relapsed / recurred, rel=1e-10
    )
    genetics, trials = pd.DataFrame({"id": ["a"], "episode": 1, "C": 0.2, "L": 0.6, "I": 0.2}), rc.read_trials(ONE)

    def value(rate):
        return rc.log_likelihood(rc.Parameters(relapse, rate, {"pq": 0.7}), trials, genetics=genetics)[0]

    assert np.exp(value(infection)) == pytest.approx(1.5 * relapsed + 0.5 * (recurred - relapsed), rel=1e-10)
    assert float(jax.grad(value)(infection)) == pytest.approx(
        float(value(infection + 1e-8) - value(infection - 1e-8)) / 2e-8, rel=1e-6
    )


@pytest.mark.parametrize(("options", "opens"), [({}, [59, 39]), ({"visits": [14, 28, 60]}, [28, 28])])
def test_a_washout_history_matches_an_ode(options, opens):
    law, rates = stats.lognorm(0.3, scale=np.exp(3.3)), 0.02 * np.exp(1.5 * stats.norm.ppf((np.arange(10) + 0.5) / 10))

    def slopes(day, state):
        relapses, infections = rates * np.exp(-0.012 * day) * state[:10], 0.004 * state[:10]
        return np.r_[law.pdf(day) - relapses - infections, relapses, infections]

    solved = integrate.solve_ivp(slopes, (0, 60), np.zeros(30), "DOP853", dense_output=True, rtol=1e-11, atol=1e-14).sol
    parts = np.array(
        [(solved(end) - solved(start)).reshape(3, 10)[1:] for start, end in zip(opens, (60, 40), strict=True)]
    )
    parts[1] *= [[4], [1]]
    groups = parts.sum(axis=1).prod(axis=0) * (law.sf(50) + solved(50)[:10])
    genetics = pd.DataFrame({"id": ["a"], "episode": 2, "L": 0.8, "I": 0.2})
    found = wo.relapse_probabilities(WASHOUT, wo.read_recurrences(ONE.assign(arm="CQ")), genetics=genetics, **options)
    expected = parts[:, 0] / parts.sum(axis=1) @ groups / groups.sum()
    assert found["relapse_probability"].to_numpy() == pytest.approx(expected, abs=1e-6)
    assert set(found["genetic_prior"]) == {"flat (assumed)"}


def test_a_posterior_gives_the_mean_over_its_draws():
    trial = pvrm_trial(300, 0)
    posterior = rc.fit(rc.read_trials(trial, prophylaxis_days={"CQ": 35}), joint=True)
    with pytest.warns(vx.ResultWarning, match="fell during prophylaxis"):
        found = rc.relapse_probabilities(posterior, trial, draws=2)
    ends = [posterior.tree["posterior"].isel(chain=at, draw=at).to_dataset().squeeze() for at in (0, -1)]
    kept = rc.read_trials(trial.query("time > 35"), prophylaxis_days={"CQ": 35})
    sets = [
        rc.Parameters(
            end["relapse_rate_per_year"].item() / 365,
            end["infection_rate_per_year"].item() / 365,
            {"pq": end["efficacy"].item()},
        )
        for end in ends
    ]
    expected = np.mean([rc.relapse_probabilities(each, kept)["relapse_probability"] for each in sets], axis=0)
    assert found["relapse_probability"].to_numpy() == pytest.approx(expected)
    assert (found["lower"] < found["upper"]).all()


@pytest.mark.slow
def test_a_washout_posterior_gives_each_site_and_drug_its_own_draws():
    truth = wo.Parameters({"AS": 2.9, "CQ": 3.5}, 0.3, {"X": 0.001, "Y": 0.006}, {"X": 0.03, "Y": 0.01})
    arms = pd.DataFrame(
        {"site": list("XXYY"), "drug": ["AS", "CQ", "CQ", "CQ"], "radical_cure": [0, 1] * 2, "patients": 300}
    )
    recurrences = wo.read_recurrences(wo.simulate(truth, arms, seed=0))
    posterior = wo.fit(recurrences, model=1, relapse_by_site=True)
    found, draws = wo.relapse_probabilities(posterior, recurrences, draws=10**6), posterior.tree["posterior"]
    for site in "XY":
        relapse = draws["relapse_rate"].sel(relapse_site=site).to_numpy()
        shares = relapse / (relapse + draws["infection_rate"].sel(site=site).to_numpy())
        own = found.query(f"site == '{site}' and radical_cure == 0")
        assert own["relapse_probability"].to_numpy() == pytest.approx(shares.mean())
        assert own["lower"].to_numpy() == pytest.approx(np.quantile(shares, 0.025))
    risks = vx.trials.power(posterior, ["none", "tq_5"], patients=20, site="Y", drug="CQ").summary()["risk_control"]
    assert risks.item() == pytest.approx(
        1 - wo.recurrence_free(wo.fitted_parameters(posterior), 180, site="Y", drug="CQ").mean().item(), abs=0.002
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
def test_genetics_narrow_the_efficacy_without_biasing_it():
    found = []
    for seed in range(40):
        trial = pvrm_trial(250, seed)
        fits = (rc.fit(trial, genetics=each, draws=500) for each in (None, genotyped(trial, 1000 + seed)))
        found.append([each.summary().loc["efficacy[pq]", ["median", "lower", "upper"]] for each in fits])
    median, lower, upper = np.array(found).T
    widths = (upper - lower).mean(axis=1)
    assert widths[1] < 0.85 * widths[0]
    assert abs(median[1].mean() - 0.7) < 3 * median[1].std(ddof=1) / np.sqrt(40)
    assert ((lower[1] < 0.7) & (upper[1] > 0.7)).sum() >= stats.binom.ppf(0.002, 40, 0.95)


def test_results_under_our_prior_are_divided_by_it():
    trial = pvrm_trial(30, 0)
    flat, prior = genotyped(trial, 1), vx.trials.pv3rs_prior(rc.relapse_probabilities(PVRM, trial))
    products = flat[["L", "I"]].to_numpy() * prior[["L", "I"]].to_numpy()
    theirs = flat.assign(C=0, **dict(zip("LI", products.T / products.sum(axis=1), strict=True)))
    with pytest.warns(vx.ResultWarning, match="timing will count twice"):
        rc.relapse_probabilities(PVRM, trial, genetics=theirs)
    stated = theirs.assign(prior_L=prior["L"].to_numpy(), prior_I=prior["I"].to_numpy())
    for words, genetics in {"flat (assumed)": flat, "prior_L and prior_I": stated}.items():
        found = rc.relapse_probabilities(PVRM, trial, genetics=genetics)
        assert found["relapse_probability"].to_numpy() == pytest.approx(theirs["L"].to_numpy())
        assert set(found["genetic_prior"]) == {words}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": ["a", "z"]}, "row 2, column 'id': 'z' is not a patient"),
        ({"episode": [1, 3]}, "row 2, column 'episode'.*no recurrence numbered '3'"),
        ({"episode": [0, 1]}, "row 1.*enrolment episode has no row"),
        ({"episode": 1}, "row 2.*twice"),
        ({"L": 60}, "not a probability"),
        ({"L": 0.3}, "do not add up to 1"),
        ({"C": 1, "L": 0, "I": 0}, "both 0"),
        ({"prior_L": 0, "prior_I": 1}, "a prior of 0"),
        ({"prior_L": 0.5}, "no column 'prior_i'"),
    ],
)
def test_bad_genetics_are_refused_by_every_function(changes, message):
    genetics = pd.DataFrame({"id": "a", "episode": [1, 2], "C": 0.2, "L": 0.6, "I": 0.2}).assign(**changes)
    with pytest.raises(vx.InputError, match=message):
        rc.fit(ONE, genetics=genetics)
    with pytest.raises(vx.InputError, match=message):
        wo.relapse_probabilities(WASHOUT, wo.read_recurrences(ONE), genetics=genetics)


def test_what_cannot_be_classified_is_refused():
    with pytest.raises(vx.InputError, match="Counts by arm cannot be classified"):
        rc.relapse_probabilities(rc.Parameters(0.01, 0.001), rc.published_arms())
    with pytest.raises(vx.InputError, match="Recurrence 1 of patient 'a' is impossible"):
        wo.relapse_probabilities(wo.Parameters(3.3, 0.3, 0, 0.02), wo.read_recurrences(ONE))
