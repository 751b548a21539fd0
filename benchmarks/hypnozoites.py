"""The within-host quantities."""

import numpy as np
from scipy import stats

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, race, sized

PARASITE, BITE_RATE, SHAPE = {"activation_rate": 1 / 171, "sporozoites_per_bite": 6.9}, 0.5 / 365, 1.15


def ours(people):
    parasite, most = vx.Hypnozoites(**PARASITE), int(0.72 * people)
    return lambda: vx.hypnozoites.reservoir_pmf(parasite, BITE_RATE, most, exposure_shape=SHAPE, people=people)


def by_quadrature(people):
    """Given everyone's total exposure the count is negative binomial. SciPy averages that over the exposure."""
    exposure = stats.gamma(SHAPE * people, scale=1 / SHAPE)
    nodes, weights = np.polynomial.legendre.leggauss(32)
    nodes = exposure.mean() + 7 * exposure.std() * nodes
    counts, success = np.arange(int(0.72 * people) + 1), 1 / (1 + 0.4 * PARASITE["sporozoites_per_bite"])
    laws = (stats.nbinom.pmf(counts, node * BITE_RATE / PARASITE["activation_rate"], success) for node in nodes)
    return sum(
        law * weight for law, weight in zip(laws, 7 * exposure.std() * weights * exposure.pdf(nodes), strict=True)
    )


@benchmark(cores=2)
def reservoir():
    people = sized(1_000_000, 10_000)
    times, (_, tenth), (_, baseline) = race(ours(people), ours(people // 10), lambda: by_quadrature(people), repeats=3)
    found = np.asarray(ours(people)())
    np.testing.assert_allclose(found, by_quadrature(people), atol=1e-9)
    missing = abs(1 - found.sum())
    note = f"sum off by {missing:.0e}"
    yield Row("reservoir of a million people", *times, baseline=baseline, tenfold=times[1] / tenth, note=note)
