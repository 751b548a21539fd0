"""Fits to routine cases, beside NumPyro's own driver of NUTS, with its default warm-up, on the same model."""

import warnings

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, seconds, sized
from vivax_jax.observations.surveys import surveys_of
from vivax_jax.surveillance.assumptions import Assumptions
from vivax_jax.surveillance.fit import _target
from vivax_jax.surveillance.layout import lay_out

sv, ASSUMED = vx.surveillance, {"treated": 0.3, "radical_cure": 0.3, "reported": 0.5}
OPTIONS = ASSUMED | sized({}, {"draws": 10, "warmup": 10, "chains": 1})
warnings.simplefilter("ignore", vx.ResultWarning)


def table(years, seed):
    """From 5 to 200 cases a month, with a season, a wandering trend and overdispersion."""
    random, months = np.random.default_rng(seed), np.arange(12 * years)
    logs = 0.3 * np.sin(2 * np.pi * months / 12) + random.normal(0, 0.05, len(months)).cumsum()
    means = np.exp(random.uniform(np.log(5), np.log(200)) + logs) * random.gamma(50, 1 / 50, len(months))
    dates = pd.period_range("2000-01", periods=len(months), freq="M").astype(str)
    return pd.DataFrame({"place": seed, "date": dates, "cases": random.poisson(means), "population": 50_000})


def plain_nuts(series):
    given = ASSUMED | dict.fromkeys(("relapse_rate", "carriage_days", "infection_days", "imported_share"))
    assumptions = Assumptions.of(given, 0, np.inf, None)
    target = _target(*lay_out(series, assumptions, surveys_of(None, series)), assumptions)
    kernel = NUTS(
        lambda: target.model(target.data), target_accept_prob=0.9, init_strategy=init_to_value(values=target.start)
    )
    sampler = MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=2, progress_bar=False)
    sampler.run(jax.random.key(0))
    return sampler.get_samples()


def one_place(years):
    series, found = sv.read_cases(table(years, 0)), []
    total, warm = (seconds(lambda: found.append(sv.fit(series, **OPTIONS).diagnostics())) for _ in range(2))
    r_hat, ess = found[0]["highest_r_hat"], found[0]["lowest_ess"]
    baseline = sized(lambda: seconds(lambda: plain_nuts(series)), lambda: None)()
    note = f"R-hat {r_hat:.3f}, ESS {ess:.0f}; the baseline includes compilation"
    return Row(
        f"{years} years of months", total - warm, warm, total, baseline, baseline and baseline / total, note=note
    )


@benchmark(cores=2)
def six_years():
    yield one_place(sized(6, 4))


@benchmark(cores=2)
def twenty_years():
    if sized(True, False):
        yield one_place(20)


@benchmark(cores=2)
def places():
    series, found = sv.read_cases(pd.concat(table(sized(6, 4), seed) for seed in range(sized(50, 2)))), []
    total = seconds(lambda: found.append(sv.fit(series, **OPTIONS).table("fits")))
    note = f"highest R-hat {found[0]['highest_r_hat'].max():.3f}, lowest ESS {found[0]['lowest_ess'].min():.0f}"
    yield Row("50 places of six years", total=total, note=f"{note}; {found[0]['outcome'].value_counts().to_dict()}")
