"""A small stand-in for a cohort fit."""

import numpy as np

from vivax_jax.inference.posterior import assemble


def small_fit(model="cohort", fixed=None, draws=500, **estimated):
    """Independent log-normal draws in two chains; `estimated` gives the medians of further parameters."""
    random = np.random.default_rng(0)
    medians = {"activation_rate": 1 / 171, "sporozoites_per_bite": 6.9} | estimated
    values = {name: median * random.lognormal(0, 0.1, (2, draws)) for name, median in medians.items()}
    flags = np.zeros((2, draws), bool)
    return assemble(
        model,
        parameters=values,
        quantities=values,
        headline=list(values),
        labels={},
        statistics={"diverging": flags, "reached_max_tree_depth": flags},
        groups={},
        settings={"fixed": {"hypnozoite_fraction": 0.4} | (fixed or {})},
        input_hash="",
    )


def draws(fit, name):
    return fit.tree["posterior"][name].to_numpy().ravel()
