import numpy as np
from scipy import stats

from vivax_jax.numerics.random import exponential, seeded, substream, uniform


def test_branches_are_the_outputs_of_splitmix64():
    state, expected = 1234567, []
    for _ in range(5):
        state = bits = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(bits ^ bits >> 31)
    assert substream(np.uint64(1234567), np.arange(5)).tolist() == expected


def test_uniforms_stay_off_the_ends():
    assert uniform(np.array([0, 2**64 - 1], np.uint64)).tolist() == [2.0**-52, 1 - 2.0**-52]


def test_neighbouring_paths_and_seeds_are_independent():
    def grid(seed):
        return substream(substream(seeded(seed), np.arange(400))[:, None], np.arange(400))

    first, second = np.asarray(uniform(grid(0))), np.asarray(uniform(grid(1)))
    above = np.triu_indices(400, 1)
    pairs = [
        (first[::2], first[1::2]),
        (first[:, ::2], first[:, 1::2]),
        (first[above], first.T[above]),
        (first, second),
    ]
    for one, other in pairs:
        cells = np.histogram2d(one.ravel(), other.ravel(), 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4
    assert stats.kstest(np.ravel(exponential(grid(2))), "expon").pvalue > 1e-4
