"""Simulate a small cohort, fit it, and compare the estimates with the truth.

Example:
    vivax demo --out demo
"""

import argparse

import vivax_jax as vx
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cli.options import add_output, add_seed

_CHILDREN, _WINDOWS = 200, 55


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_seed(parser)
    add_output(parser, default="demo")


def run(options: argparse.Namespace) -> None:
    import pandas as pd

    from vivax_jax.cli import output
    from vivax_jax.cohort import assumptions
    from vivax_jax.cohort.quantities import quantities
    from vivax_jax.io.assumptions import table
    from vivax_jax.io.files import check_writable, csv_writer

    check_writable(options.out, (*output.FIT_FILES, "windows.csv"), options.overwrite)
    parasite = vx.Hypnozoites(activation_rate=1 / 171, sporozoites_per_bite=6.9)
    truth = vx.cohort.Parameters(parasite, 0.5 / DAYS_PER_YEAR, clinical_probability_oldest=0.5, immunity_shape=1.5)
    ages = [2 + child % 14 for child in range(_CHILDREN)]
    design = vx.cohort.Cohort.from_states(["N" * _WINDOWS] * _CHILDREN, ages)
    cohort = vx.cohort.simulate(truth, design, seed=options.seed, masked_windows=1, bunched_windows=2)
    print(f"Simulated {cohort}. Fitting it takes a few seconds.\n", flush=True)

    posterior = vx.cohort.fit(cohort, seed=options.seed, priors=vx.cohort.proper_priors())
    summary = posterior.summary()
    true_values = quantities(truth, cohort, summary.index)
    summary.insert(0, "truth", [value.item() for value in true_values.values()])
    output.print_fit(summary, posterior)
    windows = pd.DataFrame({"id": cohort.ids, "age": cohort.ages, "states": cohort.states})
    files = output.fit_files(summary, posterior) | {"windows.csv": csv_writer(windows)}
    output.write(options, files | {"assumptions.csv": csv_writer(table(assumptions.listed(posterior)))})
