"""The words of figures: the rows of a fit's summary with their units, sites, and the values in a headline."""

from collections.abc import Callable, Collection, Iterable

REGIMENS = {
    "magic_bullet": "Ideal drug (hypothetical)",
    "pq": "Primaquine",
    "pq_3.5": "Primaquine 3.5 mg/kg",
    "pq_3.5_7d": "Primaquine 3.5 mg/kg, 7 days",
    "pq_3.5_14d": "Primaquine 3.5 mg/kg, 14 days",
    "pq_7": "Primaquine 7 mg/kg",
    "pq_7_14d": "Primaquine 7 mg/kg, 14 days",
    "pq_7_7d": "Primaquine 7 mg/kg, 7 days",
    "tq": "Tafenoquine",
    "tq_5": "Tafenoquine 5 mg/kg",
    "tq_7.5": "Tafenoquine 7.5 mg/kg",
}
_BY_PERIOD = {
    "bite_rates": "Force of infection before seasonality (per day)",
    "bites_per_year": "Force of infection (per year)",
    "primary_infections_per_year": "Primary infections (per year)",
}
_COHORT = _BY_PERIOD | {
    "activation_rate": "Hypnozoite activation rate (per day)",
    "mean_dormancy_days": "Mean dormancy (days)",
    "half_life_days": "Hypnozoite half-life (days)",
    **{f"activation_probability_{days}_days": f"Chance of activation within {days} days" for days in (14, 28, 84, 168)},
    "sporozoites_per_bite": "Sporozoites per bite",
    "hypnozoites_per_bite": "Hypnozoites per bite",
    "primary_probability": "Chance that a bite causes a primary infection",
    "relapses_per_primary": "Relapses per primary infection",
    "clinical_probability_oldest": "Chance of symptoms at the oldest age",
    "immunity_shape": "Shape of the immunity curve",
    "exposure_shape": "Shape of the distribution of exposure",
    "batch_shape": "Shape of the distribution of batch sizes",
    "infant_exposure": "Relative exposure before age 2",
}
_WASHOUT = {
    "washout_log_mean": "Mean of ln(days to drug washout)",
    "washout_log_sd": "SD of ln(days to drug washout)",
    "infection_rate": "Rate of new infections (per day)",
    "relapse_rate": "Relapse rate (per day)",
    "relapse_initial": "Initial relapse rate (per day)",
    "relapse_log_mean": "Mean of ln(relapses per day)",
    "relapse_log_sd": "SD of ln(relapses per day)",
    "relapse_decay": "Decay of the relapse rate (per day)",
}
_RADICAL_CURE = {
    "efficacy": "Efficacy against hypnozoites (0 to 1)",
    "relapse_rate_per_year": "Relapse rate in carriers (per year)",
    "infection_rate_per_year": "Rate of new infections (per year)",
    "relapse_share": "Share of carriers' recurrences that are relapses",
    "carriage_days": "Mean hypnozoite carriage (days)",
    "half_dose_mg_per_kg": "Dose with half the highest efficacy (mg/kg)",
    "hill_exponent": "Steepness of the response to dose",
    "highest_efficacy": "Highest efficacy (0 to 1)",
}
_SURVEILLANCE = {
    "r_c": "Reproduction number under control",
    "force_of_infection_per_year": "Force of infection (per year)",
    "relapse_share": "Share of cases that are relapses",
    "local_share": "Share of cases that are new local infections",
    "imported_share": "Share of cases that are imported",
    "assumed_imported_share": "Assumed share of cases that are imported",
    "prevalence": "Share of people with a blood-stage infection",
    "carrier_share": "Share of people who carry hypnozoites",
    "imported_per_1000_per_year": "Imported infections (per 1,000 people a year)",
    "treated": "Share of episodes cured at once",
    "radical_cure": "Share of cures that also clear hypnozoites",
    "reported": "Share of episodes reported",
    "infection_days": "Length of an untreated infection (days)",
    "overdispersion": "Overdispersion of the counts",
    "trend_sd": "SD of the half-yearly steps in the logarithm of the trend",
}
_DISTRICT = {
    "reported_cases": "Expected reported cases",
    "clinical_cases": "Clinical episodes, reported or not",
    "eir": "Infectious bites (per person per year)",
    "pcr_prevalence": "Share of people positive by PCR",
    "lm_prevalence": "Share of people positive by microscopy",
    "hypnozoite_prevalence": "Share of people who carry hypnozoites",
    "treatment_coverage": "Share of clinical episodes treated",
    "reported_fraction": "Share of treated episodes reported",
    "imported_share_assumed": "Assumed share of cases that are imported",
    "relapse_interval": "Mean time between a brood's relapses (days)",
    "brood_lifetime": "Mean lifetime of a brood (days)",
    "past_eir": "Infectious bites before the series (per person per year)",
    "trend_sd": "SD of the quarterly steps in the logarithm of the trend",
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


def quantity_labels(names: Iterable[str], among: Collection[str], *, are_ours: bool = True) -> dict[str, str]:
    """For rows such as `efficacy[tq_5]`, out of all the rows of their result. An unknown row keeps its name.

    So does every row of a user's own model, whose units we do not know.
    """
    if not are_ours:
        return {name: name for name in names}
    words = _COHORT | _WASHOUT | _SURVEILLANCE | (_DISTRICT if "past_eir" in among else {})
    # Two models report a relapse_share, of different things.
    words = _RADICAL_CURE | words if any(name.startswith("r_c[") for name in among) else words | _RADICAL_CURE
    return {name: _label(name, words, among) for name in names}


def site_label(site: object) -> str:
    """A site that is only a number or a letter would look like the label of a panel."""
    return f"Site {site}" if str(site).isdigit() or len(str(site)) == 1 else str(site)


def rounded(value: float) -> str:
    """To two significant figures, or to a whole number if that has more. Rounding error and −0 are 0."""
    return f"{value:,.0f}" if abs(value) >= 10 else f"{float(f'{round(value, 8):.2g}') + 0:g}"


def rounded_percent(share: float) -> str:
    """What is nearly all is not rounded to all."""
    return ">99%" if 0.995 <= share < 1 else f"{rounded(100 * share)}%"


def extremes(values: Iterable[tuple[str, float]], form: Callable[[float], str] = rounded) -> str:
    """The lowest and the highest of some labelled values, as in "from 2 with nets to 5 with spraying"."""
    (first, lowest), *others = sorted(values, key=lambda each: each[1])
    if not others:
        return f"{form(lowest)} with {first}"
    last, highest = others[-1]
    if form(lowest) == form(highest):
        return f"{form(lowest)} with each"
    return f"from {form(lowest)} with {first} to {form(highest)} with {last}"


def _label(name: str, words: dict[str, str], among: Collection[str]) -> str:
    quantity, _, element = name.partition("[")
    quantity, _, since = quantity.partition("_from_")
    if quantity not in words:
        return name
    element = f"from {since}" if since else _element(quantity, element.removesuffix("]"), among)
    return f"{words[quantity]}: {element}" if element else words[quantity]


def _element(quantity: str, element: str, among: Collection[str]) -> str:
    if quantity == "efficacy":
        return REGIMENS.get(element, element)
    if quantity in _BY_PERIOD and element.isdigit():
        if f"{quantity}[1]" not in among:
            return ""
        return f"{_ORDINALS[int(element)]} period" if int(element) < len(_ORDINALS) else f"period {int(element) + 1}"
    if any(name.startswith(("r_c[", "eir[")) for name in among):
        return "last 12 months" if element == "latest" else element
    return element if quantity.startswith("washout") else site_label(element)
