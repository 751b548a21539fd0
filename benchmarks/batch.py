"""Batches of fits to simulated data. As a program, one batch in a process of its own: trials|memory FITS."""

import json
import sys
import warnings

import numpy as np
import pandas as pd

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, peak_gigabytes, run_module, seconds, sized


def trials(count):
    """Two arms of 150 patients, followed for 180 days."""
    truth = vx.radical_cure.Parameters(8 / 365, 1 / 365, efficacies={"pq_3.5": 0.7})
    arms = pd.DataFrame({"study": "a", "regimen": ["none", "pq_3.5"], "enrolled": 150, "day": 180})
    return vx.radical_cure.fit, [vx.radical_cure.simulate(truth, arms, seed=seed) for seed in range(count)], {}


def cohorts(count):
    """Like that of `vivax demo`: 200 children, followed for 550 days."""
    truth = vx.cohort.Parameters(vx.Hypnozoites(1 / 171, 6.9), 0.5 / 365, 0.5, 1.5)
    design = vx.cohort.Cohort.from_states(["N" * 55] * 200, 2 + np.arange(200) % 14)
    data = [vx.cohort.simulate(truth, design, seed=seed, masked_windows=1, bunched_windows=2) for seed in range(count)]
    return vx.cohort.fit, data, {"priors": vx.cohort.proper_priors()}


def timed_batch(fit, data, options):
    """Seconds, and the table of fits. Every option but the priors has its default."""
    found = []
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        total = seconds(lambda: found.append(vx.fit_batch(fit, data, **options, **sized({}, {"draws": 10}))))
    fits = found[0].table("fits")
    assert not (fits["outcome"] == "failed").any()
    return total, fits


def beside_plain_nuts(what, study, count, sampled):
    """The baseline is scaled up from a few warm fits, and so leaves out its compilation."""
    fit, data, options = study(sized(count, 1))
    total, fits = timed_batch(fit, data, options)
    plain, some = options | sized({"sampler": "nuts"}, {}), data[:sampled]
    timed_batch(fit, some[:1], plain)
    baseline = timed_batch(fit, some, plain)[0] * len(data) / len(some)
    lowest, by_nuts = fits["lowest_ess"].min(), (fits["sampler"] != "surrogate").sum()
    note = f"lowest ESS {lowest:.0f}, {by_nuts} fell back to NUTS; baseline: plain NUTS, from {len(some)} warm fits"
    return Row(what, total=total, baseline=baseline, note=note)


@benchmark(cores=2)
def radical_cure():
    yield beside_plain_nuts("200 PvRM fits", trials, 200, sampled=10)


@benchmark(cores=2)
def cohort():
    yield beside_plain_nuts("100 cohorts of 200 children", cohorts, 100, sampled=2)


@benchmark(cores=2)
def cores():
    one, two = (run_module(__name__, "trials", sized(200, 1), cores=count) for count in (1, 2))
    for name in ("total", "warm"):
        times = {name: two[name], "baseline": one[name]}
        yield Row("200 PvRM fits on two cores", **times, note="baseline: one core")


@benchmark(cores=2)
def memory():
    few, many = (run_module(__name__, "memory", count, cores=2) for count in sized((100, 1000), (1, 2)))
    note = f"peak of the largest process {few['peak']:.2f} GB, then {many['peak']:.2f} GB"
    yield Row.growth("from 100 to 1,000 fits", many["total"], few["total"], note=note)


def main(job, count):
    if job == "trials":
        study = trials(count)
        return {"total": timed_batch(*study)[0], "warm": timed_batch(*study)[0]}
    from loky import get_reusable_executor

    fit, data, options = trials(min(count, 100))  # the same tables again, so that only the batch's own memory grows
    total = timed_batch(fit, data * (count // len(data)), options)[0]
    get_reusable_executor(reuse=True).shutdown()  # a worker's peak is counted once it has ended
    return {"total": total, "peak": peak_gigabytes()}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], int(sys.argv[2]))))
