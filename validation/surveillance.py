"""Checks of the fit to routine cases that take minutes: python -m validation.surveillance STUDY

calibration  simulation-based calibration (Talts et al. 2018) on series from the priors
step         R_c on series from the nonlinear equations, with a step in transmission
community    the share of relapses, on series from the community model
forecasts    held-back years of the French Guiana series, which needs VIVAX_DATA
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import vivax_jax as vx
from tests.surveillance import plain
from validation.calibration import KEPT_DRAWS, calibration

sv, SERIES, PEOPLE = vx.surveillance, 200, 20_000
SHARE_PRIORS = {"treated": (6, 14), "radical_cure": (8, 12), "reported": (10, 10)}


def from_the_priors(random, imports):
    """Four years of months, and a survey."""
    edges = (plain.months(6, "2013-01") - pd.Timestamp("1970-01-01")).days.to_numpy()
    days, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2

    def walk(spacing, sd):
        knots = np.r_[0, random.normal(0, sd, 8).cumsum()]
        values = np.interp(middles, edges[24] + spacing * np.arange(9), knots)
        return random.normal(np.log(0.01 / 365), 3) + values - values[24:].mean()

    truth = {name: random.beta(*shapes) for name, shapes in SHARE_PRIORS.items()}
    truth |= {
        "relapse_rate": random.lognormal(np.log(1 / 72), 0.3),
        "carriage_days": random.lognormal(np.log(223), 0.3),
    }
    truth |= {"trend_sd": random.lognormal(np.log(0.4), 0.5), "overdispersion": abs(random.normal(0, 0.5))}
    angles = 2 * np.pi * middles / 365.25
    season = sum(random.normal(0, 1 / order) * wave(order * angles) for order in (1, 2) for wave in (np.cos, np.sin))
    local = np.minimum(np.exp(walk(365.25 / 2, truth["trend_sd"]) + season) / truth["reported"], 0.5)
    imported = np.minimum(np.exp(walk(365.25, 0.5)) / truth["reported"], 0.5) * imports
    rates = dict(
        zip(
            plain.RATES,
            (truth["relapse_rate"], 1 / truth["carriage_days"], 1 / 60, truth["treated"], truth["radical_cure"]),
            strict=True,
        )
    )
    force, first_year = local + imported, np.clip(edges[24] + 365.25 - edges[24:-1], 0, days[24:])
    states = plain.mean_states(np.average(force[24:], weights=first_year), force, days, rates)
    infected, relapses = states[:, :2].sum(axis=1), rates["relapse"] * states[:, 2]
    episodes, size = force * (1 - infected) + relapses, truth["overdispersion"] ** -2
    cases = random.poisson(truth["reported"] * PEOPLE * episodes * days * random.gamma(size, 1 / size, len(days)))
    table = pd.DataFrame({"date": plain.months(6, "2013-01")[:-1], "cases": cases})
    if imports:
        table["imported"] = random.binomial(cases, imported * (1 - infected) / episodes)
    for year, own in (("2015", slice(24, 36)), ("2018", slice(60, 72))):
        truth[f"r_c[{year}]"] = np.average((local / infected)[own], weights=days[own]) * plain.r_c_per_rate(**rates)
        truth[f"relapse_share[{year}]"] = np.average((relapses / episodes)[own], weights=(episodes * days)[own])
        truth[f"prevalence[{year}]"] = np.average(infected[own], weights=days[own])
    survey = {"date": "2017-06", "tested": 500, "positive": random.binomial(500, infected[53])}
    return truth, table[24:], survey


def calibrate():
    """Series are kept by their counts alone, which leaves the ranks uniform."""
    for imports in (False, True):
        random, kept = np.random.default_rng([0, imports]), []
        while len(kept) < SERIES:
            study = from_the_priors(random, imports)
            if study[1]["cases"].sum() >= 50 and study[1]["cases"].rolling(12).sum().max() <= 0.5 * PEOPLE:
                kept.append(study)
        truths, tables, surveys = zip(*kept, strict=True)
        cases = pd.concat([each.assign(place=at, population=PEOPLE) for at, each in enumerate(tables)])
        places = sv.read_cases(cases, refuse_cumulative=False).places
        priors = {name: dist.Beta(*shapes) for name, shapes in SHARE_PRIORS.items()}
        surveys = pd.DataFrame(surveys).rename_axis("place")
        batch = vx.fit_batch(sv.fit, places, keep_draws=KEPT_DRAWS, surveys=surveys, **priors)
        fits = batch.table("fits")
        print(f"\nImported cases counted: {imports}. {batch}")
        print(calibration(batch, pd.DataFrame(truths).rename(index=str)).round(3).to_string())
        causes = (
            "fits this series badly",
            "imported cases badly",
            "contradict the survey",
            "diverged",
            "disagree",
            "worth only",
            "under 10",
            "no immunity",
        )
        print(
            {cause: int(fits["message"].str.contains(cause).sum()) for cause in causes},
            "most divergences:",
            fits["divergences"].max(),
        )


def step():
    """R_c falls from 1.05 to 0.7 on 1 January 2018, with about 100 cases a month before."""
    episodes = plain.epidemic(lambda date: 1.05 if date.year < 2018 else 0.7, plain.months(6))
    tables = [plain.counted(episodes, PEOPLE, seed).drop(columns="imported").assign(place=seed) for seed in range(50)]
    for name, options in {"known rates": plain.KNOWN, "default priors": plain.ASSUMED}.items():
        rows = sv.fit(sv.read_cases(pd.concat(tables)), **options).summary().filter(like="r_c[", axis=0)
        truth = np.where(rows.index.get_level_values("quantity") < "r_c[2018]", 1.05, 0.7)
        rows = rows.assign(covered=(rows["lower"] < truth) & (truth < rows["upper"]))
        print(f"\n{name}\n", rows.groupby("quantity")[["median", "lower", "upper", "covered"]].mean().round(3))


def community():
    """Treated episodes are counted, and nobody has radical cure.

    The fit is told the share of all infections that are treated, or else the share that gives the true prevalence.
    """
    cm, rows, people = vx.community, {}, 50_000
    for eir in (0.1, 0.3, 1):
        setting = cm.Setting(target_eir=eir, population=people)
        daily = cm.simulate(setting, "none", years=6, replicates=1).daily().query("day >= 0")
        months = (pd.Timestamp("2015-01-01") + pd.to_timedelta(daily["day"] * 2192 // 2190, "D")).dt.strftime("%Y-%m")
        cases = daily["treated_episodes"].groupby(months.rename("date")).sum().rename("cases")
        series, mean = sv.read_cases(cases.reset_index(), population=people), daily.mean(numeric_only=True)
        treated, infections = mean["treated_episodes"], mean["relapses"] + mean["bite_infections"]
        surveyed = treated / (treated + people * mean["pcr_prevalence"] / 60)
        row = {"true, of cases": mean["treated_relapses"] / treated, "of infections": mean["relapses"] / infections}
        row["true prevalence"] = mean["pcr_prevalence"]
        own_rates = {"relapse_rate": 1 / 41, "carriage_days": 383}
        fits = {"all": (treated / infections, {}), "survey": (surveyed, {}), "survey, own rates": (surveyed, own_rates)}
        for name, (share, rates) in fits.items():
            summary = sv.fit(series, treated=share, radical_cure=0, reported=share, **rates).summary()
            row[name] = "{:.2f} ({:.2f} to {:.2f})".format(*summary.filter(like="relapse_share", axis=0).mean())
            row[f"{name}: prevalence"] = summary.filter(like="prevalence", axis=0)["median"].mean()
        rows[eir] = row
    print(pd.DataFrame.from_dict(rows, "index").round(3).T.to_string())


def forecasts():
    """From each origin, half a year apart, with at least two years behind it and one ahead."""
    table, rows = pd.read_csv(Path(os.environ["VIVAX_DATA"], "french_guiana", "cases.csv")), []
    for origin in range(24, 61, 6):
        posterior = sv.fit(
            sv.read_cases(table[:origin], population=10_000), treated=0.3, radical_cure=0.3, reported=0.69
        )
        seen, last_year = (table["cases"][start : start + 12].to_numpy() for start in (origin, origin - 12))
        projection = sv.project(posterior, years=1)
        median, lower, upper = projection.table("monthly").xs("current").xs("predicted_cases").to_numpy().T
        year = projection.summary().loc["current", "cases", 1]
        rows.append(
            {
                "from": table["date"][origin],
                "inside": ((lower <= seen) & (seen <= upper)).sum(),
                "error": np.abs(median - seen).mean(),
                "error of last year's": np.abs(last_year - seen).mean(),
                "counted": seen.sum(),
                **year,
            }
        )
    print((scores := pd.DataFrame(rows).set_index("from")).round(1).to_string(), scores.mean().round(2), sep="\n")


if __name__ == "__main__":
    studies = {"calibration": calibrate, "step": step, "community": community, "forecasts": forecasts}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    warnings.simplefilter("ignore", vx.ResultWarning)
    studies[parser.parse_args().study]()
