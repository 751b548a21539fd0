"""The simulators of mass drug administration: four monthly rounds, followed for six years."""

import numpy as np

import vivax_jax as vx
from benchmarks import elimination_numpy
from benchmarks.measure import Row, benchmark, peak_gigabytes, race, seconds, sized

ROUNDS = [300, 330, 360, 390]
HORIZON = sized(2190, 100)
REPLICATES = sized(1000, 32)
UNTREATED_REPLICATES = sized(256, 32)  # as many as `simulate` takes for its comparator


def run(population=10_000, **options):
    setting, campaign = vx.transmission.Setting(0.38, population=population), vx.transmission.Campaign(ROUNDS)
    return vx.transmission.simulate(setting, campaign, **{"replicates": REPLICATES, "horizon": HORIZON} | options)


@benchmark(cores=2)
def tau_leap():
    found = {}

    def ours():
        found["ours"] = run().table("blood_stage")["mean"].iloc[-1]

    def direct():
        setting = vx.transmission.Setting(0.38)
        found["direct"] = elimination_numpy.simulate(setting, ROUNDS, REPLICATES, HORIZON)[-1, 1]
        elimination_numpy.simulate(setting, ROUNDS, UNTREATED_REPLICATES, HORIZON, blood_efficacy=0, liver_efficacy=0)

    (compiling, warm), (_, baseline) = race(ours, direct, repeats=5)
    error = found["direct"].std() * np.sqrt(2 / REPLICATES)
    yield Row(
        f"tau-leap, {REPLICATES:,} replicates of 10,000 people",
        compiling,
        warm,
        baseline=baseline,
        note=f"mean infected at the end: {found['ours']:.0f}; NumPy {found['direct'].mean():.0f} ± {error:.0f}",
    )
    (_, short), (compiling, long) = race(run, lambda: run(horizon=10 * HORIZON), repeats=3)
    yield Row.growth("ten times the years", long, short, compile=compiling)


@benchmark(cores=2)
def many_replicates():
    replicates = 100 * REPLICATES
    total, peak = seconds(lambda: run(replicates=replicates)), peak_gigabytes()
    yield Row(f"tau-leap, {replicates:,} replicates", total=total, note=f"{peak:.2f} GB")


@benchmark(cores=2)
def exact():
    ((compiling, warm),) = race(lambda: run(1000, method="exact"), repeats=1)
    what = f"exact method, {REPLICATES:,} replicates of 1,000 people"
    yield Row(what, compiling, warm)
