"""Warn where tafenoquine's efficacy is carried over to another blood-stage drug."""

import re

from vivax_jax.errors import warn
from vivax_jax.radical_cure.parameters import Parameters
from vivax_jax.radical_cure.trials import Trials, drug_key, rows
from vivax_jax.scenario.regimens import Regimen, is_from_others_trials

_PARTNER_MATTERS = (
    "Tafenoquine's efficacy is established only with chloroquine, and it did little with "
    "dihydroartemisinin-piperaquine (Sutanto et al. 2023)."
)


def is_chloroquine(drug: str) -> bool:
    """Alone or in a label such as CHQ_AL."""
    return "CQ" in map(drug_key, re.findall("[A-Za-z]+", drug))


def warn_of_partner_drug(course: Regimen, drug: str) -> None:
    """For an efficacy that was not measured with this blood-stage drug."""
    if course.drug == "tafenoquine" and drug and not is_chloroquine(drug):
        warn(
            f"{course.name} is given with {drug} here. {_PARTNER_MATTERS} The benefit may be far smaller than this. "
            f"Give the efficacy that you expect with {drug}, as --efficacy {course.name}=X (a Regimen with that "
            "efficacy), or use chloroquine."
        )


def warn_of_partner_drugs(trials: Trials, parameters: Parameters) -> None:
    """Where the parameters leave a regimen its published efficacy."""
    for name, course in trials.regimens.items():
        if course.drug == "tafenoquine" and name not in parameters.efficacies and is_from_others_trials(course):
            for drug in _drugs_with(trials, name):
                warn_of_partner_drug(course, drug)


def warn_of_pooled_partners(trials: Trials) -> None:
    """A fit gives a regimen one efficacy, whatever its blood-stage drug."""
    for name, course in trials.regimens.items():
        drugs = _drugs_with(trials, name) if course.drug == "tafenoquine" else []
        if len(set(map(is_chloroquine, drugs))) > 1:
            warn(
                f"{name} is given with {' and '.join(drugs)}, and a fit gives it one efficacy. {_PARTNER_MATTERS} "
                f"Give each pairing its own name in the table, and define it with --regimen NAME={name} (regimens=)."
            )


def _drugs_with(trials: Trials, name: str) -> list[str]:
    table = rows(trials)
    return table.loc[table["regimen"] == name, "drug"].unique().tolist()
