"""The deterministic transmission model against a direct sum over history in NumPy, and the search for a schedule."""

import functools

import jax
import numpy as np

import vivax_jax as vx
from benchmarks import transmission_direct
from benchmarks.measure import Row, benchmark, race, seconds, sized
from vivax_jax.transmission.equilibrium import equilibria

BEST_KNOWN = 707.4


@benchmark(cores=2)
def burden():
    tr = vx.transmission
    setting, campaign, horizon = tr.Setting(), tr.Campaign([300, 330, 360, 390]), 2190
    ours = functools.partial(tr.burden, setting, campaign)
    ((compiling, warm),) = race(ours)
    # The baseline is handed the equilibrium, and takes steps that are accurate to 1e-3 where ours are to 1e-5.
    year = jax.tree.map(lambda leaf: leaf[0], equilibria(setting))
    shares, rates = np.asarray(year.compartments(300.0)), np.asarray(year.bite_rate(np.arange(365.0)))
    past = functools.partial(np.interp, xp=np.arange(365), fp=rates, period=365)
    direct = functools.partial(transmission_direct.run, setting, campaign, 300, 300 + horizon, shares, past, 1.0)
    np.testing.assert_allclose(direct()[2], ours(), rtol=1e-3)
    ((_, baseline),) = race(direct, repeats=3)
    yield Row("burden of four rounds, six years", compiling, warm, baseline=baseline)

    longer = functools.partial(ours, horizon=sized(10, 1) * horizon)
    (_, warm), (compiling, later) = race(ours, longer)
    yield Row.growth("burden, ten times the years", later, warm, compile=compiling)

    sweep = tr.Setting(np.linspace(0.2, 0.8, sized(100, 3)))
    ((compiling, warm),) = race(lambda: tr.burden(sweep, campaign), repeats=3)
    yield Row("burden at 100 densities", compiling, warm)

    if sized(True, False):
        slopes = jax.jit(jax.grad(tr.burden, argnums=(0, 1)))
        yield Row("gradient of the burden in every number", *race(lambda: slopes(setting, campaign))[0])


@benchmark(cores=2)
def timing():
    tr, found = vx.transmission, []
    options = {"rounds": sized(4, 1), "starts": sized(32, 1), "window": sized(None, (250, 250))}

    def optimise(setting):
        found.append(tr.optimise_timing(setting, **options).burden)

    total = seconds(lambda: optimise(tr.Setting()))
    warm = seconds(lambda: optimise(tr.Setting()))
    note = f"burden {found[0]:.2f}, against the best known of {BEST_KNOWN}"
    yield Row("four rounds optimised", total - warm, warm, total, note=note)
    draws = tr.Setting(np.linspace(0.3, 0.46, sized(100, 1)))
    yield Row("four rounds optimised over 100 draws", warm=seconds(lambda: optimise(draws)))
