"""Small studies, written out in day numbers."""

import warnings

import numpy as np
import pandas as pd

from vivax_jax import ResultWarning
from vivax_jax.cohort.records import prepare, read_records

PEOPLE = ["id", "age", "enrolment", "withdrawal"]
CONSULTATIONS = ["id", "day", "vivax", "falciparum", "drug"]
ABSENCES = ["id", "left", "returned"]


def quietly(records, **options):
    """Tiny studies always warn of their seasonality."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        return prepare(records, replicates=100, **options)


def one_child(visits, absences=(), enrolment=0, withdrawal=120, prophylaxis=None, **options):
    """Visits are (day, species, drug), with species made of v and f. A second child keeps the study observed."""
    rows = [("a", day, "v" in species, "f" in species, drug) for day, species, drug in visits]
    records = read_records(
        people=pd.DataFrame([("a", 5, enrolment, withdrawal), ("b", 9, 0, 120)], columns=PEOPLE),
        consultations=pd.DataFrame(rows, columns=CONSULTATIONS),
        absences=pd.DataFrame([("a", *absence) for absence in absences], columns=ABSENCES),
        prophylaxis=prophylaxis,
    )
    return quietly(records, **{"windows": 12} | options)


def simulated(people=300, days=300, falciparum_rate=lambda day: 2 / 365, seed=0):
    """Tables of people and consultations, with vivax at 1.5 a year and no infection under a drug's cover."""
    random = np.random.default_rng(seed)
    rows = []
    for person in range(people):
        vivax = random.random(days) < 1.5 / 365
        falciparum = random.random(days) < falciparum_rate(np.arange(days))
        clear = 0
        for day in np.flatnonzero(vivax | falciparum):
            if day >= clear:
                rows.append((person, day, vivax[day], falciparum[day], "AS"))
                clear = day + 16
    persons = pd.DataFrame(
        {"id": range(people), "age": random.integers(2, 9, people), "enrolment": 0, "withdrawal": days}
    )
    return {"people": persons, "consultations": pd.DataFrame(rows, columns=CONSULTATIONS)}
