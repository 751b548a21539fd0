import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vivax_jax.transmission import Campaign, Setting
from vivax_jax.transmission.stochastic import leap_history, tally
from vivax_jax.transmission.stochastic.steps import lay_out
from vivax_jax.transmission.strata import strata
from vivax_jax.transmission.within_host import Chances, integrands


@given(st.floats(-20, 0), st.lists(st.floats(0, 40), unique=True, max_size=6).map(sorted), st.sampled_from([1, 3, 10]))
def test_steps_tile_the_run_and_each_round_opens_a_block(start, rounds, per_day):
    steps = lay_out(start, 40.0, np.array(rounds), per_day, 16)
    blocks = jax.tree.map(lambda leaf: leaf[: steps.block_count], steps.blocks)
    assert [*blocks.begin, 40] == [start, *blocks.end]
    assert blocks.steps.max() <= 16
    assert blocks.begin[blocks.dosed].tolist() == steps.times[blocks.first[blocks.dosed] + 1].tolist() == rounds
    assert 0 <= np.diff(steps.times).min() <= np.diff(steps.times).max() < 1 / per_day + 1e-12
    last_ends = dict(zip(steps.row[: blocks.steps.sum()], steps.times[1:], strict=False))
    assert list(last_ends.values()) == np.unique(steps.days).tolist()


def test_compressed_histories_give_the_direct_sum_over_each_replicates_bites():
    setting, rounds, blocks = Setting(), [160, 192, 800], 100
    groups = strata(setting, Campaign([], blood_efficacy=0.8, liver_efficacy=0.6))
    bitten = np.random.default_rng(0).exponential(0.003, (blocks * 16, 3))
    bitten[300:, 1] = bitten[:900, 2] = 0
    days = np.arange(blocks * 16) + 0.5

    @jax.jit
    def compressed(bitten):
        def block(bites, inputs):
            recent, days = inputs
            begin = days[0] - 0.5
            dosed = leap_history.after_round(bites, begin, setting, groups)
            bites = jax.lax.cond((begin == np.array(rounds)).any(), lambda: dosed, lambda: bites)
            return leap_history.extended(bites, recent, days, begin + 16, setting), None

        initial_history = leap_history.initial_history(np.zeros((24, 3)), 0.0, setting, groups)
        bites = jax.lax.scan(block, initial_history, (bitten.reshape(blocks, 16, 3), days.reshape(blocks, 16)))[0]
        return leap_history.integrals_on(lambda each: integrands(each, setting), bites, np.array([1600.0]), setting)

    alpha, leaving, gamma = 1 / 332, 1 / 332 + 1 / 425, 1 / 60
    (h, a, p), since = np.array([[1.0], [0], [1]]) * np.ones(len(days)), days
    for day in [*rounds, 1600]:
        wait, since = np.maximum(day - since, 0), np.maximum(since, day)
        stay, last = np.exp(-leaving * wait), np.exp(-gamma * wait)
        h, a, p = h * stay, a * last + h * alpha * (stay - last) / (gamma - leaving), p * last
        if day in rounds:
            h, a, p = np.where(days < day, [0.4 * h, 0.2 * a, 0.2 * p], [h, a, p])
    direct = np.array(integrands(Chances(h, a, p), setting)) @ bitten
    np.testing.assert_allclose(compressed(bitten)[0, :, 0], direct, rtol=1e-5)


@pytest.mark.parametrize(("replicates", "rank_error"), [(1, 0), (2047, 0), (30_001, np.log2(30_001 / 1024) / 2048)])
def test_the_sketch_keeps_its_bound_on_ranks(replicates, rank_error):
    values = np.random.default_rng(1).permuted(np.tile(np.arange(1, replicates + 1), (3, 2, 1)), axis=-1)
    values[0].sort()
    sketch, levels = tally.Sketch(), [0.025, 0.5, 0.975]
    for first in range(0, replicates, 700):
        sketch.add(values[..., first : first + 700])
    assert abs(sketch.quantiles(levels) - np.ceil(np.multiply(levels, replicates))).max() <= rank_error * replicates


def test_an_interval_over_draws_is_never_narrower_than_sampling_allows():
    found = tally.chance_columns(np.zeros((5, 1), int), 20)
    assert found["upper"] == pytest.approx(1 - 0.025 ** (1 / 100))
