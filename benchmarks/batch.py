"""Batches of PvRM fits to simulated trials. As a program, one batch in a process of its own: FITS KIND."""

import json
import sys
import warnings

import pandas as pd

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, peak_gigabytes, run_module, seconds, sized

import jax  # isort: skip
from numpyro.infer import MCMC, NUTS  # isort: skip

SAMPLERS = {
    "study": {"warmup": 150, "draws": 500, "target_acceptance": 0.9},
    "default": {},
    "brief": {"warmup": 150, "draws": 50, "target_acceptance": 0.9},
}


def trials(count):
    """Two arms of 150 patients, followed for 180 days."""
    truth = vx.radical_cure.Parameters(8 / 365, 1 / 365, efficacies={"pq_3.5": 0.7})
    arms = pd.DataFrame({"study": "a", "regimen": ["none", "pq_3.5"], "enrolled": 150, "day": 180})
    return [vx.radical_cure.simulate(truth, arms, seed=seed) for seed in range(count)]


def timed_batch(data, kind):
    found = []
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        total = seconds(lambda: found.append(vx.fit_batch(vx.radical_cure.fit, data, **SAMPLERS[kind])))
    fits = found[0].table("fits")
    assert not (fits["outcome"] == "failed").any()
    return total, f"median lowest ESS {fits['lowest_ess'].median():.0f}, {(fits['outcome'] != 'ok').sum()} doubtful"


def fresh_mcmc(table, warmup, draws, target_acceptance):
    """The same model, chains and draws, as one would write it with NumPyro alone."""
    data = vx.radical_cure.read_trials(table)
    kernel = NUTS(lambda: vx.radical_cure.model(data), target_accept_prob=target_acceptance, dense_mass=True)
    mcmc = MCMC(
        kernel, num_warmup=warmup, num_samples=draws, num_chains=4, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    return mcmc.get_samples()


@benchmark(cores=2)
def study():
    data = trials(sized(200, 2))
    total, note = timed_batch(data, "study")
    some = data[: sized(20, 1)]
    warm = timed_batch(some, "study")[0] * len(data) / len(some)
    alone = sorted(seconds(lambda each=each: fresh_mcmc(each, **SAMPLERS["study"])) for each in data[: sized(5, 1)])
    baseline = alone[len(alone) // 2] * len(data)
    met = total <= 60 and baseline >= 10 * total
    note += "; baseline from the median of 5"
    yield Row("200 PvRM fits", total=total, baseline=baseline, target="60 s, 10x", met=met, note=note)
    yield Row("the same, warm", warm=warm, baseline=baseline, note="from 20 fits")
    kind = sized("default", "study")
    timed_batch(some[:1], kind)
    warm, note = timed_batch(some, kind)
    yield Row("200 with the default 2,500 draws", warm=warm * len(data) / len(some), note=f"from 20 fits; {note}")


@benchmark(cores=2)
def cores():
    one, two = (run_module(__name__, sized(40, 2), "study", cores=count)["warm"] for count in (1, 2))
    yield Row("40 fits on two cores", warm=two, baseline=one, target="1.7x", met=one >= 1.7 * two, note="baseline: one")


@benchmark(cores=2)
def memory():
    few, many = (run_module(__name__, count, "brief", cores=2) for count in sized((100, 1000), (1, 2)))
    note = f"peak {few['peak']:.2f} GB, then {many['peak']:.2f} GB"
    flat = many["peak"] <= 1.15 * few["peak"]
    yield Row.growth(
        "from 100 to 1,000 brief fits", many["warm"], few["warm"], target="flat memory", met=flat, note=note
    )


if __name__ == "__main__":
    data = trials(int(sys.argv[1]))
    timed_batch(data[:20], "brief")
    print(json.dumps({"warm": timed_batch(data, sys.argv[2])[0], "peak": peak_gigabytes()}))
