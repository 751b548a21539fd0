"""Campaigns of partial coverage in a district with a wet season, beside the same with everyone reached."""

import functools

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, race, seconds, sized

BASELINE = "baseline: coverage 1"


def district():
    return vx.transmission.Setting(0.21, population=20_000, season=vx.Season.wet("May", "October"))


@benchmark(cores=2)
def timing():
    options = {"rounds": sized(4, 1), "starts": sized(32, 1), "horizon": sized(2190, 100)}
    optimise = functools.partial(vx.transmission.optimise_timing, district(), **options)
    total, baseline = (
        seconds(lambda: optimise(coverage=0.7).burden),
        sized(lambda: seconds(lambda: optimise().burden), None),
    )
    yield Row("four rounds optimised", total=total, baseline=baseline and baseline(), note=BASELINE)


@benchmark(cores=2)
def tau_leap():
    def run(coverage, years=6):
        campaign = vx.transmission.Campaign([40, 70, 100, 130], coverage=coverage)
        replicates, horizon = sized(1000, 32), sized(365, 20) * years
        return lambda: vx.transmission.simulate(district(), campaign, replicates=replicates, horizon=horizon).settings

    (compiling, warm), (_, baseline), (_, short) = race(run(0.7), run(1), run(0.7, sized(2, 6)), repeats=1)
    note = f"{BASELINE}; three times the years take {warm / short:.1f} times as long"
    yield Row("1,000 replicates of six years", compiling, warm, baseline=baseline, note=note)


@benchmark(cores=2)
def success_map():
    grid = {"coverages": sized([0.6, 0.7, 0.8, 0.9, 0.95], [0.7]), "rounds": sized(range(1, 7), [4])}
    total = seconds(
        lambda: vx.transmission.success_map(district(), first_day=40, **grid, replicates=sized(500, 32)).settings
    )
    yield Row("map of 5 coverages by 1 to 6 rounds", total=total)
