"""A surface of power, beside a plain loop that simulates patients and tests each trial with SciPy."""

import numpy as np

import vivax_jax as vx
from benchmarks.measure import Row, benchmark, race, seconds, sized

SIZES, DAYS = sized(range(25, 501, 25), [25]), sized([90, 180, 270, 365], [90])
RELAPSES, INFECTIONS, TRIALS = 3.8 / 365, 0.5 / 365, sized(10_000, 100)
PLAIN_TRIALS = sized(25, 1)  # of each design; the baseline is scaled up from these


def plain_arm(generator, patients, days, efficacy, protected, loss):
    relapse = protected + generator.exponential(1 / RELAPSES, patients)
    relapse[(generator.random(patients) < efficacy) | (relapse > generator.exponential(383, patients))] = np.inf
    time = np.ceil(np.minimum(relapse, protected + generator.exponential(1 / INFECTIONS, patients)))
    last = np.minimum(days, generator.geometric(1 - (1 - loss) ** (1 / days), patients)) if loss else days
    return np.minimum(time, last), time <= last


def plain_surface(test, loss):
    from scipy import stats

    generator, rejections = np.random.default_rng(0), 0
    for patients, days in [(patients, days) for patients in SIZES for days in DAYS] * PLAIN_TRIALS:
        arms = [plain_arm(generator, patients, days, *regimen, loss) for regimen in ((0, 28), (0.624, 45))]
        if test == "log_rank":
            found = stats.logrank(*(stats.CensoredData.right_censored(time, ~event) for time, event in arms))
        else:
            found = stats.chi2_contingency([[event.sum(), (~event).sum()] for _, event in arms], correction=False)
        rejections += found.pvalue < 0.05
    return rejections / (len(SIZES) * len(DAYS) * PLAIN_TRIALS)


def surface(test, loss):
    truth = vx.radical_cure.Parameters(RELAPSES, INFECTIONS)
    options = {"patients": list(SIZES), "days": DAYS, "test": test, "loss": loss, "replicates": TRIALS}
    powers = []
    ((compiling, warm),) = race(
        lambda: powers.append(vx.trials.power(truth, ["none", "tq_5"], **options).summary()["power"].mean()), repeats=2
    )
    plain = plain_surface(test, loss)
    baseline = seconds(lambda: plain_surface(test, loss)) * TRIALS / PLAIN_TRIALS
    total, note = compiling + warm, f"mean power {powers[0]:.3f}; SciPy's {plain:.3f}"
    return Row(f"power surface, {test}, loss {loss}", compiling, warm, total, baseline, note=note)


@benchmark(cores=2)
def proportions():
    yield surface("proportions", 0)


@benchmark(cores=2)
def log_rank():
    yield surface("log_rank", 0)


@benchmark(cores=2)
def log_rank_with_losses():
    yield surface("log_rank", 0.1)
