"""Every test uses one population and three age bands, so that the kernel compiles once."""

import jax
import numpy as np

import vivax_jax as vx
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.individual.constants import as_vector
from vivax_jax.community.individual.engine import runs_per_device, with_schedule
from vivax_jax.community.individual.mosquitoes import Breeding, breeding
from vivax_jax.community.individual.people import NEVER
from vivax_jax.community.individual.randomness import Purpose, daily_keys, random_bits
from vivax_jax.community.individual.schedule import Needs, Schedule
from vivax_jax.community.individual.start import starting_community
from vivax_jax.community.individual.vector_control import no_tools
from vivax_jax.community.individual.year import Calendar, YearInputs, run_year
from vivax_jax.inference.posterior import assemble
from vivax_jax.parallel.mapping import stream_items

PEOPLE = 3990  # not a whole number of words
BANDS = [5, 15]
EDGES = np.array([5 * 365, 15 * 365, NEVER], np.int32)
# Many births, pregnancies, deficiencies and failures, so that every rule is used often
BUSY = {
    "target_eir": 3,
    "mean_lifespan": 1200,
    "max_age": 6000,
    "pregnancy_min_age": 800,
    "pregnancy_max_age": 1500,
    "pregnancy_duration": 40,
    "pregnant_fraction": 0.3,
    "maternal_immunity_fraction": 0.9,
    "maternal_immunity_duration": 300,
    "pcr_duration_half_immunity": 3,
    "g6pd_allele_frequency": 0.3,
    "poor_metaboliser_fraction": 0.3,
    "treatment_coverage": 0.6,
    "blood_stage_efficacy": 0.5,
    "blood_stage_efficacy_with_primaquine": 0.8,
    "relapse_lm_factor": 0.7,
    "relapse_clinical_factor": 0.6,
    "relapse_parasite_boost": 0.5,
    "relapse_clinical_boost": 0.25,
    "brood_lifetime": 60,
    "max_broods": 3,
}


def village(**changes):
    return vx.community.Setting(**{"population": PEOPLE} | changes)


def simulate(setting=None, regimens=("none", "tq_5"), **options):
    brief = {"years": 1, "burn_in_years": 1, "replicates": 1, "age_bands": BANDS}
    return vx.community.simulate(setting or village(), regimens, **brief | options)


def first_year(setting, course="none", first_day=-365, interventions=()):
    """The kernel's own inputs, for what no public output shows: single people, the random numbers and the program."""
    grid, calendar, key = solve(setting), Calendar(np.int32(first_day), EDGES), np.array([3, 4], np.uint32)
    larvae = Breeding(*(grid.mosquitoes_per_person * each for each in breeding(setting, first_day, 365)))
    start = starting_community(setting, grid, key, calendar)
    start = start._replace(tools=no_tools(len(start.traits)) if interventions else None)
    schedule = Schedule(
        setting, [vx.community.Change([0], regimen=course), *interventions], Needs(bool(interventions), False, False)
    )
    year = YearInputs(start, as_vector(setting), key, schedule.practice(first_day), breeding=larvae)
    return with_schedule(year, schedule), calendar


def library_random(year, first_day, days):
    """The kernel's own random numbers, for a plain simulation."""
    keys = np.asarray(jax.jit(daily_keys)(year.key, np.arange(first_day, first_day + days, dtype=np.int32)))
    return lambda day, purpose, people: (random_bits(keys[day - first_day], Purpose[purpose], people) + 0.5) / 2**32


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
