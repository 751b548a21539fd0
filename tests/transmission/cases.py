"""What several test files use."""

import json
from pathlib import Path

import numpy as np

from vivax_jax import Season
from vivax_jax.inference.posterior import assemble
from vivax_jax.radical_cure.regimens import known_in_trials
from vivax_jax.scenario.regimens import record
from vivax_jax.transmission import Campaign, Setting, VectorControl, solve

FOUR_ROUNDS = [300, 330, 360, 390]


def four_rounds(**efficacies):
    return Campaign(FOUR_ROUNDS, **efficacies)


def efficacy_fit(mechanism="leaky", own=None):
    """A stand-in for a radical cure fit, with independent draws."""
    values = {"efficacy": np.random.default_rng(0).beta([80, 70], [20, 30], (2, 500, 2))}
    flags, known = np.zeros((2, 500), bool), known_in_trials(own)
    settings = {
        "mechanism": mechanism,
        "fixed_efficacies": {"pq_7": 0.977},
        "poor_metaboliser_fraction": 0.05,
        "regimens": [record(known[name]) for name in ("pq", "tq_5", "pq_7")],
        "efficacy_priors": {},
    }
    return assemble(
        "radical_cure",
        parameters={},
        quantities=values,
        headline=["efficacy"],
        labels={"efficacy": ("regimen", ["pq", "tq_5"])},
        statistics={"diverging": flags, "reached_max_tree_depth": flags},
        groups={},
        settings=settings,
        input_hash="",
    )


def real_campaigns():
    """Settings and campaigns with their values from a separate program: direct sums, and event-by-event runs."""
    for case in json.loads(Path(__file__).with_name("campaigns.json").read_text()):
        inputs = dict(case["inputs"])
        reach = {name: inputs.pop(name) for name in ("days", "coverage", "correlation")}
        controls = [VectorControl(**inputs.pop("vector_control"))] if "vector_control" in inputs else []
        season = Season(**inputs.pop("season")) if "season" in inputs else None
        setting = Setting(**inputs, season=season, blood_clearance="per_infection")
        yield setting, Campaign(**reach, vector_control=controls), case


def yearly_prevalence(setting, campaign):
    """The mean in each of six years from the first round, of which none is in the second.

    The daily table cannot show the drop at a round, so the first year comes from the exact mean over two.
    """
    first, daily = int(campaign.days[0]), solve(setting, campaign).table("daily")["blood_stage"]
    later = [np.trapezoid(daily.loc[first + 365 * year : first + 365 * (year + 1)]) / 365 for year in range(1, 6)]
    two_years = solve(setting, campaign, horizon=730).summary().loc["mean_prevalence", "mean"]
    return np.array([2 * two_years - later[0], *later])
