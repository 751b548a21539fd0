"""Likelihoods with parameters for each person beside shared ones, and the examples of "Build your own model"."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, command, data_folder, race, sized
from examples._pages import blocks

rc = vx.radical_cure


def likelihoods():
    """Each takes a factor on all its parameters, and comes with its number of people."""
    recurrences = vx.washout.read_recurrences(data_folder("thailand_myanmar") / "recurrences.csv")
    table = rc.read_trials(recurrences).table.query("kept")
    cured, outcome = (table["regimen"] == "pq").to_numpy(), table[["day", "recurred"]].to_numpy(float)
    folder = data_folder("spf66")
    cohort = vx.cohort.read_windows(folder / "windows.csv", seasonality=folder / "seasonality.csv")

    def pvrm(factor):
        days = table["prophylaxis_days"].to_numpy()
        return rc.FirstRecurrence(0.02 * factor, 0.001 * factor, 0.9 * cured * factor, days).log_prob(outcome)

    def washout(factor):
        parameters = vx.washout.Parameters(*(each * factor for each in (3.2, 0.3, 0.001, 0.03, 1.0, 0.005)))
        return vx.washout.log_likelihood(parameters, recurrences)

    def children(factor):
        parasite = vx.Hypnozoites(activation_rate=factor / 171, sporozoites_per_bite=6.9 * factor)
        return vx.cohort.log_likelihood(vx.cohort.Parameters(parasite, factor * 0.5 / 365, 0.5 * factor), cohort)

    return (pvrm, len(table)), (washout, recurrences.table["id"].nunique()), (children, len(cohort))


@benchmark(cores=1)
def by_person():
    """The baseline has the same parameters for everyone."""
    for likelihood, people in sized(likelihoods, tuple)():
        total = jax.jit(lambda factor, likelihood=likelihood: likelihood(factor).sum())
        for what, function in (("likelihood", total), ("gradient", jax.jit(jax.value_and_grad(total)))):
            (_, shared), own = race(
                *(lambda each=each, call=function: call(each) for each in map(jnp.ones, ((), people)))
            )
            yield Row(f"{likelihood.__name__}: {what} by person", *own, baseline=shared)


@benchmark(cores=2)
def page():
    text = (Path(__file__).parents[1] / "docs" / "own_models.md").read_text("utf-8")
    for number, block in enumerate(sized(blocks(text, "python"), ()), 1):
        code = block.code.replace("recurrences.csv", (data_folder("thailand_myanmar") / "recurrences.csv").as_posix())
        yield Row(f"example {number}", total=command("-c", code, program=(sys.executable,)))
