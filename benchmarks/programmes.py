"""Nets, spraying and campaigns in the community model, beside the same community without them and plain NumPy."""

import numpy as np

import vivax_jax as vx
from benchmarks.community_numpy import generator
from benchmarks.measure import Row, benchmark, race, seconds, sized
from benchmarks.programmes_numpy import Programme
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.individual.mosquitoes import breeding
from vivax_jax.community.individual.people import NEVER
from vivax_jax.community.individual.start import starting_community
from vivax_jax.community.individual.year import Calendar

cm = vx.community
PEOPLE, YEARS = sized(20_000, 2_000), sized(10, 1)


def every(years, first=0):
    return range(first, 365 * YEARS, 365 * years)


def plain_year(setting, interventions):
    grid, key = solve(setting), np.zeros(2, np.uint32)
    start = starting_community(setting, grid, key, Calendar(np.int32(0), np.array([NEVER], np.int32)))
    village = Programme(setting, setting.current_regimen, interventions, start, 0, generator(0), key)
    for emergence in breeding(setting, 0, sized(365, 5)).emergence * grid.mosquitoes_per_person:
        village.step(emergence)


@benchmark(cores=1)
def person_day():
    """Few bites are indoors and few people are treated, so that the EIR stays near 1 and the events as many."""
    days = {years: every(years, -365 * YEARS) for years in (1, 3)}
    given = [
        cm.BedNets(days[3], coverage=0.8),
        cm.Spraying(days[1], coverage=0.8),
        cm.MassTreatment(days[1], coverage=0.02, regimen="tq_5"),
    ]
    place = {"population": PEOPLE, "indoor_biting": 0.01, "in_bed_biting": 0.01}

    def run(interventions):
        setting = cm.Setting(**place, current_interventions=interventions)
        return lambda: cm.simulate(setting, "current", years=YEARS, burn_in_years=YEARS, replicates=1, daily=False)

    (compiling, warm), (_, without) = race(run(given), run([]), repeats=3)
    baseline, scale = 2 * YEARS * seconds(lambda: plain_year(cm.Setting(**place), given)), 1e9 / (PEOPLE * 730 * YEARS)
    eir = run(given)().yearly()["eir"].mean()
    note = f"{warm * scale:.1f} ns at an EIR of {eir:.2f}; {without * scale:.1f} without them"
    note += f"; NumPy {baseline * scale:.0f}"
    yield Row("nets, spraying and campaigns", compiling, warm, baseline=baseline, note=note)


def mixed_policies():
    nets, spraying = cm.BedNets(every(3), coverage=0.8), cm.Spraying(every(1), coverage=0.8)
    drugs = {"coverage": 0.8, "regimen": "pq_7_14d"}
    mass, screening = cm.MassTreatment(every(1), **drugs), cm.ScreenAndTreat(every(1), **drugs, test="pcr")
    serology = cm.ScreenAndTreat(every(1), **drugs, test="serology")
    mixes = [[], [nets], [spraying], [mass], [screening], [serology], [nets, spraying], [nets, mass], [nets, serology]]
    mixes = sized([*mixes, [nets, spraying, mass]], [[nets]])
    return [cm.Policy(f"policy {at}", "tq_5", mix) for at, mix in enumerate(mixes)]


@benchmark(cores=2)
def ten_policies():
    policies = mixed_policies()
    options = {"years": YEARS, "burn_in_years": sized(15, 1), "replicates": sized(8, 1), "daily": sized(True, False)}
    total = seconds(lambda: cm.simulate(cm.Setting(population=PEOPLE), policies, **options).impact().size)
    yield Row("ten policies for ten years, 8 replicates", total=total)
