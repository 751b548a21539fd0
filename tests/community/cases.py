"""Every test uses one population and three age bands, so that the kernel compiles once."""

import jax
import numpy as np

import vivax_jax as vx
from vivax_jax.community.constants import as_vector
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.mosquitoes import breeding
from vivax_jax.community.people import NEVER
from vivax_jax.community.plan import runs_per_device
from vivax_jax.community.start import starting_community
from vivax_jax.community.treatment import course_table
from vivax_jax.community.year import Calendar, YearInputs, run_year
from vivax_jax.inference.posterior import assemble
from vivax_jax.parallel.mapping import stream_items
from vivax_jax.radical_cure import regimen

PEOPLE = 3990  # not a whole number of words
BANDS = [5, 15]
EDGES = np.array([5 * 365, 15 * 365, NEVER], np.int32)


def village(**changes):
    return vx.community.Setting(**{"population": PEOPLE} | changes)


def simulate(setting=None, regimens=("none", "tq_5"), **options):
    brief = {"years": 1, "burn_in_years": 1, "replicates": 1, "age_bands": BANDS}
    return vx.community.simulate(setting or village(), regimens, **brief | options)


def first_year(setting, course="none", first_day=-365):
    grid, calendar, key = solve(setting), Calendar(np.int32(first_day), EDGES), np.array([3, 4], np.uint32)
    course_tables = np.stack([course_table(regimen(each), setting) for each in ("none", course)])
    emergence = breeding(setting, first_day, 365).emergence * grid.mosquitoes_per_person
    start = starting_community(setting, grid, key, calendar)
    return YearInputs(start, as_vector(setting), key, course_tables, emergence), calendar


def advance(year, calendar):
    items = jax.tree.map(lambda each: np.asarray(each)[None], year)
    ((_, results),) = stream_items(run_year, items, calendar, runs_per_device())
    return jax.tree.map(lambda each: each[0], results)


def fit_with(efficacies, **settings):
    """A radical cure fit that holds these draws."""
    draws = np.stack(list(efficacies.values()), axis=-1)[None]
    usual = {"mechanism": "all_or_nothing", "fixed_efficacies": {}, "efficacy_priors": {}, "regimens": []}
    return assemble(
        "radical_cure",
        parameters={},
        quantities={"efficacy": draws.reshape(2, -1, len(efficacies))},
        headline=["efficacy"],
        labels={"efficacy": ("regimen", list(efficacies))},
        statistics=dict.fromkeys(("diverging", "reached_max_tree_depth"), np.zeros((2, draws.shape[1] // 2), bool)),
        groups={},
        settings=usual | settings,
        input_hash="",
    )
