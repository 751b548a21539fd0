"""Set the community model beside real trials and a temperate series: python -m validation.practice [STUDY ...]

mekong  three monthly rounds of dihydroartemisinin-piperaquine (Phommasone et al. 2020)
timor   three rounds of screening by microscopy in West Timor (Sutanto et al. 2018)
gaps    the best gap between rounds, with protection that ends at a constant rate and by each drug's curve
korea   the season of transmission that a fit finds, beside a mosquito index that it has not seen; needs VIVAX_DATA

No default was tuned to any of these.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_least, at_most, parser_for, run_studies

cm, dt = vx.community, vx.district
EVEN = cm.SEASONALITY["none"]
warnings.simplefilter("ignore", vx.ResultWarning)


def at_prevalence(prevalence, **fields):
    eir = cm.eir_for_prevalence(cm.Setting(**fields), prevalence, method="mean_field")
    return cm.Setting(target_eir=float(eir), **fields)


def mekong():
    """A coverage of 0.72 and a correlation of 0.75 give the trial's 86% who took any round, and 57% who took all."""
    trial, days = np.array([9.31, 0.89, 5.81]), [-1, 91, 182]
    rounds = {"days": [0, 30, 60], "coverage": 0.72, "correlation": 0.75, "regimen": "none"}
    rows = {"trial": trial}
    for name, changes, drug in (("constant rate", {"blood_stage_prophylaxis": 42}, None), ("DP", {}, "DP")):
        setting = at_prevalence(trial[0] / 100, **EVEN, **changes)
        policy = cm.Policy("rounds", interventions=[cm.MassTreatment(**rounds, blood_stage_drug=drug)])
        for method, options in (("mean_field", {}), ("individual", {"replicates": 8})):
            daily = cm.simulate(setting, [policy], years=1, method=method, **options).daily()
            rows[f"{name}, {method}"] = 100 * daily.groupby("day")["pcr_prevalence"].mean()[days].to_numpy()
    everyone = cm.MassTreatment(**rounds | {"coverage": 1.0}, blood_stage_drug="DP")
    daily = cm.simulate(setting, [cm.Policy("all", interventions=[everyone])], years=1, method="mean_field").daily()
    rows["DP, if all took every round"] = 100 * daily.set_index("day")["pcr_prevalence"][days].to_numpy()
    table = pd.DataFrame(rows, ["before", "day 91", "day 182"]).T
    print("PCR prevalence, %", table.round(2), sep="\n")
    gaps = (table["day 91"] - trial[1]).abs()
    return [
        at_most(
            "DP's gap from the trial on day 91, in points", gaps["DP, individual"], gaps["constant rate, individual"]
        )
    ]


def timor():
    """The trial's risk ratio for malaria in schoolchildren was 1.00 (0.53 to 1.91). This is a check of direction."""
    rounds = cm.ScreenAndTreat(
        [0, 35, 70], coverage=0.8, test="microscopy", regimen="pq_3.5_14d", blood_stage_drug="DP"
    )
    ratios = {}
    for prevalence in (0.05, 0.1, 0.2):
        setting = at_prevalence(prevalence, **EVEN)
        cases = [
            cm.predict(setting, each, years=1, age_bands=[5, 15]).new_lm_infections[: 180 // 5, 1].sum()
            for each in (cm.Policy("screening", interventions=[rounds]), None)
        ]
        ratios[prevalence] = float(cases[0] / cases[1])
    print("The risk ratio over six months at ages 5 to 15, by PCR prevalence", pd.Series(ratios).round(2), sep="\n")
    return [at_least("the lowest risk ratio", list(ratios.values()), 0.53)]


def gaps():
    setting, table = at_prevalence(0.0931, **EVEN), {}
    for drug in (None, "AS", "CHQ", "DP"):
        for gap in (14, 21, 30, 45, 60, 75, 90, 120):
            rounds = cm.MassTreatment(
                [0, gap, 2 * gap], coverage=0.72, correlation=0.75, regimen="none", blood_stage_drug=drug
            )
            found, usual = (
                cm.predict(setting, each, years=3) for each in (cm.Policy("a", interventions=[rounds]), None)
            )
            averted = (usual.clinical_incidence - found.clinical_incidence).mean() * 3000
            table[drug or "constant rate", gap] = float(found.pcr_prevalence.min()) * 100, float(averted)
    table = pd.DataFrame(table, ["lowest prevalence, %", "episodes averted per 1,000 in 3 years"])
    for name, row in table.iterrows():
        print(name, row.unstack().round(1), sep="\n")
    averted = table.iloc[1].unstack()
    enough = averted.ge(0.95 * averted.max(axis=1), axis=0).idxmax(axis=1)
    return [at_least("DP's shortest gap for 95% of its best, less that of AS", enough["DP"] - enough["AS"], 1)]


def korea():
    """Five million is a guess at the people at risk. Patients there get 14 days of primaquine with no G6PD test."""
    folder = Path(os.environ["VIVAX_DATA"], "korea")
    table = pd.read_csv(folder / "malaria_kdca.csv").query("'2019' < date < '2025'").rename(columns={"N": "cases"})
    series = vx.surveillance.read_cases(table, population=5_000_000)
    index = pd.read_csv(folder / "mosquito_index_2013_2025.csv").query("2019 <= year < 2025")
    months = pd.to_datetime(index.eval("year * 100 + week").astype(str) + "4", format="%G%V%u").dt.month
    shares = {"mosquito index": index.groupby(months)["mosquito_index"].mean().reindex(range(1, 13), fill_value=0)}
    assumed = {"treatment_coverage": (0.85, 0.99), "reported_fraction": (0.8, 0.99), "imported_share": 0}
    stop, left, doubts = cm.Policy("stop", interventions=[cm.Change([0], transmission=0)]), {}, {}
    cases = {
        "temperate": ("temperate", 0.57),
        "temperate, 90% adhere": ("temperate", 0.9),
        "tropical": ("tropical", 0.57),
    }
    for name, (strain, adherence) in cases.items():
        course = vx.radical_cure.regimen("pq_3.5_14d", pathway="untested", adherence=adherence)
        fit = dt.fit(series, setting=cm.Setting(strain=strain, current_regimen=course), **assumed)
        periods, doubts[name] = dt.by_period(fit), fit.diagnostics()["warnings"]
        shares |= {f"{name}: {each}": periods[each].groupby(periods.index.month).mean() for each in ("r_c", "eir")}
        left[name] = dt.compare(fit, [stop], years=1).draws()["reported_cases"].groupby("policy").median()
        print(
            name, fit.diagnostics(), fit.summary().filter(regex="r_c|relapse_share|^[^[]*$", axis=0).round(2), sep="\n"
        )
    shares = pd.DataFrame(shares)
    print("The share of transmission in each month, %", (100 * shares / shares.sum()).round().T.to_string(), sep="\n")
    print("The next year's reported cases, and those if no bite infected anyone", pd.DataFrame(left).round(), sep="\n")
    peak, warned = shares["temperate: r_c"].idxmax(), sum("latency" in each for each in doubts["tropical"])
    return [
        at_most("months from the temperate fit's peak to July or August", abs(peak - 7.5) - 0.5, 0),
        at_least("warnings of long latency, with a tropical strain", warned, 1),
    ]


if __name__ == "__main__":
    run_studies(parser_for(__doc__), {each.__name__: each for each in (mekong, timor, gaps, korea)})
