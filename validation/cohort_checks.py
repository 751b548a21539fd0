"""How often a cohort fit's checks warn of a sound table, and how often they name a fault that was put in.

    python -m validation.cohort_checks [--sound 25] [--faulty 8] [--checkpoint DIR]

Each of four designs is simulated with so many seeds, as it should be and with each fault. The script fails if the
checks warn of more than 5% of the sound cohorts.
"""

import dataclasses
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vivax_jax as vx
from validation.verdict import at_most, conclude, parser_for
from vivax_jax.cohort.data import letters
from vivax_jax.cohort.doubts import doubts
from vivax_jax.cohort.simulate import clinical_events, followed_windows, observe


@dataclasses.dataclass(frozen=True)
class Design:
    people: int
    windows: int
    window_days: float
    ages: tuple[float, float]
    bites_per_year: float
    dormancy_days: float
    sporozoites: float
    masked_windows: int
    bunched_windows: int
    staggered: bool = False  # people enter during the first third of the study, and some leave early
    seasonal: bool = False


DESIGNS = {
    "schoolchildren": Design(200, 55, 10, (2, 10), 0.5, 171, 6.9, 1, 2),
    "seasonal village": Design(400, 55, 10, (1, 60), 0.6, 120, 5, 1, 2, staggered=True, seasonal=True),
    "young children, weekly": Design(200, 55, 7, (0.25, 5), 1.2, 200, 5, 2, 3),
    "low transmission, monthly": Design(400, 24, 30, (1, 60), 0.15, 250, 8, 0, 0, staggered=True),
}

# For each fault, the words by which a warning names it
NAMED_BY = {
    "enrolled while ill": "chosen for being ill",
    "a third enrolled while ill": "chosen for being ill",
    "enrolled while ill, that episode left out": "chosen for being ill",
    "weeks for days": "--window-days",
    "windows given a third of their length": "--window-days",
    "windows given seven times their length": "--window-days",
    "ages in months": "in months",
    "C and N swapped": "C and N",
    "M and N swapped": "M and N",
    "only people with episodes": "left out of the table",
    "uneven exposure": "--exposure-shape",
    "seasonality left out": "--seasonality",
    "radical cure at enrolment": "few hypnozoites",
    "treatment failures": "treatment failures",
}
# Every warning of the checks has one of these, and no warning of the sampler does.
ANY_CHECK = "|".join(map(re.escape, {*NAMED_BY.values(), "the fitted model expects", "implausibly", "unusually"}))


def season(design):
    days = (np.arange(design.windows) + 0.5) * design.window_days
    factors = 1 + 0.9 * np.sin(2 * np.pi * days / 365)
    return factors / factors.mean()


def planned(design, people, random, seasonal):
    """The people and their follow-up, without episodes."""
    first, last = np.zeros(people, int), np.full(people, design.windows)
    if design.staggered:
        first = random.integers(design.windows // 3, size=people)
        last = np.minimum(first + random.integers(design.windows // 3, 2 * design.windows, size=people), last)
    states = ["M" * a + "N" * (b - a) + "M" * (design.windows - b) for a, b in zip(first, last, strict=True)]
    return vx.cohort.Cohort.from_states(
        states,
        random.uniform(*design.ages, people),
        window_days=design.window_days,
        seasonality=season(design) if seasonal else None,
    )


def simulated(design, fault, seed):
    """A cohort with the fault, or None if this design cannot have it."""
    if fault == "ages in months" and design.ages[1] > 10:
        return None  # ages over 120 are refused
    random = np.random.default_rng([seed, list(DESIGNS.values()).index(design)])
    chosen = "enrolled while ill" in fault or fault == "only people with episodes"
    pool = planned(design, design.people * (100 if chosen else 1), random, design.seasonal or "seasonality" in fault)
    truth = vx.cohort.Parameters(
        vx.Hypnozoites(1 / design.dormancy_days, design.sporozoites),
        design.bites_per_year / 365,
        clinical_probability_oldest=0.5,
        immunity_shape=1.5,
        exposure_shape=0.5 if fault == "uneven exposure" else None,
    )
    newborn = dataclasses.replace(pool, ages=np.zeros(len(pool)), age_range=(0, 0))  # with no hypnozoites
    if fault == "radical cure at enrolment":
        truth = dataclasses.replace(truth, clinical_probability_oldest=1.0)
    events = np.logical_or(*clinical_events(truth, newborn if "radical cure" in fault else pool, random))
    if fault == "treatment failures":  # two in five episodes come back as soon as the drug allows
        lag = design.masked_windows + 1
        events[:, lag:] |= (events & (random.random(events.shape) < 0.4))[:, :-lag]
    grid = observe(events, followed_windows(pool, 0), design.masked_windows, design.bunched_windows)

    everyone, entry = np.arange(len(pool)), (letters(pool) != "M").argmax(axis=1)
    ill, rows = everyone[grid[everyone, entry] == "C"], everyone
    if fault.startswith("enrolled while ill"):
        rows = ill
    elif fault == "a third enrolled while ill":
        rows = pd.unique(np.r_[ill[: design.people // 3], everyone])
    elif fault == "only people with episodes":
        rows = everyone[np.isin(grid, ["C", "B"]).any(axis=1)]
    if fault.endswith("that episode left out"):
        grid[everyone, entry] = "M"
    rows = rows[: design.people]
    states = ["".join(row) for row in grid[rows]]
    if fault.endswith("swapped"):
        states = [history.translate(str.maketrans(fault[0] + "N", "N" + fault[0])) for history in states]
    stretch = {
        "weeks for days": 1 / 7,
        "windows given a third of their length": 1 / 3,
        "windows given seven times their length": 7,
    }
    return vx.cohort.Cohort.from_states(
        states,
        np.array(pool.ages)[rows] * (12 if fault == "ages in months" else 1),
        window_days=design.window_days * stretch.get(fault, 1),
        seasonality=None if fault == "seasonality left out" else pool.seasonality,
    )


def cohorts(sound, faulty, first_seed=0):
    """By fault, design and seed."""
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        found = {
            (fault, name, seed): simulated(design, fault, seed)
            for fault in ("none", *NAMED_BY)
            for name, design in DESIGNS.items()
            for seed in range(first_seed, first_seed + (sound if fault == "none" else faulty))
        }
    return {label: cohort for label, cohort in found.items() if cohort is not None}


def messages(studies, checkpoint):
    """What is said of each. A table that is doubted before any fit is not fitted, since the fit would say the same."""
    said = {label: " ".join(doubts(cohort)) for label, cohort in studies.items()}
    waiting = {" | ".join(map(str, label)): label for label, message in said.items() if not message}
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        batch = vx.fit_batch(
            vx.cohort.fit,
            {name: studies[label] for name, label in waiting.items()},
            priors=vx.cohort.proper_priors(),
            checkpoint=checkpoint,
        )
    print(batch)
    return said | {waiting[name]: message for (name, _), message in batch.table("fits")["message"].items()}


def report(said):
    """Print the counts, and return the share of sound cohorts that were warned of."""
    table = pd.DataFrame(list(said), columns=["fault", "design", "seed"])
    table["warned"] = [bool(re.search(ANY_CHECK, message)) for message in said.values()]
    table["named"] = [label[0] != "none" and NAMED_BY[label[0]] in message for label, message in said.items()]

    def out_of(hits):
        return f"{hits.sum()}/{len(hits)}"

    for column, title in (("warned", "Any warning of the checks"), ("named", "The fault itself is named")):
        rows = table if column == "warned" else table[table["fault"] != "none"]
        counts = rows.pivot_table(column, "fault", "design", aggfunc=out_of, fill_value="", sort=False)
        print(f"\n{title}:\n{counts.assign(all=rows.groupby('fault')[column].agg(out_of)).to_string()}")
    return table.loc[table["fault"] == "none", "warned"].mean()


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--sound", type=int, default=25, help="sound cohorts of each design (default: 25)")
    parser.add_argument("--faulty", type=int, default=8, help="cohorts of each design and fault (default: 8)")
    parser.add_argument("--checkpoint", type=Path, help="folder that keeps each finished fit")
    options = parser.parse_args()
    warned = report(messages(cohorts(options.sound, options.faulty), options.checkpoint))
    conclude([at_most("share of sound cohorts that were warned of", warned, 0.05)])


if __name__ == "__main__":
    main()
