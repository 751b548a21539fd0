"""The cohort model on SPf66."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import vivax_jax as vx
from benchmarks import inclusion_exclusion
from benchmarks.measure import Row, benchmark, command, data_folder, peak_gigabytes, race, sized


def children():
    return pd.read_csv(data_folder("spf66") / "windows.csv", dtype=str).head(sized(None, 10))


def spf66():
    seasonality = data_folder("spf66") / "seasonality.csv"
    cohort = vx.cohort.read_windows(children(), seasonality=seasonality, period_starts=[200])
    return vx.cohort.Parameters(vx.Hypnozoites(1 / 171, 6.9), [0.57 / 365, 1.1 / 365], 0.4, 1.5), cohort


def value_and_gradient(parameters, cohort):
    compiled = jax.jit(jax.value_and_grad(lambda each: vx.cohort.log_likelihood(each, cohort).sum()))
    return lambda: compiled(parameters)


@benchmark(cores=1)
def likelihood():
    parameters, cohort = spf66()
    value = jax.jit(vx.cohort.log_likelihood)
    baselines = [
        lambda batches=inclusion_exclusion.batches(cohort, together): (  # noqa: B008
            inclusion_exclusion.likelihoods(parameters, cohort, batches)
        )
        for together in (False, True)
    ]
    both, alone, plain, batched = race(
        value_and_gradient(parameters, cohort), lambda: value(parameters, cohort), *baselines, repeats=31
    )
    few = cohort.episodes <= 3
    for baseline in baselines:
        np.testing.assert_allclose(np.log(baseline()[few]), value(parameters, cohort)[few], atol=1e-6)
    yield Row("value and gradient", *both, baseline=plain[1], note="baseline: child by child")
    yield Row("value and gradient", *both, baseline=batched[1], note="baseline: batches of children")
    yield Row("value", *alone, baseline=plain[1], note="baseline: child by child")


@benchmark(cores=1)
def scaling():
    parameters, cohort = spf66()
    times = sized(10, 1)
    people = vx.cohort.Cohort.from_states(
        cohort.states * times, cohort.ages * times, seasonality=cohort.seasonality, period_starts=[200]
    )
    daily = str.maketrans({"N": "N" * 10, "M": "M" * 10, "B": "B" * 10, "C": "B" * 9 + "E", "E": "B" * 9 + "E"})
    windows = vx.cohort.Cohort.from_states(
        [history.replace("BC", "EC").translate(daily) for history in cohort.states],
        cohort.ages,
        seasonality=np.repeat(cohort.seasonality, 10),
        window_days=1,
        period_starts=[200],
    )
    runs = [value_and_gradient(parameters, each) for each in (cohort, people, sized(windows, cohort))]
    (_, base), *larger = race(*runs)
    np.testing.assert_allclose([run()[0] for run in runs], runs[0]()[0] * np.array([1, times, 1]), rtol=1e-8)
    for what, (compiling, warm) in zip(("10x the people", "10x the windows"), larger, strict=True):
        yield Row.growth(what, warm, base, compile=compiling)


def timed_fit(*options):
    options = (*options, *sized((), ("--proper-priors", "--draws", 10, "--warmup", 10)))
    with tempfile.TemporaryDirectory() as out:
        children().to_csv(Path(out, "windows.csv"), index=False)
        files = (Path(out, "windows.csv"), "--seasonality", data_folder("spf66") / "seasonality.csv")
        seconds = command("fit", "cohort", *files, "--period-start", 200, *options, "--out", out)
        found = vx.load(f"{out}/result.nc").diagnostics()
    note = f"{found['sampler']}: R-hat {found['highest_r_hat']:.3f}, ESS {found['lowest_ess']:.0f}"
    return seconds, note


def beside_plain_nuts(what, *options):
    seconds, note = timed_fit(*options)
    peak = peak_gigabytes()
    baseline, plain = timed_fit(*options, "--sampler", "nuts")
    note = f"{note}, {peak:.1f} GB; {plain}"
    return Row(what, total=seconds, baseline=baseline, note=note)


@benchmark(cores=2)
def fit():
    yield beside_plain_nuts("vivax fit cohort")


@benchmark(cores=2)
def gamma_fit():
    yield beside_plain_nuts("with Gamma exposure", "--exposure-shape", "estimate")


@benchmark(cores=2)
def classification():
    parameters, cohort = spf66()
    (times,) = race(lambda: vx.cohort.relapse_probabilities(parameters, cohort))
    yield Row("classify every episode", *times)


@benchmark(cores=2)
def preparation():
    folder = data_folder("spf66")
    with tempfile.TemporaryDirectory() as out:
        options = ("--start", "1993-10-01", "--windows", 65, "--out", out, "--overwrite")
        seconds = np.median([command("prepare", "cohort", folder, *options) for _ in range(sized(3, 1))])
    yield Row("vivax prepare cohort", total=seconds, note="with imports and figures")
    (times,) = race(
        lambda: vx.cohort.prepare(vx.cohort.read_records(folder, start="1993-10-01"), windows=65), repeats=3
    )
    yield Row("read_records and prepare", warm=times[1])
