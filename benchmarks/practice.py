"""What a named drug, delay, reactive detection and long latency add to the time of each engine."""

import functools

import jax

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, race, sized
from benchmarks.programmes import PEOPLE, YEARS

cm = vx.community
SEARCH = cm.ReactiveDetection([0], coverage=0.8, tested_per_case=10, targeting_ratio=3, test="pcr", regimen="pq_7_14d")
CARE, TEMPERATE = {"blood_stage_drug": "CHQ", "treatment_delay": 2}, {"strain": "temperate"}
CASES = {
    "a named drug and delay": (CARE, []),
    "reactive detection": ({}, [SEARCH]),
    "long latency": (TEMPERATE, []),
    "all four": (CARE | TEMPERATE, [SEARCH]),
}


def inputs(fields, given):
    """Every run changes its regimen and imports infections, so that all have the kernel for interventions."""
    setting = cm.Setting(population=PEOPLE, imported_per_1000_per_year=1, **fields)
    return setting, cm.Policy("policy", "tq_5", given)


def mean_field(*case):
    return functools.partial(jax.jit(lambda *each: cm.predict(*each, years=YEARS).clinical_incidence), *inputs(*case))


def individual(*case):
    options = {"years": YEARS, "burn_in_years": 4, "replicates": 1, "daily": False, "comparator": "policy"}
    return functools.partial(cm.simulate, *inputs(*case), **options)


@benchmark(cores=1)
def additions():
    """The baseline is the same run without them."""
    for engine in sized((mean_field, individual), ()):
        (_, without), *timed = race(engine({}, []), *(engine(*case) for case in CASES.values()), repeats=3)
        for name, (compiling, warm) in zip(CASES, timed, strict=True):
            yield Row(f"{YEARS} years with {name}, {engine.__name__}", compiling, warm, baseline=without)
