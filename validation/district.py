"""Checks of the district fit that take minutes: python -m validation.district [STUDY ...]

calibration  simulation-based calibration (Talts et al. 2018) on series from the priors
nuts         the emulator's corrected draws against plain NUTS on the mean field itself
individual   the truth recovered from counts that the individual engine made
real         every canton of El Oro in full, and French Guiana with its surveys; needs VIVAX_DATA
forecasts    forecasts of cuts of the real series against what followed, beside simple rules; needs VIVAX_DATA
huaquillas   the fits to 2003-08 and 2007-10, carried on in both engines; needs VIVAX_DATA
dates        the optimiser's dates against a monthly grid of schedules; needs VIVAX_DATA
"""

import itertools
import os
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpyro import handlers
from scipy import stats

import vivax_jax as vx
from validation.verdict import at_least, at_most, often_enough, parser_for, run_studies, within_noise
from vivax_jax.district import assumed, model
from vivax_jax.district.frame import frame_of, start_date_at
from vivax_jax.district.past import District, run_past
from vivax_jax.district.problem import problem_of
from vivax_jax.inference.diagnostics import convergence
from vivax_jax.inference.draws import spaced_indices
from vivax_jax.inference.posterior import summarised_draws
from vivax_jax.observations.likelihoods import noisy_counts
from vivax_jax.observations.surveys import surveys_of

cm, dt, sv = vx.community, vx.district, vx.surveillance
PEOPLE, PRIMAQUINE = 40_000, "pq_3.5_14d"
SHARES = {"treatment_coverage": (0.6, 0.8), "reported_fraction": (0.5, 0.9)}
EL_ORO = SHARES | {"setting": cm.Setting(current_regimen=PRIMAQUINE), "imported_share": 0.05}
FRENCH_GUIANA = {"treatment_coverage": (0.3, 0.8), "reported_fraction": (0.05, 0.7), "imported_share": 0.05}
warnings.simplefilter("ignore", vx.ResultWarning)


def series_of(cases, people=PEOPLE):
    dates = pd.period_range("2021-01", periods=len(cases), freq="M").astype(str)
    return sv.read_cases(pd.DataFrame({"date": dates, "cases": cases}), population=people, refuse_cumulative=False)


def data(name):
    return Path(os.environ["VIVAX_DATA"], name)


def el_oro(place=None, first=1990, last=2018, fewest_cases=0):
    table = pd.read_csv(data("el_oro/cases.csv")).drop(columns="houses_irs")
    table = table[table["date"].between(f"{first}", f"{last}-12")]
    table = table[table.groupby("place")["cases"].transform("sum") >= fewest_cases]
    return sv.read_cases(table if place is None else table[table["place"] == place])


def from_the_priors(setting, months):
    """Yield truths and their counts. Choosing among them by the counts alone leaves the ranks uniform."""
    template = series_of(np.full(months, 20))
    frame, years = frame_of(template._rows, surveys_of(None, template, in_full=True), 0)
    present = assumed.at_present(setting, None, start_date_at(int(template._rows["end"].iloc[-1])), PEOPLE, 0, ())
    values, efficacies = assumed.assumed_values(SHARES, setting, False), assumed.trial_efficacies(None, present, 0)[0]
    problem = problem_of(District.of(present, frame, [], (), 1), values, efficacies, None, 0, is_yearly=False)[0]

    @jax.jit
    def one(key):
        sites = handlers.seed(model.prior, key)(problem)
        return sites, run_past(model.draw_at(sites, problem)[0], problem.runs)[:2]

    for number in range(100_000):
        sites, (observed, yearly) = jax.device_get(one(jax.random.key(number)))
        expected, noise = observed.cases * frame.counts.person_days, np.abs(sites["signed_overdispersion"])
        cases = noisy_counts(expected[None], noise[None], np.random.default_rng(number))[0]
        if 20 <= cases.sum() <= 3000:
            names = ("r_c", "pcr_prevalence", "relapse_share", "reported_cases")
            truth = {f"{name}[{years[-1]}]": yearly[name][-1] for name in names}
            truth |= {name: sites[name] for name in (*SHARES, *assumed.BIOLOGY, "trend_sd")}
            yield truth | {"overdispersion": noise}, cases


def calibration(data_sets):
    setting, ranks = cm.Setting(current_regimen=PRIMAQUINE, imported_per_1000_per_year=0.02), []
    for seed, (truth, cases) in zip(range(data_sets), from_the_priors(setting, 36), strict=False):
        draws = summarised_draws(dt.fit(series_of(cases), setting=setting, **SHARES, draws=50, seed=seed))
        ranks.append({name: np.sum(draws[name].ravel()[spaced_indices(200, 39)] < truth[name]) for name in truth})
    counts = pd.DataFrame({name: np.bincount(each // 8, minlength=5) for name, each in pd.DataFrame(ranks).items()}).T
    held = pd.DataFrame(ranks).isin(range(2, 38)).sum()
    print(counts.assign(p_uniform=stats.chisquare(counts, axis=1).pvalue, within_90=held / data_sets).round(3))
    return [
        at_least("lowest p-value of uniform ranks", stats.chisquare(counts, axis=1).pvalue, 0.01 / len(counts)),
        often_enough("truths within their 90% intervals", held, data_sets, 0.9),
    ]


def nuts(**_):
    """At an incidence high enough for immunity to bend the emulator, with a survey."""
    months, random = np.arange(24), np.random.default_rng(0)
    series = series_of(random.poisson(60 * np.exp(0.5 * np.sin(np.pi * months / 6) - months / 40)), 5000)
    survey = pd.DataFrame({"date": ["2022-06"], "tested": 600, "positive": 20})
    options = EL_ORO | {"surveys": survey}
    fits = dt.fit(series, **options), dt.fit(series, **options, sampler="nuts", chains=2, draws=250, warmup=60)
    rows = {}
    for (name, ours), plain in zip(summarised_draws(fits[0]).items(), summarised_draws(fits[1]).values(), strict=True):
        # On the scale of ranks, where both the mean and the spread have known errors
        ranks = np.split(stats.rankdata(np.append(ours, plain)) / (ours.size + plain.size), [ours.size])
        ranks = [each.reshape(own.shape) for each, own in zip(ranks, (ours, plain), strict=True)]
        rows[name] = {"emulator": np.median(ours), "nuts": np.median(plain)}
        for label, pair in (("z of mean", ranks), ("z of spread", [np.abs(each - 0.5) for each in ranks])):
            error = np.sqrt(sum(each.var() / convergence(each)[0] for each in pair))
            rows[name][label] = (pair[0].mean() - pair[1].mean()) / error
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.to_string(float_format="{:.3g}".format))
    return [within_noise(label, table[label]) for label in ("z of mean", "z of spread")]


def individual(**_):
    """Five years of a seasonal place, whose transmission falls by a change that the fit is not told of."""
    rows, known = (
        [],
        {"relapse_interval": 41, "brood_lifetime": 383, "treatment_coverage": 0.7, "reported_fraction": 0.6},
    )
    for eir in (0.05, 0.5):
        place = {"current_regimen": PRIMAQUINE, "imported_per_1000_per_year": 1.0}
        setting = cm.Setting(
            **place, population=PEOPLE, target_eir=eir, treatment_coverage=0.7, start_date="2021-01-01"
        )
        fall = cm.Policy("fall", interventions=[cm.Change(days=[730], transmission=0.7)])
        result = cm.simulate(setting, [fall], years=5, replicates=3, comparator="fall", burn_in_years=30)
        for replicate, days in result.daily().query("day >= 0").groupby("replicate"):
            treated = days.groupby(days["date"].dt.to_period("M"))["treated_episodes"].sum().round().astype(int)
            cases = np.random.default_rng(replicate).binomial(treated, known["reported_fraction"])
            found = dt.by_year(dt.fit(series_of(cases), setting=cm.Setting(**place), **known, draws=100))
            truth = result.yearly().query("replicate == @replicate and year > 0")
            truth = truth.assign(
                relapse_share=truth["treated_relapses"] / truth["treated_episodes"],
                clinical_cases=PEOPLE * truth["clinical_incidence"],
            )
            for name in ("eir", "pcr_prevalence", "relapse_share", "clinical_cases"):
                values, limits = truth[name].to_numpy(), (found[f"{name}_{end}"] for end in ("lower", "upper"))
                held = (values >= next(limits)) & (values <= next(limits))
                rows += [
                    {"EIR": eir, "quantity": name, "ratio": each, "held": own}
                    for each, own in zip(found[name] / values, held, strict=True)
                ]
    table = (
        pd.DataFrame(rows)
        .groupby(["EIR", "quantity"])
        .agg(ratio=("ratio", "median"), least=("ratio", "min"), most=("ratio", "max"), held=("held", "mean"))
    )
    print(table.round(2))
    # The engines agree to 7%, and a community of this size strays from its own expectation by about as much.
    return [at_most("largest error of a median ratio to the truth", np.abs(table["ratio"] - 1), 0.15)]


def real(**_):
    fits = dt.fit(el_oro(), **EL_ORO)
    series = sv.read_cases(data("french_guiana/cases.csv"), population=10_000)
    found = dict(fits) | {"French Guiana": dt.fit(series, surveys=data("french_guiana/surveys.csv"), **FRENCH_GUIANA)}
    names = ["highest_r_hat", "lowest_ess", "divergences", "acceptance", "evaluations"]
    table = pd.DataFrame([each.diagnostics() for each in found.values()], list(found))
    print(table[names].round(3), dt.by_year(found["French Guiana"]).filter(regex="[^r]$|eir$").round(3), sep="\n")
    print(*(f"{place}: {doubt}" for place, doubts in table["warnings"].items() for doubt in doubts), sep="\n")
    return [
        at_least("places with a fit", len(found), 12),
        at_most("highest R-hat", table["highest_r_hat"], 1.01),
        at_least("lowest effective sample size", table["lowest_ess"], 400),
    ]


def forecasts(**_):
    """The cuts are 19 months apart, and so fall in every season. After 2010 nearly every count is 0."""
    guiana = sv.read_cases(data("french_guiana/cases.csv"), population=10_000)
    found = [
        dt.backtest(el_oro(last=2010, fewest_cases=100), every_months=19, cuts=20, **EL_ORO),
        dt.backtest(guiana, every_months=4, **FRENCH_GUIANA),
    ]
    cuts = pd.concat(each.table("cuts") for each in found)
    counts = pd.concat(each.table("forecasts") for each in found).xs("model", level="rule")
    has_cases = (counts["cases"] > 0).groupby(["place", "cut"]).transform("mean") >= 0.5
    scores = cuts.assign(relative_error=np.log(cuts["relative_error"])).groupby("rule", sort=False).mean()
    scores["relative_error"] = np.exp(scores["relative_error"])
    coverage = counts.loc[has_cases, "coverage_80"].mean()
    print(
        scores.round(3), f"{len(cuts) // len(scores)} cuts, {has_cases.sum() // 12} of them mostly with cases", sep="\n"
    )
    errors = scores["relative_error"]
    return [
        at_most("the model's relative error", errors["model"], errors.drop("model").min()),
        at_least("coverage of 80% intervals", coverage, 0.72),
        at_most("coverage of 80% intervals", coverage, 0.88),
    ]


def huaquillas(**_):
    """It had 719 cases in 2008 and 327 in 2009, and 4, 1, 1, 1 and 0 from 2011 on."""
    fit, found = dt.fit(el_oro("Huaquillas", 2003, 2008), **EL_ORO), []
    for method in ("mean_field", "individual"):
        summary = dt.compare(fit, ["tq_5"], years=2, method=method).summary()
        print(method, summary.filter(regex="reported_cases.2|share_averted", axis=0).round(2), sep="\n")
        found.append(summary.loc["current", "reported_cases[2009]"])
    later = dt.compare(dt.fit(el_oro("Huaquillas", 2007, 2010), **EL_ORO), [], method="individual", draws=200)
    print(later.summary().filter(regex="reported_cases.2|no_", axis=0).round(2))
    as_few = (later.draws()["reported_cases"] <= 7).mean()
    print(f"The chance of at most the 7 cases that were reported in 2011-15: {as_few:.3f}")
    found = pd.DataFrame(found)
    return [
        at_most("the lower limits for 2009", found["lower"], 327),
        at_least("the upper limits for 2009", found["upper"], 719),
        at_most("the ratio of the engines' means for 2009", found["mean"].max() / found["mean"].min(), 1.2),
    ]


def dates(**_):
    """Three rounds within a year. The grid's best is picked on the very draws that judge it, which favours it."""

    def rounds(days, name="rounds"):
        return cm.Policy(name, interventions=[cm.MassTreatment(dates=days, coverage=0.8, regimen="pq_7_14d")])

    rows, run = {}, {"years": 3, "draws": 60}
    for place, last in (("Huaquillas", 2008), ("El Guabo", 2001)):
        fit = dt.fit(el_oro(place, last - 5, last), **EL_ORO)
        months = pd.date_range(f"{last + 1}-01-01", periods=12, freq="MS").strftime("%Y-%m-%d")
        best = dt.optimise(fit, rounds(months[5:8]), window=months[[0, -1]], minimum_gap=28, **run)
        grid = dt.compare(fit, [rounds(each, " ".join(each)) for each in itertools.combinations(months, 3)], **run)
        averted, means = grid.draws()["cases_averted"].groupby("policy").mean(), best.summary()["mean"]
        print(place, best, f"The grid's best is {averted.idxmax()}", best.table("flatness").round(3), sep="\n")
        rows[place] = means["cases_averted_as_given"], averted.max(), means["cases_averted"]
    print(table := pd.DataFrame(rows, ["June to August", "the grid's best", "optimised"]).T.round())
    return [
        at_least("episodes averted, as a share of the grid's best", table["optimised"] / table["the grid's best"], 0.99)
    ]


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--data-sets", type=int, default=60)
    run_studies(
        parser, {each.__name__: each for each in (calibration, nuts, individual, real, forecasts, huaquillas, dates)}
    )
