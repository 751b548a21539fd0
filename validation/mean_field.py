"""Set the community model's mean field beside large runs of the individual engine, and fail if they differ.

python -m validation.mean_field [--keep FOLDER] [--resolution 2] [--only WORDS]
"""

import hashlib
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, conclude, parser_for

cm = vx.community
YEARS, BURN_IN_YEARS, AGE_BANDS = 5, 40, [5, 15]
LEVELS = ("clinical_incidence", "pcr_prevalence")
MOST_PER_CENT, MOST_POINTS, STANDARD_ERRORS = 7, 4, 2
# A known shortfall. It misses the aim above, and this limit only guards against its getting worse.
WITHDRAWAL, MOST_POINTS_ON_WITHDRAWAL = "primaquine withdrawn", 9


def policy(name, *interventions, regimen=None):
    return cm.Policy(name, regimen, interventions)


CURE = vx.radical_cure.regimen("pq_7_14d", adherence=0.9)
QUARTERLY, YEARLY = [0, 90, 180, 270], range(0, 365 * YEARS, 365)
USUAL = [
    policy("tafenoquine", regimen="tq_7.5"),
    policy("mass treatment", cm.MassTreatment([0, 60], coverage=0.8, regimen=CURE)),
    policy("nets", cm.BedNets([0, 1095], coverage=0.8)),
]
EVERY_KIND = [
    *USUAL,
    policy(WITHDRAWAL, regimen="none"),
    policy("spraying", cm.Spraying(YEARLY, coverage=0.6)),
    policy("mass chloroquine", cm.MassTreatment([0, 30, 60, 365, 395, 425], coverage=0.8, regimen="none")),
    policy("schools", cm.MassTreatment(YEARLY, coverage=0.9, age_range=(5, 15), regimen="tq_7.5")),
    policy("microscopy", cm.ScreenAndTreat(QUARTERLY, coverage=0.8, test="microscopy", regimen=CURE)),
    policy(
        "rapid test",
        cm.ScreenAndTreat(QUARTERLY, coverage=0.8, test="rapid_test", sensitivity=0.7, specificity=0.9, regimen=CURE),
    ),
    policy("PCR", cm.ScreenAndTreat(QUARTERLY, coverage=0.8, test="pcr", regimen=CURE)),
    policy("serology", cm.ScreenAndTreat([0, 180, 365], coverage=0.8, test="serology", regimen=CURE)),
    policy(
        "changes",
        cm.Change([0, 730], transmission=[0.7, 1], importation=[1, 0.5]),
        cm.Change([365], treatment_coverage=0.9, regimen="pq_7_7d"),
    ),
    policy(
        "together",
        cm.BedNets([0, 1095], coverage=0.5),
        cm.Spraying([30, 395], coverage=0.5),
        cm.MassTreatment([100], coverage=0.6, regimen=CURE),
        regimen="tq_5",
    ),
]
UNTESTED = vx.radical_cure.regimen("pq_3.5_14d", pathway="untested")
WEEKLY = vx.radical_cure.regimen("pq_weekly", adherence=0.5)


def search(test, **options):
    return cm.ReactiveDetection(
        [0], coverage=0.8, tested_per_case=10, targeting_ratio=3, test=test, regimen=CURE, **options
    )


def rounds_of_dp(gap, regimen="none"):
    return cm.MassTreatment([0, gap, 2 * gap], coverage=0.8, regimen=regimen, blood_stage_drug="DP")


PRACTICE = [
    policy("monthly DP", rounds_of_dp(30)),
    policy("DP with primaquine", rounds_of_dp(60, CURE)),
    policy("DP for patients", cm.Change([0], blood_stage_drug="DP")),
    policy("untested", regimen=UNTESTED),
    policy("qualitative test", regimen=vx.radical_cure.regimen("pq_7_14d", pathway="qualitative")),
    policy("weekly fallback", regimen=vx.radical_cure.regimen("pq_3.5_14d", fallback=WEEKLY)),
    policy("a day's delay", cm.Change([0], treatment_delay=1)),
    policy("search by rapid test", search("rapid_test", sensitivity=0.8)),
    policy("search by PCR", search("pcr")),
    policy("limited search", search("pcr", capacity_per_10000_per_week=5)),
]
AS_IT_IS = {"blood_stage_drug": "CHQ", "treatment_delay": 3, "current_regimen": UNTESTED}
TEMPERATE = {"strain": "temperate", **cm.SEASONALITY["moderate"]}
SLEEPING = [
    *USUAL,
    policy("PCR", cm.ScreenAndTreat(QUARTERLY, coverage=0.8, test="pcr", regimen=CURE)),
    policy("search by PCR", search("pcr")),
]
PLACE = {
    "current_regimen": "pq_3.5_14d",
    "treatment_coverage": 0.7,
    "indoor_biting": 0.5,
    "in_bed_biting": 0.3,
    "imported_per_1000_per_year": 2,
    **cm.SEASONALITY["none"],
}
CHLOROQUINE = {"current_regimen": "none", "treatment_coverage": 0.9, **cm.SEASONALITY["moderate"]}
MILD_RELAPSES = {
    **dict.fromkeys(("relapse_lm_factor", "relapse_clinical_factor"), 0.5),
    **dict.fromkeys(("relapse_parasite_boost", "relapse_clinical_boost"), 0.5),
    "blood_stage_efficacy": 0.8,
    "blood_stage_efficacy_with_primaquine": 0.9,
}


class Case(NamedTuple):
    name: str
    eir: float
    population: int
    changes: dict  # to `PLACE`
    policies: list = USUAL
    replicates: int = 4

    def setting(self, eir):
        return cm.Setting(population=self.population, target_eir=eir, **PLACE | self.changes)


CASES = [
    Case("usual", 1, 50_000, {}, EVERY_KIND),
    Case("high season", 0.5, 80_000, cm.SEASONALITY["high"]),
    Case("usual", 0.2, 100_000, {}, EVERY_KIND),
    Case("few imports", 0.03, 250_000, {"imported_per_1000_per_year": 0.5}, replicates=6),
    Case("usual", 10, 15_000, {}),
    Case("chloroquine, moderate season", 0.1, 100_000, CHLOROQUINE),
    Case("chloroquine, moderate season", 1, 40_000, CHLOROQUINE),
    Case("chloroquine, moderate season", 10, 15_000, CHLOROQUINE),
    Case("indoor biting", 3, 25_000, {"indoor_biting": 0.9, "in_bed_biting": 0.9}, EVERY_KIND),
    Case("relapses every 25 days", 0.5, 50_000, {"relapse_interval": 25}),
    Case("relapses every 120 days", 0.5, 50_000, {"relapse_interval": 120}),
    Case("broods last 200 days", 0.5, 50_000, {"brood_lifetime": 200}),
    Case("broods last 600 days", 0.5, 50_000, {"brood_lifetime": 600}),
    Case("exposure's log SD 1", 0.5, 50_000, {"exposure_log_sd": 1}),
    Case("exposure's log SD 2", 0.5, 80_000, {"exposure_log_sd": 2}),
    Case("mild relapses, failing chloroquine", 1, 40_000, MILD_RELAPSES),
    Case("practice: usual", 0.2, 60_000, {"g6pd_allele_frequency": 0.1}, PRACTICE),
    Case("practice: CHQ, delay, untested", 1, 30_000, AS_IT_IS, [*USUAL, *PRACTICE[:3], *PRACTICE[6:]]),
    Case("practice: temperate", 0.2, 60_000, TEMPERATE, SLEEPING),
    Case("practice: temperate, chloroquine", 1, 30_000, TEMPERATE | CHLOROQUINE, SLEEPING),
    Case("practice: 30% of broods sleep", 3, 20_000, {"long_latency_share": 0.3}, SLEEPING),
]


def individual_runs(case, seed, folder):
    """A kept run is known by its inputs alone, so empty the folder when the individual engine changes."""
    inputs = case.setting(case.eir), ["current", *case.policies]
    options = {"years": YEARS, "burn_in_years": BURN_IN_YEARS, "replicates": case.replicates, "seed": seed}
    path = folder and folder / f"{hashlib.sha256(repr((inputs, options, AGE_BANDS)).encode()).hexdigest()[:16]}.nc"
    if path and path.exists():
        return vx.load(path)
    result = cm.simulate(*inputs, **options, age_bands=AGE_BANDS, daily=False)
    if path:
        folder.mkdir(parents=True, exist_ok=True)
        result.save(path)
    return result


def levels_of(result):
    """By replicate, the means under the current practice over all the years that are recorded."""
    return result.yearly().query("regimen == 'current'").groupby("replicate")[["eir", *LEVELS]].mean()


def averted_by(result):
    """By replicate (rows) and policy, the percentage of the current practice's episodes that are averted."""
    episodes = result.yearly().query("year > 0").pivot_table("clinical_incidence", "replicate", "regimen", "sum")
    return 100 * (1 - episodes.drop(columns="current").div(episodes["current"], axis=0))


def compared(case, runs, resolution):
    """The mean field is run at the EIR that the individual runs had, which is near their target but not at it."""

    def mean_field(eir, policies):
        options = {"years": YEARS, "age_bands": AGE_BANDS, "daily": False, "resolution": resolution}
        return cm.simulate(case.setting(eir), ["current", *policies], method="mean_field", **options)

    seen = levels_of(runs)
    ours = pd.concat([levels_of(mean_field(eir, [])) for eir in seen["eir"]]).set_axis(seen.index)
    for name in LEVELS:
        gaps = 100 * (ours[name] / seen[name] - 1)
        yield name, seen[name].mean(), ours[name].mean(), gaps.mean(), gaps.sem()
    seen, ours = averted_by(runs), averted_by(mean_field(seen["eir"].mean(), case.policies)).iloc[0]
    for name in (each.name for each in case.policies):
        yield name, seen[name].mean(), ours[name], ours[name] - seen[name].mean(), seen[name].sem()


def checks_of(table):
    is_level, beyond_noise = table["quantity"].isin(LEVELS), table["gap"].abs() - STANDARD_ERRORS * table["error"]
    allowing = f"less {STANDARD_ERRORS} standard errors of the individual runs"
    for name in LEVELS:
        yield at_most(f"{name}, gap in per cent, {allowing}", beyond_noise[table["quantity"] == name], MOST_PER_CENT)
    rises = table["quantity"] == WITHDRAWAL
    yield at_most(
        f"share of episodes averted, gap in points, {allowing}", beyond_noise[~is_level & ~rises], MOST_POINTS
    )
    if rises.any():
        what = f"rise with {WITHDRAWAL} (a known shortfall), gap in points, {allowing}"
        yield at_most(what, beyond_noise[rises], MOST_POINTS_ON_WITHDRAWAL)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save the individual runs there, or reuse them")
    parser.add_argument("--resolution", type=int, default=1, help="of the mean field")
    parser.add_argument("--only", default="", metavar="WORDS", help="run the cases that have these in their name")
    options, tables = parser.parse_args(), []
    warnings.simplefilter("ignore", vx.ResultWarning)  # an EIR that was reached may be just outside the range compared
    print("A gap is the mean field less the individual runs: in per cent for a level, and in points for a policy.")
    for seed, case in enumerate(CASES):
        if options.only in case.name:
            rows = compared(case, individual_runs(case, seed, options.keep), options.resolution)
            tables.append(pd.DataFrame(rows, columns=["quantity", "individual", "mean field", "gap", "error"]))
            print(f"\nEIR {case.eir:g}, {case.name}: {case.replicates} replicates of {case.population:,} people")
            print(tables[-1].to_string(index=False, float_format="{:.3g}".format), flush=True)
    conclude(checks_of(pd.concat(tables, ignore_index=True)) if tables else [])
