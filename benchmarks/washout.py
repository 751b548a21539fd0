"""The washout models on the first two recurrences of the Thailand-Myanmar trials."""

import math
import tempfile
import warnings

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, command, data_folder, race, seconds, sized
from benchmarks.washout_scipy import likelihood_of

import jax  # isort: skip

BEST_FIT = {
    "washout_log_mean": {"AS": 2.926645, "CHQ": 3.533752, "DP": 3.897953},
    "washout_log_sd": {"AS": 0.2379, "CHQ": 0.330087, "DP": 0.05},
    "infection_rate": {"VHX": 0.000892173, "BPD": 0.000575778},
    "relapse_rate": math.exp(-3.012184),
    "relapse_log_sd": 1.856376,
    "relapse_decay": 0.01209887,
}


def thai_file():
    return data_folder("thailand_myanmar") / "recurrences.csv"


@benchmark(cores=1)
def likelihood():
    recurrences, point = vx.washout.read_recurrences(thai_file()), vx.washout.Parameters(**BEST_FIT)
    baseline = likelihood_of(recurrences.table.query("episode <= 2"))

    def compiled(method):
        total = jax.value_and_grad(lambda each: vx.washout.log_likelihood(each, recurrences, method=method).sum())
        function = jax.jit(total)
        return lambda: function(point)

    recursion, ode = compiled("recursion"), compiled(sized("ode", "recursion"))
    fast, solved, (_, scipy) = race(recursion, ode, lambda: baseline(BEST_FIT))
    exact = float(recursion()[0])
    yield Row(
        "model 4, value and gradient",
        *fast,
        baseline=scipy,
        note=f"LSODA differs by {abs(baseline(BEST_FIT) - exact):.1g}",
    )
    yield Row("the same by diffrax", *solved, baseline=scipy, note=f"differs by {abs(ode()[0] - exact):.1g}")


@benchmark(cores=1)
def scaling():
    point = vx.washout.Parameters(**BEST_FIT)
    arms = vx.washout.read_recurrences(thai_file()).table[["site", "drug", "radical_cure"]].drop_duplicates()

    def compiled(patients):
        trial = vx.washout.read_recurrences(vx.washout.simulate(point, arms.assign(patients=patients), seed=0))
        function = jax.jit(jax.value_and_grad(lambda each: vx.washout.log_likelihood(each, trial).sum()))
        return lambda: function(point)

    (_, smaller), (compiling, larger) = race(*map(compiled, sized((200, 2000), (5, 5))))
    yield Row.growth("model 4, from 200 to 2,000 patients an arm", larger, smaller, compile=compiling)


@benchmark(cores=2)
def four_models():
    with tempfile.TemporaryDirectory() as folder:
        total = command("fit", "washout", thai_file(), *sized((), ("--model", 4, "--starts", 2)), "--out", folder)
    yield Row("vivax fit washout: all four models", total=total)


@benchmark(cores=2)
def bootstrap():
    with tempfile.TemporaryDirectory() as folder:
        options = ("--model", 4, "--starts", sized(32, 2), "--bootstrap", sized(1000, 2))
        total = command("fit", "washout", thai_file(), *options, "--out", folder)
        converged = vx.load(f"{folder}/result.nc").table("bootstrap")["converged"].sum()
    yield Row("1,000 refits of model 4", total=total, note=f"{converged} converged")


@benchmark(cores=2)
def nuts():
    recurrences, found = vx.washout.read_recurrences(thai_file()), {}
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        total = seconds(
            lambda: found.update(vx.washout.fit(recurrences, **sized({}, {"warmup": 10, "draws": 10})).diagnostics())
        )
    note = f"R-hat {found['highest_r_hat']:.3f}, ESS {found['lowest_ess']:.0f}, {found['divergences']} divergences"
    yield Row("NUTS for model 4", total=total, note=note)
