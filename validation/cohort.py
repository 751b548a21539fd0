"""Cohort fits that are too long for the tests: python -m validation.cohort [STUDY ...]

They need the SPf66 data in VIVAX_DATA. The script fails if one misses its reference.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, parser_for, run_studies

ROWS = ["mean_dormancy_days", "sporozoites_per_bite", "hypnozoites_per_bite", "bites_per_year[0]", "bites_per_year[1]"]
# Median and 95% interval: Table C.1 of Mehra et al. 2024, and importance sampling apart from this package
PUBLISHED = [(171, 144, 206), (6.9, 5.4, 8.7), (2.7, 2.2, 3.5), (0.57, 0.47, 0.69), (0.50, 0.40, 0.60)]
FROM_RECORDS = [
    (173.0, 154.0, 195.4),
    (6.67, 5.73, 7.85),
    (2.67, 2.29, 3.14),
    (0.564, 0.497, 0.638),
    (0.489, 0.426, 0.555),
]


def folder():
    return Path(os.environ["VIVAX_DATA"], "spf66")


def spf66():
    return vx.cohort.read_windows(
        folder() / "windows.csv", seasonality=folder() / "seasonality.csv", period_starts=[200]
    )


def compare(posterior, reference):
    """Within 0.4 posterior deviations: about 3.5 Monte Carlo errors at the ends of an interval."""
    summary = posterior.summary().loc[ROWS]
    reference = pd.DataFrame(reference, ROWS, ["median", "lower", "upper"])
    print(summary.join(reference.add_suffix("_reference")).round(3).to_string())
    deviations = np.log(reference["upper"] / reference["lower"]) / 3.92
    gaps = np.log(summary[reference.columns] / reference).abs().div(deviations, axis=0)
    yield at_most("distance from the reference, in posterior deviations", gaps, 0.4)


def published():
    return compare(vx.cohort.fit(spf66(), likelihood_power=1 / np.log(10)), PUBLISHED)


def records():
    prepared = vx.cohort.prepare(vx.cohort.read_records(folder(), start="1993-10-01"), windows=65)
    return compare(vx.cohort.fit(prepared.cohort), FROM_RECORDS)


def gamma():
    import arviz

    fits = {"plain": vx.cohort.fit(spf66()), "gamma": vx.cohort.fit(spf66(), exposure_shape="estimate")}
    summaries = {name: posterior.summary().iloc[:, :3] for name, posterior in fits.items()}
    print(pd.concat(summaries, axis=1).round(3).to_string())
    with tempfile.TemporaryDirectory() as scratch:
        for name, posterior in fits.items():
            posterior.save(f"{scratch}/{name}.nc")
        print(arviz.compare({name: arviz.from_netcdf(f"{scratch}/{name}.nc") for name in fits}).to_string())
    yield at_most("warnings of a fit", [len(posterior.diagnostics()["warnings"]) for posterior in fits.values()], 0)


if __name__ == "__main__":
    run_studies(parser_for(__doc__), {"published": published, "records": records, "gamma": gamma})
