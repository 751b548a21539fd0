"""Parameters and cohorts that several test files use. The small cohorts share compiled code."""

import dataclasses

import numpy as np

import vivax_jax as vx
from vivax_jax.inference.posterior import assemble


def reference_parameters(batch_shape=None, **changes):
    parasite = vx.Hypnozoites(1 / 171, 6.9, 0.4, batch_shape)
    return dataclasses.replace(vx.cohort.Parameters(parasite, [0.57 / 365, 1.1 / 365], 0.4, 1.5), **changes)


def small_cohort(states=None, ages=None):
    """Ten windows, two periods and seasonality; by default with every letter and both sides of age 2."""
    states = states or [
        "NNCMBBNNNN",
        "MNNNNNNNNN",
        "CBEBBMNCNC",
        "BBBBBBBBBN",
        "MMMMMMMMMM",
        "NMMCNNNNMC",
        "ENCMMMMMMM",
    ]
    ages = ages or [5, 9, 1.9, 15, 3, 0.4, 2][: len(states)]
    seasonality = [0.7, 1.0, 1.4, 2.0, 1.1, 0.0, 0.5, 0.8, 1.2, 1.0]
    return vx.cohort.Cohort.from_states(states, ages, seasonality=seasonality, period_starts=[40], age_range=(0, 15))


def read_spf66(folder):
    return vx.cohort.read_windows(folder / "windows.csv", seasonality=folder / "seasonality.csv", period_starts=[200])


def posterior_at(points, cohort):
    """A fit of the cohort whose draws are the given parameters."""
    names = ("bite_rates", "clinical_probability_oldest", "immunity_shape")
    values = {name: np.array([[getattr(point, name) for point in points]]) for name in names}
    for name in ("activation_rate", "sporozoites_per_bite"):
        values[name] = np.array([[getattr(point.parasite, name) for point in points]])
    study = {name: getattr(cohort, name) for name in ("window_days", "period_starts", "age_range", "seasonality")}
    return assemble(
        "cohort",
        parameters=values,
        quantities={},
        headline=[],
        labels={"bite_rates": ("period", range(cohort.periods))},
        statistics={},
        groups={},
        settings=study | {"fixed": {"hypnozoite_fraction": 0.4}, "priors": dict.fromkeys(values, "flat")},
        input_hash="",
    )
