"""How often the table checks speak: python -m validation.table_checks washout|radical-cure

Trials of several designs are simulated as the model has them, and then with one fault each. The table counts the
trials in which the fit names that fault, and those in which it names only something else. The checks for slips read
the table alone, so those trials are not fitted; all the others go through `vx.fit_batch`.
"""

import re
import sys
import time
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, conclude, parser_for
from vivax_jax.radical_cure import table_checks as pvrm_checks
from vivax_jax.radical_cure.model import MAX_RATE
from vivax_jax.radical_cure.model import specify as specify_pvrm
from vivax_jax.washout import table_checks as washout_checks
from vivax_jax.washout.model import specify as specify_washout

# What each warning says. "other" is every table check that is not about the fault in hand.
CAUSES = {
    "weeks": "look like weeks|If that is weeks or months",
    "months": "look like months|If that is weeks or months",
    "reversed": "column looks reversed|counts of .* look reversed",
    "swapped arms": "arms look swapped",
    "from enrolment": "counted from enrolment",
    "imperfect cure": "contradicts perfect radical cure",
    "sites differ": "--relapse-by-site|One efficacy of",
    "wrong fixed efficacy": "is fixed at",
    "misfit": "No slip in the table explains it",
}
ANY = "|".join([*CAUSES.values(), "look like years|misses its data|implausibl|no antimalarial"])

# Patients without and with radical cure, days of follow-up, the share who leave early, and days between visits
DESIGNS = {
    "year": ((120, 120), 365, 0.0, 1),
    "small": ((50, 50), 180, 0.0, 1),
    "weekly visits": ((100, 100), 252, 0.4, 7),
    "all cured": ((0, 240), 365, 0.2, 1),
}
WASHOUT_TRUTHS = {
    "year": (3.5, 0.33, 0.0009, 0.05, 1.9, 0.012),  # near the Thai estimates
    "small": (3.3, 0.3, 0.002, 0.02, 0.0, 0.0),
    "weekly visits": (2.9, 0.4, 0.006, 0.03, 0.0, 0.02),
    "all cured": (3.4, 0.3, 0.002, 0.03, 1.0, 0.01),
}
PVRM_RATES = {"year": (8.9, 0.3), "small": (4, 1), "weekly visits": (6, 2), "all cured": (6, 0.7), "counts": (4, 0.5)}
NUTS = {"chains": 2, "warmup": 100, "draws": 100, "target_acceptance": 0.9}


def observed(table, design, seed):
    """With recurrences found at the next visit, and some patients leaving on a day that is uniform over follow-up."""
    _, days, leaving, between = DESIGNS[design]
    random, patient = np.random.default_rng([seed, 1]), pd.factorize(table["id"])[0]
    last = np.where(random.random(patient.max() + 1) < leaving, random.integers(1, days, patient.max() + 1), days)
    time = between * np.ceil(table["time"] / between)
    left = last[patient] // between * between - (time.groupby(patient).cumsum() - time)
    return table.assign(time=np.minimum(time, left), event=table["event"] * (time <= left))[left >= 0]


def washout_trial(design, seed, efficacy=1.0, second_site=False):
    """Radical cure fails outright in a share of patients. A second site has a tenth of the relapses."""
    (without, treated), days = DESIGNS[design][:2]
    truth = list(WASHOUT_TRUTHS[design])
    failed = np.random.default_rng([seed, 2]).binomial(treated, 1 - efficacy)
    arms = pd.DataFrame({"site": "A", "radical_cure": [0, 0, 1], "patients": [without, failed, treated - failed]})
    if second_site:
        truth[3] = {"A": truth[3], "B": truth[3] / 10}
        arms = pd.DataFrame({"site": list("AABB"), "radical_cure": [0, 1, 0, 1], "patients": without // 2})
    arms = arms.query("patients > 0").assign(drug="CQ")
    table = vx.washout.simulate(vx.washout.Parameters(*truth), arms, days=days, seed=seed)
    if not second_site:
        table["radical_cure"] = (table["id"] > without).astype(int)
    return observed(table, design, seed)


def pvrm_trial(design, seed, efficacy=0.7, second_site=False, carriers=1.0):
    """A second site has an efficacy of 0.1, against 0.95. Those who are not `carriers` have no hypnozoites."""
    sizes, days = ((200, 200), 180) if design == "counts" else DESIGNS[design][:2]
    relapse, infection = np.array(PVRM_RATES[design]) / 365
    arms = pd.DataFrame({"study": "A", "regimen": ["none", "pq_3.5"], "enrolled": sizes, "day": days})
    parts = [(arms, relapse, efficacy)]
    if second_site:
        parts = [(arms, relapse, 0.95), (arms.assign(study="B"), relapse, 0.1)]
    elif carriers < 1:
        split = [arms.assign(enrolled=(share * arms["enrolled"]).round()) for share in (carriers, 1 - carriers)]
        parts = [(split[0], 1.5 * relapse, efficacy), (split[1], 0.0, efficacy)]
    tables = [
        vx.radical_cure.simulate(
            vx.radical_cure.Parameters(rate, infection, {"pq_3.5": effect}), own.query("enrolled > 0"), seed=seed + at
        )
        for at, (own, rate, effect) in enumerate(parts)
    ]
    table = pd.concat(tables, ignore_index=True).assign(id=lambda rows: rows.index)
    if design != "counts":
        return observed(table, design, seed)
    counts = table.groupby(["site", "regimen"], as_index=False).agg(enrolled=("id", "size"), recurred=("event", "sum"))
    return counts.rename(columns={"site": "study"}).assign(day=days)


def in_unit(days, table):
    column = "time" if "time" in table else "day"
    return table.assign(**{column: (table[column] / days).round(1)})


def reversed_events(table):
    """Of first episodes: with later ones the reader refuses the table, and names the cause."""
    if "recurred" in table:
        return table.assign(recurred=table["enrolled"] - table["recurred"])
    return table.query("episode == 1 and time > 0").assign(event=lambda rows: 1 - rows["event"])


def swapped_arms(table):
    return table.drop(columns="regimen", errors="ignore").assign(radical_cure=1 - table["radical_cure"])


def from_enrolment(table):
    return table.assign(time=table.groupby("id")["time"].cumsum())


def washout_slips(table):
    options = {"relapse_by_site": False, "infection_by_site": True, "risk_groups": 10, "window_days": 1, "visits": None}
    specification = specify_washout(vx.washout.read_recurrences(table), model=4, episodes=2, **options)
    return washout_checks.table_slips(specification)


def pvrm_slips(table):
    return pvrm_checks.table_slips(specify_pvrm(table, False, None, "all_or_nothing", 0.05, 383.0, MAX_RATE))


def unfitted(check, tables):
    """What the check says of each table, or the refusal."""
    for table in tables:
        try:
            yield " ".join(check(table))
        except vx.InputError as error:
            yield str(error)


def fitted(fit, tables, **options):
    fits = vx.fit_batch(fit, list(tables), progress=False, **options).table("fits")
    assert (fits["outcome"] != "failed").all(), fits.query("outcome == 'failed'")["message"].iloc[0]
    return fits["message"].tolist()


SLIPS = {"weeks": partial(in_unit, 7), "months": partial(in_unit, 30.4), "reversed": reversed_events}


def washout_cases(seeds):
    """Each case's fault, the cause that should be named, its design, and what was said of each trial."""
    for design, ((without, _), _, _, between) in DESIGNS.items():

        def fit(fault, design=design, between=between, model=4, **changes):
            trials = (vx.washout.read_recurrences(washout_trial(design, each, **changes)) for each in seeds(fault))
            return fitted(vx.washout.maximum_likelihood, trials, model=model, starts=4, window_days=between)

        yield "none", None, design, fit(f"none {design}")
        sound = [washout_trial(design, each) for each in seeds(f"slips {design}")]
        slips = SLIPS | {"from enrolment": from_enrolment} | ({"swapped arms": swapped_arms} if without else {})
        for fault, slip in slips.items():
            yield fault, fault, design, unfitted(washout_slips, map(slip, sound))
        for efficacy in (0.3, 0.7):
            fault = f"efficacy {efficacy}"
            yield fault, "imperfect cure", design, fit(f"{fault} {design}", efficacy=efficacy)
        if design in ("year", "weekly visits"):
            yield "sites differ", "sites differ", design, fit(f"sites {design}", second_site=True)


def pvrm_cases(seeds):
    for design in PVRM_RATES:

        def fit(fault, design=design, options=NUTS, **changes):
            trials = (pvrm_trial(design, each, **changes) for each in seeds(f"{fault} {design}"))
            return fitted(vx.radical_cure.fit, trials, **options)

        yield "none", None, design, fit("none")
        sound = [pvrm_trial(design, each) for each in seeds(f"slips {design}")]
        slips = SLIPS | ({} if design in ("all cured", "counts") else {"swapped arms": swapped_arms})
        for fault, slip in slips.items():
            yield fault, fault, design, unfitted(pvrm_slips, map(slip, sound))
        if design in ("year", "small", "counts"):
            fixed = NUTS | {"efficacies": {"pq_3.5": 0.99}}
            yield (
                "efficacy 0.3 fixed at 0.99",
                "wrong fixed efficacy",
                design,
                fit("fixed", options=fixed, efficacy=0.3),
            )
        if design in ("year", "counts"):
            yield "sites differ", "sites differ", design, fit("sites", second_site=True)
        if design == "year":
            yield "half are not carriers", "misfit", design, fit("carriers", carriers=0.5)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("model", choices=("washout", "radical-cure"))
    parser.add_argument("--sound", type=int, default=50, help="trials of each design without a fault")
    parser.add_argument("--faulty", type=int, default=20, help="trials of each design with each fault")
    parser.add_argument("--seed", type=int, default=1, help="the thresholds were chosen with seed 0")
    parser.add_argument("--verbose", action="store_true", help="print every warning that is not the right one")
    options = parser.parse_args()
    warnings.simplefilter("ignore", vx.ResultWarning)

    def seeds(case):
        random = np.random.default_rng([options.seed, zlib.crc32(case.encode())])
        return random.integers(2**31, size=options.sound if case.startswith("none") else options.faulty).tolist()

    rows = []
    for fault, cause, design, said in (washout_cases if options.model == "washout" else pvrm_cases)(seeds):
        said = list(said)
        right = [bool(cause and re.search(CAUSES[cause], text)) for text in said]
        other = [text for text, named in zip(said, right, strict=True) if not named and re.search(ANY, text)]
        rows.append({"fault": fault, "design": design, "trials": len(said), "named": sum(right), "other": len(other)})
        print(*rows[-1].values(), f"{time.process_time():.0f} s", *other * options.verbose, sep=" | ", file=sys.stderr)
    table = pd.DataFrame(rows).set_index(["fault", "design"])
    totals = table.groupby("fault", sort=False).sum()
    print(table.loc[totals.index].to_string(), totals.to_string(), f"{time.process_time():.0f} s of CPU", sep="\n\n")
    sound = totals.loc["none"]
    conclude([at_most("share of sound trials that were warned of", sound["other"] / sound["trials"], 0.05)])


if __name__ == "__main__":
    main()
