"""The within-host quantities."""

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, race


@benchmark(cores=2)
def reservoir():
    def distribution():
        parasite = vx.Hypnozoites(1 / 171, 6.9)
        return vx.hypnozoites.reservoir_pmf(parasite, 0.5 / 365, 720_000, exposure_shape=1.15, people=1_000_000)

    (times,) = race(distribution)
    missing = abs(1 - float(distribution().sum()))
    met = times[1] <= 1 and missing < 1e-9
    yield Row("reservoir of a million people", *times, target="1 s", met=met, note=f"sum off by {missing:.0e}")
