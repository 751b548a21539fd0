"""The name of a field of `Setting`, or of a slip, as a figure shows it, with its unit."""

import re

EIR_UNIT = "(infectious bites per person a year)"

_WORDS = {
    "adherence": "adherence to primaquine (7-day/14-day)",
    "target_eir": f"EIR {EIR_UNIT}",
    "treatment_coverage": "share of clinical episodes treated",
    "imported_per_1000_per_year": "imported infections per 1,000 people a year",
    "relapse_interval": "time between relapses (days)",
    "poor_metaboliser_fraction": "share of poor CYP2D6 metabolisers",
    "relapse_lm_factor": "relative chance that microscopy detects a relapse",
    "relapse_clinical_factor": "relative chance that a relapse is clinical",
    "relapse_parasite_boost": "parasite immunity from a relapse (boosts)",
    "relapse_clinical_boost": "clinical immunity from a relapse (boosts)",
    "as_published": "slips of the authors' program",
    "short_latency": "short latency",  # a slip, which has no unit
}
_SHORT = {"g6pd": "G6PD", "pcr": "PCR", "lm": "microscopy", "sd": "SD", "max": "maximum", "min": "minimum"}
_SHORT |= {"eir": "EIR", "cyp2d6": "CYP2D6", "hill": "Hill"}
# The first pattern that fits a name gives its unit.
_UNITS = {
    r"_half_immunity$": "boosts",
    r"_(duration(_no_immunity|_full_immunity)?|period|lifetime|lifespan|latency|prophylaxis|cycle|age|scale)$": "days",
    r"_(latency_sd|delay)$": "days",
    r"_rate$": "per day",
    r"^g6pd_.*_(mean|sd)$": "U/g Hb",
}


def field_in_words(name: str) -> str:
    unit = next((f" ({unit})" for pattern, unit in _UNITS.items() if re.search(pattern, name)), "")
    return _WORDS.get(name, " ".join(_SHORT.get(word, word) for word in name.split("_")) + unit)
