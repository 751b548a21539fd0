"""Checks of the fit to routine cases that take minutes: python -m validation.surveillance [STUDY ...]

calibration  simulation-based calibration (Talts et al. 2018) on series from the priors
step         R_c on series from the nonlinear equations, with a step in transmission
community    the share of relapses, on series from the community model
forecasts    projections of cuts of real series against what followed, and their fits' warnings; needs VIVAX_DATA
late         how often late reports are named, in simulated series and in cuts of real ones; needs VIVAX_DATA
"""

import functools
import itertools
import os
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import vivax_jax as vx
from tests.surveillance import plain
from validation.calibration import KEPT_DRAWS, calibration, uniform_ranks
from validation.verdict import at_least, at_most, often_enough, parser_for, run_studies
from vivax_jax.observations.surveys import surveys_of
from vivax_jax.surveillance.assumptions import Assumptions
from vivax_jax.surveillance.fit import _target
from vivax_jax.surveillance.late_reports import find_shortfall, foretold
from vivax_jax.surveillance.layout import lay_out
from vivax_jax.surveillance.projection import projected_draws

sv, PEOPLE = vx.surveillance, 20_000
SHARE_PRIORS = {"treated": (6, 14), "radical_cure": (8, 12), "reported": (10, 10)}
ILLUSTRATIVE = {"treated": 0.3, "radical_cure": 0.4, "reported": 0.3}
# The years that a cut holds, and the months between its end and the next one's, which so falls in another season
CUTS = {"El Oro": [(4, 14), (8, 29)], "French Guiana": [(2, 7), (4, 5)], "Korea": [(4, 16)]}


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


def calibrate(series):
    """Series are kept by their counts alone, which leaves the ranks uniform."""
    for imports in (False, True):
        random, kept = np.random.default_rng([0, imports]), []
        while len(kept) < (series or 200):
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
        table = calibration(batch, pd.DataFrame(truths).rename(index=str))
        print(table.round(3).to_string())
        yield uniform_ranks("with imported cases" if imports else "without imported cases", table)
        causes = (
            "fits this series badly",
            "imported cases badly",
            "contradict the survey",
            "diverged",
            "disagree",
            "worth only",
            "under 10",
            "no immunity",
            "prior's 95% range",
            "late reports",
        )
        print(
            {cause: int(fits["message"].str.contains(cause).sum()) for cause in causes},
            "most divergences:",
            fits["divergences"].max(),
        )


def step(series):
    """R_c falls from 1.05 to 0.7 on 1 January 2018, with about 100 cases a month before.

    The smooth trend blurs the step into the years on either side, so their intervals are not judged.
    """
    series = series or 50
    episodes = plain.epidemic(lambda date: 1.05 if date.year < 2018 else 0.7, plain.months(6))
    tables = [
        plain.counted(episodes, PEOPLE, seed).drop(columns="imported").assign(place=seed) for seed in range(series)
    ]
    for name, options in {"known rates": plain.KNOWN, "default priors": plain.ASSUMED}.items():
        rows = sv.fit(sv.read_cases(pd.concat(tables)), **options).summary().filter(like="r_c[", axis=0)
        truth = np.where(rows.index.get_level_values("quantity") < "r_c[2018]", 1.05, 0.7)
        rows = rows.assign(covered=(rows["lower"] < truth) & (truth < rows["upper"]))
        print(f"\n{name}\n", rows.groupby("quantity")[["median", "lower", "upper", "covered"]].mean().round(3))
        held = rows.groupby("quantity")["covered"].sum().drop(["r_c[2017]", "r_c[2018]"])
        yield often_enough(f"{name}, a year's 95% intervals that hold the truth", held, series, 0.95)
        errors = (rows["median"] - truth).groupby("quantity")
        beyond_noise = (errors.mean().abs() - 3 * errors.sem()).clip(lower=0)
        yield at_most(f"{name}, bias of a year's R_c beyond noise", beyond_noise, 0.1)


def community(**_):
    """Treated episodes are counted, and nobody has radical cure.

    The fit is told the share of all infections that are treated, or else the share that gives the true prevalence.
    The model is too simple for these data. So only the fits that know the prevalence are judged, and loosely.
    """
    cm, rows, people, errors = vx.community, {}, 50_000, []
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
            relapses = summary.filter(like="relapse_share", axis=0).mean()
            row[name] = "{:.2f} ({:.2f} to {:.2f})".format(*relapses)
            if name != "all":
                errors.append(abs(relapses["median"] - row["true, of cases"]))
            row[f"{name}: prevalence"] = summary.filter(like="prevalence", axis=0)["median"].mean()
        rows[eir] = row
    print(pd.DataFrame.from_dict(rows, "index").round(3).T.to_string())
    yield at_most("error in the share of relapses, given a survey", errors, 0.15)


def real_series():
    """Each series' source, its table and its periods in a year. Korea's population at risk is not known."""
    folder = Path(os.environ["VIVAX_DATA"])
    cantons = pd.read_csv(folder / "el_oro" / "cases.csv").drop(columns="houses_irs").dropna(subset="cases")
    for _, table in cantons.groupby("place"):
        yield "El Oro", table.drop(columns="place"), 12
    yield "French Guiana", pd.read_csv(folder / "french_guiana" / "cases.csv").assign(population=10_000), 12
    korea = pd.read_csv(folder / "korea" / "malaria_kdca.csv").rename(columns={"N": "cases"})
    yield "Korea", korea.assign(population=51_000_000), 52


def by_month(cases, per_year):
    """Weeks are shared among twelfths of a year, as in a projection."""
    if per_year == 12:
        return cases
    edges = np.arange(0, 7 * len(cases), 365.25 / 12)
    return np.diff(np.interp(edges, 7 * np.arange(len(cases) + 1), np.r_[0, cases.cumsum()])).round()


def fitted_cuts():
    """Each cut with at least 50 cases: its source, its fit, and the monthly counts before and after its end."""
    for source, table, per_year in real_series():
        cases = table["cases"].to_numpy()
        for years, months_apart in CUTS[source]:
            for end in range(years * per_year, len(table) - per_year + 1, months_apart * per_year // 12):
                start, after = end - years * per_year, by_month(cases[end:], per_year)
                if cases[start:end].sum() < 50 or len(after) < 12:
                    continue
                posterior = sv.fit(sv.read_cases(table[start:end], refuse_cumulative=False), **ILLUSTRATIVE)
                yield source, posterior, by_month(cases[start:end][::-1], per_year)[::-1], after


def scores(draws, seen):
    """The CRPS of ln(1 + cases), and how often the randomised probability integral transform is in the middle 95%.

    Plain coverage would flatter, since an interval from 0 to 0 holds every month of a year without cases.
    """
    logs, seen, count = np.sort(np.log1p(draws)), np.asarray(seen)[..., None], draws.shape[-1]
    crps = np.abs(logs - np.log1p(seen)).mean(axis=-1) - logs @ (2 * np.arange(count) - count + 1) / count**2
    below, up_to = (draws < seen).mean(axis=-1), (draws <= seen).mean(axis=-1) + 1e-9
    covered = (np.clip(up_to, 0.025, 0.975) - np.clip(below, 0.025, 0.975)) / (up_to - below)
    return {"CRPS": crps.mean(), "held": covered.mean()}


def judged(counts, before, after):
    """`counts` are sixty months by draws."""
    totals, row = counts.reshape(5, 12, -1).sum(axis=1), {}
    spans = {"months": (counts[:12], after[:12]), "year 1": (totals[0], after[:12].sum())}
    if len(after) >= 60:
        spans["year 5"] = totals[4], after[48:60].sum()
    for span, pair in spans.items():
        row |= {f"{span}: {name}": value for name, value in scores(*pair).items()}
    for name, guess in {"error": np.median(counts[:12], axis=1), "error of last year's": before[-12:]}.items():
        row[name] = np.abs(np.log1p(guess) - np.log1p(after[:12])).mean()
    return row | {"upper over worst": np.quantile(totals, 0.975, axis=1).max() / np.convolve(before, np.ones(12)).max()}


def print_scores(rows):
    table = pd.DataFrame(rows)
    for groups in (table.groupby(["source", "method"]), table.drop(columns="source").groupby("method")):
        counts = {"cuts": groups.size(), "cuts of 5 years": groups["year 5: CRPS"].count()}
        uppers = groups["upper over worst"].agg(["median", "max"]).add_prefix("upper over worst: ")
        means = groups.mean().drop(columns="upper over worst")
        print(means.assign(**counts).join(uppers).round(3).T.to_string(), end="\n\n")


def forecasts(**_):
    """The cuts overlap, so their scores have no simple error. The projection must beat both of its plainer rivals."""
    rows, warned = [], []
    for source, posterior, before, after in fitted_cuts():
        for method, drift in {"drift": True, "no drift": False}.items():
            counts = projected_draws(posterior, 5, None, None, drift, 0).outcomes["current"]["predicted_cases"]
            rows.append({"source": source, "method": method} | judged(counts, before, after))
        warned.append((source, any("prior's 95% range" in each for each in posterior.diagnostics()["warnings"])))
    print_scores(rows)
    print(pd.DataFrame(warned, columns=["source", "left a prior"]).groupby("source").agg(["sum", "count"]))
    means = pd.DataFrame(rows).drop(columns="source").groupby("method").mean()
    drift, scores_of = means.loc["drift"], means.filter(like="CRPS")
    yield at_most("error over that of repeating the last year", drift["error"] / drift["error of last year's"], 1)
    yield at_most("CRPS with drift over that without", scores_of.loc["drift"] / scores_of.loc["no drift"], 1)
    yield at_least("share held by the 95% intervals", drift.filter(like="held"), 0.75)


def late(**_):
    """The check alone, which needs no sampling, on four years of counts as they are and with reports held back.

    Real series have sudden falls of their own, so only the simulated ones are judged. At most 5% may raise a false
    alarm, and late reports must be named in 80% of those with 100 cases a month or more.
    """
    random, tables = np.random.default_rng(1), {}
    for unit, per_year, dates in (
        ("months", 12, plain.months(5)),
        ("weeks", 52, pd.date_range("2015-01-05", periods=261, freq="7D")),
    ):
        shape = plain.epidemic(lambda date: 1.03, dates).iloc[:, :3].sum(axis=1)
        for monthly_cases, noise in itertools.product((10, 100, 1000), (0.05, 0.2)):
            for start in random.integers(per_year, size=25):
                mean = shape.iloc[start : start + 4 * per_year] / shape.mean() * monthly_cases * 12 / per_year
                cases = random.poisson(mean * random.gamma(noise**-2, noise**2, len(mean)))
                table = pd.DataFrame({"date": mean.index, "cases": cases, "population": 500_000})
                tables.setdefault((f"simulated {unit}, {monthly_cases} cases a month", per_year), []).append(table)
    for source, table, per_year in real_series():
        step = {"El Oro": 7, "French Guiana": 1, "Korea": 23}[source]
        cuts = (table[end - 4 * per_year : end] for end in range(4 * per_year, len(table) + 1, step))
        tables.setdefault((source, per_year), []).extend(cut for cut in cuts if cut["cases"].sum() >= 50)
    unstated = dict.fromkeys(("imported_share", "relapse_rate", "carriage_days", "infection_days"))
    assumptions = Assumptions.of(ILLUSTRATIVE | unstated, 0, np.inf, None)

    def target_of(series):
        return _target(*lay_out(series, assumptions, surveys_of(None, series)), assumptions)

    def is_named(table, completeness):
        shares = np.r_[np.ones(len(table) - len(completeness)), completeness]
        table = table.assign(cases=random.binomial(table["cases"].astype(int), shares))
        series = sv.read_cases(table, refuse_cumulative=False)
        return find_shortfall(series, functools.partial(foretold, series, target_of)) is not None

    for (name, per_year), cuts in tables.items():
        held_back = [0.85, 0.65, 0.4] if per_year == 12 else np.linspace(0.95, 0.3, 13)
        as_counted, when_late = (sum(is_named(cut, shares) for cut in cuts) for shares in ([], held_back))
        print(f"{name}: of {len(cuts)} series, {as_counted} warned as counted, and {when_late} with late reports")
        if name.startswith("simulated"):
            yield often_enough(f"{name}, sound series passed", len(cuts) - as_counted, len(cuts), 0.95)
            if ", 10 cases" not in name:
                yield often_enough(f"{name}, late reports named", when_late, len(cuts), 0.8)


if __name__ == "__main__":
    studies = {"calibration": calibrate, "step": step, "community": community, "forecasts": forecasts, "late": late}
    parser = parser_for(__doc__)
    parser.add_argument("--series", type=int, help="default: 200 of each kind for calibration, and 50 for step")
    warnings.simplefilter("ignore", vx.ResultWarning)
    run_studies(parser, studies)
