"""Fits to a district's counts, beside plain NUTS on the same model, and policies compared from one."""

import warnings

import numpy as np
import pandas as pd

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, seconds, sized

cm, dt = vx.community, vx.district
OPTIONS = {"treatment_coverage": (0.6, 0.8), "reported_fraction": (0.5, 0.9), "imported_share": 0.05}
OPTIONS |= {"setting": cm.Setting(current_regimen="pq_3.5_14d")} | sized({}, {"draws": 10, "warmup": 10})
warnings.simplefilter("ignore", vx.ResultWarning)


def series(years, seed, per_year=12):
    """About 400 cases a year, with a season, a wandering trend and overdispersion."""
    random, times = np.random.default_rng(seed), np.arange(per_year * years) / per_year
    trend = random.normal(0, 0.4 / np.sqrt(per_year), len(times)).cumsum()
    means = 400 / per_year * np.exp(0.4 * np.sin(2 * np.pi * times) + trend - trend.mean())
    dates = pd.date_range("1990-01-01", periods=len(times), freq="MS" if per_year == 12 else "7D")
    table = pd.DataFrame({"date": dates, "cases": random.poisson(means * random.gamma(12, 1 / 12, len(times)))})
    return vx.surveillance.read_cases(table, population=50_000)


def timed_fit(what, counts):
    found = []
    total = seconds(lambda: found.append(dt.fit(counts, **OPTIONS)))
    checks = found[0].diagnostics()
    note = "R-hat {highest_r_hat:.3f}, ESS {lowest_ess:.0f}, {evaluations} runs, {acceptance:.0%} kept".format(**checks)
    return Row(what, total=total, note=note), found[0]


@benchmark(cores=2)
def six_years():
    years = sized(6, 2)
    row, fit = timed_fit(f"{years} years of months, with compilation", series(years, 0))
    yield row
    if sized(False, True):
        return
    for seed in (1, 2):
        yield timed_fit("a further place", series(years, seed))[0]
    nets = cm.BedNets(days=[0, 1095], coverage=0.8)
    rounds = cm.MassTreatment(days=[30, 90], coverage=0.8, regimen="pq_7_14d")
    policies = [
        "tq_5",
        *(
            cm.Policy(name, interventions=given)
            for name, given in (("nets", [nets]), ("mass", [rounds]), ("both", [nets, rounds]))
        ),
    ]
    total, warm = (seconds(lambda: dt.compare(fit, policies).summary()) for _ in range(2))
    yield Row("5 policies for 5 years over 100 draws", total - warm, warm, total)


@benchmark(cores=2)
def beside_plain_nuts():
    """Plain NUTS is timed for a few iterations, and scaled up to as many as the fit takes."""
    if sized(True, False):
        counts, short = series(6, 0), OPTIONS | {"sampler": "nuts", "chains": 2, "warmup": 10}
        _, fewer, more = (seconds(lambda draws=draws: dt.fit(counts, **short, draws=draws)) for draws in (10, 10, 30))
        _, warm = (seconds(lambda: dt.fit(counts, **OPTIONS)) for _ in range(2))
        yield Row("6 years of months", warm=warm, baseline=(more - fewer) / (2 * 20) * 4 * (150 + 300))


@benchmark(cores=2)
def long_or_weekly():
    if sized(True, False):
        yield timed_fit("29 years of months, with compilation", series(29, 0))[0]
        yield timed_fit("6 years of weeks, with compilation", series(6, 0, 52))[0]
