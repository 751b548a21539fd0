"""The community model at the paper's size, beside a plain NumPy daily step."""

import tracemalloc

import vivax_jax as vx
from benchmarks.community_numpy import Village, generator
from benchmarks.measure import Row, benchmark, peak_gigabytes, race, seconds, sized
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.individual.mosquitoes import breeding
from vivax_jax.community.individual.people import NEVER
from vivax_jax.community.individual.start import starting_community
from vivax_jax.community.individual.year import Calendar

import numpy as np  # isort: skip

PEOPLE, YEARS = sized(20_000, 2_000), sized(10, 1)


def run(years=YEARS, **changes):
    """Through the public function, so the equilibrium, the first day and the tables are in the time.

    It runs three spans of `years`: the burn-in, the policy, and chloroquine alone for comparison.
    """
    setting = vx.community.Setting(**{"population": PEOPLE} | changes)
    return vx.community.simulate(setting, "tq_5", years=years, burn_in_years=years, replicates=1, daily=False)


def plain(eir, years):
    """Its mean PCR prevalence in its last year, before any change of policy."""
    setting, first = vx.community.Setting(population=PEOPLE, target_eir=eir), -365 * years
    grid, calendar = solve(setting), Calendar(np.int32(first), np.array([NEVER], np.int32))
    start = starting_community(setting, grid, np.zeros(2, np.uint32), calendar)
    village, infected = Village(setting, vx.radical_cure.regimen("none"), start, first, generator(0)), []
    for emergence in breeding(setting, first, -first).emergence * grid.mosquitoes_per_person:
        village.step(emergence)
        infected.append(sum(village.census()[1:5]))
    return np.mean(infected[-365:]) / PEOPLE


def nanoseconds(time, people=PEOPLE):
    return 1e9 * time / (people * 365 * 3 * YEARS)


def person_day():
    for eir in sized((1, 0.1, 10), (1,)):
        ((compiling, warm),), found = race(lambda eir=eir: run(target_eir=eir), repeats=5), []
        baseline = 3 * seconds(lambda eir=eir, found=found: found.append(plain(eir, YEARS)))
        ours = run(target_eir=eir).summary().loc[("tq_5", "pcr_prevalence_before"), "median"]
        yield Row(
            f"{PEOPLE:,} people for {3 * YEARS} years at EIR {eir}",
            compiling,
            warm,
            baseline=baseline,
            note=f"{nanoseconds(warm):.1f} ns; NumPy {nanoseconds(baseline):.0f} ns, timed on a third of the years; "
            f"prevalence {ours:.3f} and {found[0]:.3f}",
        )


@benchmark(cores=2)
def eight_regimens():
    setting, options = vx.community.Setting(population=PEOPLE), {"years": YEARS, "burn_in_years": sized(15, 1)}
    ((compiling, warm),) = race(lambda: vx.community.simulate(setting, replicates=1, **options), repeats=3)
    yield Row(f"eight regimens for {YEARS} years, with burn-in", compiling, warm)


def scaling():
    more = sized(10, 1)
    ((_, small),), first = race(run, repeats=3), peak_gigabytes()
    ((compiling, large),) = race(lambda: run(population=more * PEOPLE), repeats=2)
    yield Row.growth(
        f"{more * PEOPLE:,} people",
        large,
        small,
        compile=compiling,
        note=f"peak memory from {first:.2f} to {peak_gigabytes():.2f} GB",
    )
    peaks = []
    for years in (YEARS, 4 * YEARS):
        tracemalloc.start()
        run(years)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    note = f"host arrays peak at {peaks[0]:.1f} and {peaks[1]:.1f} MB; the kernel always holds one year"
    yield Row(f"memory for {3 * YEARS} and {12 * YEARS} years", note=note)


@benchmark(cores=1)
def one_core():
    """In one process, to compile once."""
    yield from person_day()
    yield from scaling()
