"""Choosing rounds beside a monthly grid, sharing a budget beside the whole integer programme, and `vivax plan`."""

import itertools
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, sparse

import vivax_jax as vx
from benchmarks.district import OPTIONS, series
from benchmarks.measure import Row, benchmark, command, data_folder, seconds, sized
from vivax_jax.district import knapsack
from vivax_jax.district.comparison import Comparison

cm, dt = vx.community, vx.district
PRICES = {"net": 3.52, "person_sprayed": 7.44, "primaquine_course": 0.38, "tafenoquine_course": 2, "g6pd_test": 5}
PRICES |= {"treated_episode": 10, "campaign_treatment": 3}
# The prices of nets, spraying and primaquine are published ones, and all else is made up.
EL_ORO = """\
title = "El Oro, from January 2002"
currency = "US$"
budget = 500000
facilities = 5
[cases]
file = "{cases}"
start = "1996-01"
end = "2001-12"
ignore = ["houses_irs"]
[fit]
treatment_coverage = [0.6, 0.8]
reported_fraction = [0.5, 0.9]
imported_share = 0.05
[setting]
current_regimen = "untested"
[regimens.untested]
like = "pq_3.5_14d"
pathway = "untested"
[[policy]]
name = "Tafenoquine"
regimen = "tq_5"
[[policy]]
name = "High-dose primaquine"
regimen = "pq_7_14d"
[[policy]]
name = "Nets"
interventions = [{{ type = "bed_nets", dates = [2002-03-01, 2005-03-01], coverage = 0.7 }}]
[[policy]]
name = "Spraying"
interventions = [{{ type = "spraying", dates = [2002-03-01, 2003-03-01, 2004-03-01], coverage = 0.7 }}]
[[policy]]
name = "Mass treatment"
interventions = [{{ type = "mass_treatment", dates = [2002-03-01, 2002-05-01], coverage = 0.7, regimen = "pq_7_14d" }}]
[[policy]]
name = "Nets and high-dose primaquine"
regimen = "pq_7_14d"
interventions = [{{ type = "bed_nets", dates = [2002-03-01, 2005-03-01], coverage = 0.7 }}]
[fixed_costs]
g6pd_test = 800
[unit_costs]
"""


def rounds(dates, name="rounds"):
    return cm.Policy(name, interventions=[cm.MassTreatment(dates=dates, coverage=0.8, regimen="pq_7_14d")])


@benchmark(cores=2)
def three_rounds():
    """The baseline is a monthly grid of two years by `compare`. A few of its schedules are timed, and scaled up."""
    if sized(False, True):
        return
    with tempfile.TemporaryDirectory() as folder:
        dt.fit(series(6, 0), **OPTIONS).save(path := Path(folder, "fit.nc"))
        code = "import sys; from benchmarks.plan import optimised, vx; optimised(vx.load(sys.argv[1]))"
        total, fit = command("-c", code, path, program=(sys.executable,)), vx.load(path)
    _, warm = (seconds(lambda: optimised(fit)) for _ in range(2))
    months = pd.date_range("1996-01-01", periods=24, freq="MS").astype(str)
    some = [rounds(each, str(each)) for each in itertools.islice(itertools.combinations(months, 3), 10)]
    _, grid = (seconds(lambda: dt.compare(fit, some)) for _ in range(2))
    yield Row("3 rounds' dates", total - warm, warm, total, baseline=grid / (len(some) + 1) * math.comb(24, 3))


def optimised(fit):
    return dt.optimise(fit, rounds(["1996-09-01", "1996-10-01", "1996-11-01"]), window=("1996-01-01", "1997-12-31"))


@benchmark(cores=2)
def many_districts():
    """The places are copies of one comparison, each with its own size and its own effect of each package.

    The baseline is stopped after 30 seconds.
    """
    if sized(False, True):
        return
    nets = [cm.BedNets([60, 1155], coverage=0.7)]
    packages = ["tq_5", "pq_7_14d", cm.Policy("nets", None, nets), cm.Policy("both", "tq_5", nets)]
    packages += [cm.Policy("spraying", None, [cm.Spraying([60], coverage=0.7)]), rounds(["1996-03-01", "1996-05-01"])]
    one, random = dt.compare(dt.fit(series(6, 0), **OPTIONS), packages), np.random.default_rng(0)

    def another():
        tree, size = one.tree.copy(), random.lognormal(0, 1)
        cases = tree["monthly"]["clinical_cases"]
        tree["monthly"]["clinical_cases"] = size * (
            cases[0] + random.uniform(0.7, 1.3, (7, 1, 1)) * (cases - cases[0].values)
        ).transpose(*cases.dims).drop_vars("policy", errors="ignore")
        return Comparison(tree)

    places, found = {f"place {number}": another() for number in range(1000)}, []
    options = {"budget": 5e7, "unit_costs": PRICES, "fixed_costs": {"g6pd_test": 800}, "facilities": 5}
    total = seconds(lambda: found.append(dt.allocate(places, **options)))
    yield Row("1,000 districts, with every draw's choice and the frontier", total=total)
    table = found[0].table("options")
    benefits, costs = (table[name].to_numpy().reshape(1000, -1) for name in ("cases_averted", "extra_cost"))
    limits = [(sparse.kron(sparse.eye(1000), np.ones((1, 7))), 1, 1), (costs.reshape(1, -1), -np.inf, 5e7)]
    whole = {
        "integrality": 1,
        "bounds": (0, 1),
        "constraints": limits,
        "options": {"mip_rel_gap": 1e-6, "time_limit": 30},
    }
    ours = seconds(lambda: knapsack.best(knapsack.Options(benefits, costs), 5e7))
    yield Row("one choice among them", warm=ours, baseline=seconds(lambda: optimize.milp(-benefits.ravel(), **whole).x))


@benchmark(cores=2)
def example():
    with tempfile.TemporaryDirectory() as folder:
        for what in sized(("vivax plan --example", "the same again, as after a change of prices"), ()):
            yield Row(what, total=command("plan", "--example", "--out", folder, "--overwrite"))


def write_el_oro(folder):
    text = EL_ORO.format(cases=(data_folder("el_oro") / "cases.csv").resolve().as_posix())
    (path := Path(folder, "el_oro.toml")).write_text(
        text + "".join(f"{item} = {each}\n" for item, each in PRICES.items())
    )
    return path


@benchmark(cores=2)
def el_oro():
    with tempfile.TemporaryDirectory() as folder:
        for path in sized([write_el_oro(folder)], ()):
            yield Row("11 cantons and 6 packages", total=command("plan", path, "--out", folder))
