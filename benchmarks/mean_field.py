"""The community model's mean field: whole plans, warm years beside the individual engine, gradients and batches."""

import functools

import jax
import numpy as np

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, peak_gigabytes, race, seconds, sized
from benchmarks.programmes import PEOPLE, YEARS, mixed_policies

cm = vx.community
DRAWS = sized(1000, 2)


def campaigns(coverage, years):
    """Nets every third year and mass treatment every year."""
    days = range(0, 365 * years, 365)
    given = [cm.BedNets(days[::3], coverage=coverage), cm.MassTreatment(days, coverage=coverage, regimen="pq_7_14d")]
    return cm.Policy("campaigns", "tq_5", given)


def regimen_alone(coverage, years):
    return cm.Policy("regimen", "tq_5")


POLICIES = {"without campaigns": regimen_alone} | sized({"with campaigns": campaigns}, {})


def incidence(policy_of, numbers, years=YEARS):
    eir, treated, coverage = numbers
    setting = cm.Setting(target_eir=eir, treatment_coverage=treated)
    return cm.predict(setting, policy_of(coverage, years), years=years).clinical_incidence


@benchmark(cores=2)
def ten_policies():
    def run():
        return cm.simulate(cm.Setting(), mixed_policies(), years=YEARS, method="mean_field").impact().size

    total = seconds(run)
    yield Row("ten policies for ten years, mean field", total=total, note=f"target 15 s; {seconds(run):.2f} s again")


@benchmark(cores=2)
def warm_year():
    """A year's time is the slope between a short run and a long one. The rest is the steady state's."""
    numbers, lengths = np.array([1, 0.9, 0.8]), (YEARS, 3 * YEARS)
    for name, policy_of in POLICIES.items():
        ours = [functools.partial(jax.jit(functools.partial(incidence, policy_of, years=n)), numbers) for n in lengths]
        options = {"burn_in_years": 1, "replicates": 1, "daily": False}
        theirs = [
            functools.partial(cm.simulate, cm.Setting(population=PEOPLE), policy_of(0.8, n), years=n, **options)
            for n in lengths
        ]
        (compiling, short), (_, long) = race(*ours)
        (_, their_short), (_, their_long) = race(*theirs, repeats=3)
        year, their_year = (each / (lengths[1] - lengths[0]) for each in (long - short, their_long - their_short))
        target, start = 15 if policy_of is campaigns else 3, short - YEARS * year
        note = f"{1000 * year:.1f} ms (target {target}); the steady state takes {1000 * start:.0f} ms more, once"
        yield Row(f"a year {name}, beside {PEOPLE:,} individuals", compiling, year, baseline=their_year, note=note)


@benchmark(cores=2)
def gradient():
    numbers = np.array([1, 0.9, 0.8])
    for name, policy_of in POLICIES.items():

        def mean(numbers, policy_of=policy_of):
            return incidence(policy_of, numbers).mean()

        (_, value), (compiling, slope) = race(
            *(functools.partial(jax.jit(each), numbers) for each in (mean, jax.grad(mean)))
        )
        yield Row(f"a gradient of ten years {name}", compiling, slope, note=f"{slope / value:.1f} values (target 5)")


@benchmark(cores=2)
def draws():
    """Without campaigns first, since the peak is that of the process."""
    numbers = np.random.default_rng(0).uniform([0.1, 0.5, 0.5], [1, 0.9, 0.9], (DRAWS, 3))
    for name, policy_of in POLICIES.items():
        batch = jax.jit(jax.vmap(functools.partial(incidence, policy_of))).lower(numbers).compile()
        warm, own = seconds(functools.partial(batch, numbers)), batch.memory_analysis().temp_size_in_bytes / 1e9
        note = f"{peak_gigabytes():.2f} GB at the peak (target 2), of which the batch has {own:.2f}"
        yield Row(f"{DRAWS:,} draws of ten years {name}", warm=warm, note=note)
