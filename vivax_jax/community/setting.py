"""A community, its parasites and its mosquitoes (Ciavarella et al. 2025, Tables S8 to S10)."""

import dataclasses
import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from vivax_jax._checks import (
    Range,
    between,
    breaks,
    is_traced,
    require_choice,
    require_count,
    require_non_negative,
    require_positive,
    require_probability,
    whole,
)
from vivax_jax._contract import recheck
from vivax_jax._plausibility import Unit, computed_values, warn_if_implausible
from vivax_jax._pytrees import (
    array,
    as_numbers,
    checks_of,
    given_fields,
    keep,
    number,
    optional,
    plain,
    pytree,
    require_not_above,
    require_numbers,
    static,
)
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import interventions
from vivax_jax.community.drugs import as_drug
from vivax_jax.community.interventions import Intervention, require_delay
from vivax_jax.errors import InputError, at
from vivax_jax.scenario import g6pd, regimens
from vivax_jax.scenario.calendar import as_start_date
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.scenario.season import Season

SLIPS = (
    "no_maternal_immunity",
    "stretched_pcr_immunity",
    "prophylaxis_for_all",
    "short_latency",
    "fallback_ignores_cyp2d6",
    "drifting_eir",
    "repelled_mosquitoes_die",
)
"""The names of the places where the authors' program departs from its description, for `Setting(as_published=...)`."""
SEASONALITY: dict[str, dict[str, Any]] = {
    "none": {"dry_season_level": 1.0, "high_season_fraction": 0.5},
    "moderate": {"dry_season_level": 0.1, "high_season_fraction": 0.5},
    "high": {"dry_season_level": 0.05, "high_season_fraction": 0.25},
}
"""The paper's named seasonal patterns, each as options for a `Setting`, as in `Setting(**SEASONALITY["high"])`."""
EIR_RANGE = (1e-4, 1000.0)
SEASON_NUMBERS = ("dry_season_level", "high_season_fraction", "season_peak_day")
LOWEST_CAPACITY = 0.001  # of the larval habitat, as a share of its mean
LONGEST_LATENCY = 30  # days of brood history that fit in a word
LONGEST_SPOROGONY = 60
MOST_BROODS = 30
LONGEST_SLEEP = 480  # days that a brood can wait
# With the default relapses, 31% of first attacks then come 329 days after the bite, with an SD of 47, and the others
# after 25 days, as in Korea (Nah et al. 2010; Kim et al. 2013).
TEMPERATE = {"long_latency_share": 1.0, "long_latency": 298.0, "long_latency_sd": 40.0, "silent_bite_share": 0.23}
TEMPERATE_LIVER_LATENCY = 25
STRAINS = ("tropical", "temperate")
CURRENT_INTERVENTIONS = "The setting's current_interventions"  # as a message names them

_IF_LEFT_OUT = TEMPERATE | {
    "treatment_delay": 0.0,
    "qualitative_g6pd_sensitivity": g6pd.QUALITATIVE_SENSITIVITY,
    "qualitative_g6pd_specificity": g6pd.QUALITATIVE_SPECIFICITY,
}
_NO_PROPHYLAXIS = 0.001  # days; zero is not allowed, so a value this small stands for it
_LONGEST = 1000 * DAYS_PER_YEAR
_TEST_READINGS = ((1.0, 0.0, 0.0), (10 / 26, 11 / 26, 5 / 26), (0.0, 9 / 304, 295 / 304))
# Each pair's first value may not exceed its second.
_ORDERED = (
    ("pcr_duration_full_immunity", "pcr_duration_no_immunity"),
    ("lm_probability_full_immunity", "lm_probability_no_immunity"),
    ("clinical_probability_full_immunity", "clinical_probability_no_immunity"),
    ("pregnancy_min_age", "pregnancy_max_age"),
    ("foraging_duration", "gonotrophic_cycle"),
    ("vector_control_drug_correlation", "nets_spraying_correlation"),
    ("vector_control_drug_correlation", "drug_campaign_correlation"),
)


def _probability(default: float) -> Any:
    return number(default, require_probability)


def _between(default: float | None, least: float, most: float, unit: Unit | None = None, **plausible: float) -> Any:
    """There is a warning below `fewest_days` or above `most_per_day`. A long duration only turns a process off."""
    within = Range(between(least, most).holds, f"from {least:g} to {most:g} {unit or ''}".strip())

    def check(name: str, value: Any) -> None:
        (require_positive if least > 0 else require_non_negative)(name, value)
        within(name, value)

    return number(default, check, **plausible)


def _positive(default: float, **plausible: Any) -> Any:
    """Within what single precision can divide by and multiply."""
    return _between(default, 1e-6, 1e12, **plausible)


def _non_negative(default: float, **plausible: Any) -> Any:
    return _between(default, 0, _LONGEST, **plausible)


@pytree
@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Setting:
    """A community with its parasites and mosquitoes: all that the model depends on, apart from the policy.

    The defaults are those of Ciavarella et al. 2025. Shares and chances run from 0 to 1. A brood is the hypnozoites
    from one bite. An infection is detectable by PCR alone, detectable by light microscopy (LM), or clinical. Immunity
    is counted in boosts, and an infection from a bite gives one. Parasite immunity shortens infections and hides them
    from microscopy, and clinical immunity prevents illness. Edit a setting with `dataclasses.replace`.

    A setting is a JAX pytree: it can be built inside, passed into and returned from `jit`, `vmap` and `grad`. Any
    number may be traced, apart from the counts `population`, `max_broods`, `liver_latency` and `sporogony_duration`.
    `simulate` and `equilibrium` refuse one that is traced.

    Attributes:
        population: The number of people, up to 5,000,000.
        target_eir: The entomological inoculation rate (EIR) in the year before the change of policy, in infectious
            bites per person per year. It sets the number of mosquitoes. The force of infection is this times
            `infection_probability_per_bite`. If `current_interventions` begin before day 0, it is the EIR before the
            first of them; `eir_for_prevalence` and `eir_for_incidence` then match what is seen with them in place.
        current_regimen: The radical cure that patients get until a policy or a `Change` replaces it, as a key such as
            "pq_3.5_14d" or a `vx.radical_cure.Regimen`. By default it is "none", which is chloroquine alone.
        current_interventions: A list of the nets, spraying, campaigns and changes that take place under every policy.
            Their days are negative, or their dates before the `start_date`, if they are before the change of policy.
        imported_per_1000_per_year: The infections that 1,000 people get elsewhere in a year, whatever their exposure at
            home. Each is like a local bite, with its own brood.
        treatment_coverage: The share of clinical episodes that are treated, until a `Change` replaces it.
        treatment_delay: The mean days from the start of a clinical episode to its treatment, from 0 to 30, in which a
            patient is as infectious as in an untreated episode. By default there are none. The episode and its
            treatment are counted on its first day.
        blood_stage_drug: The blood-stage drug, as a name such as "CHQ" or "DP" or as a `BloodStageDrug`, with its own
            curve of protection. By default protection ends at a constant rate, by `blood_stage_prophylaxis`.
        strain: "tropical", the default, or "temperate", whose broods sleep for about nine months before they relapse.
            It gives the next four numbers their defaults, and `liver_latency` too.
        long_latency_share: The share of infections from bites whose brood sleeps at first. It is 1 in a temperate
            strain, and otherwise 0 unless it is given. Radical cure clears sleeping broods too.
        long_latency: The mean days for which such a brood sleeps, from 90 to 400. By default it is 298. It then
            causes an infection as its bite would, a `liver_latency` later, and relapses and is lost as any other.
        long_latency_sd: The standard deviation of that time, from 5 to 60 days. By default it is 40.
        silent_bite_share: The share of those bites that cause no blood-stage infection at first. By default it is 0.23.
        season: The capacity of the larval habitat by the calendar, as a `vx.Season`, in place of the next three
            numbers. Day 0 is then the `start_date`, or 1 January if there is none.
        start_date: The date of day 0, such as "2027-01-01". Interventions may then have `dates`, and results have a
            `calendar_year`. Every year has 365 days, so 29 February is never counted, and is refused as a date.
        dry_season_level: The lowest capacity of the larval habitat as a share of its mean. With 1 there are no seasons.
        high_season_fraction: The share of the year in which that capacity is above its mean.
        season_peak_day: The day on which that capacity is highest, counted from the change of policy and not
            from 1 January.
        as_published: True to keep all the slips of the authors' program, or the names of some of them (`SLIPS`).
        relapse_interval: The mean time between the relapses of one brood, in days.
        brood_lifetime: The mean time for which a brood is carried, in days.
        max_broods: The most broods that one person can carry, up to 30.
        liver_latency: The whole days that a bite or a relapse takes to reach the blood. By default it is 10, or 9 with
            the slip "short_latency". In a temperate strain it is 25.
        relapse_lm_factor: The factor on a relapse's chance of being detectable by microscopy, from 0 to 1.
        relapse_clinical_factor: The factor on such a relapse's chance of being clinical, from 0 to 1.
        relapse_parasite_boost: The parasite immunity that a relapse adds, in boosts.
        relapse_clinical_boost: The clinical immunity that a relapse adds, in boosts.
        lm_infection_duration: The mean time for which an infection stays detectable by microscopy, in days.
        clinical_duration: The mean length of an untreated clinical episode, in days.
        treatment_duration: The mean length of a treated clinical episode, in days.
        blood_stage_prophylaxis: The mean time for which chloroquine then protects, in days.
        blood_stage_efficacy: The chance that chloroquine clears the blood, alone or with a universal regimen.
        blood_stage_efficacy_with_primaquine: That chance with a one-tier regimen or a fallback. With the first choice
            of a two-tier regimen it is always 1.
        infectivity_pcr: The chance that a person whose infection only PCR detects infects a biting mosquito.
        infectivity_lm: That chance for an infection that microscopy detects.
        infectivity_clinical: That chance during an untreated clinical episode.
        infectivity_treated: That chance during a treated clinical episode.
        pcr_duration_no_immunity: The mean time for which only PCR detects an infection, without immunity, in days.
        pcr_duration_full_immunity: That time with full parasite immunity, in days.
        pcr_duration_half_immunity: The parasite immunity at which that time is half-way between the two, in boosts.
        pcr_duration_hill_exponent: The steepness with which that time falls as immunity rises.
        lm_probability_no_immunity: The chance that an infection becomes detectable by microscopy, without immunity.
        lm_probability_full_immunity: That chance with full parasite immunity.
        lm_probability_half_immunity: The parasite immunity at which that chance is half-way between the two, in boosts.
        lm_probability_hill_exponent: The steepness with which that chance falls as immunity rises.
        clinical_probability_no_immunity: The chance that an infection detectable by microscopy is clinical, without
            immunity.
        clinical_probability_full_immunity: That chance with full clinical immunity.
        clinical_probability_half_immunity: The clinical immunity at which that chance is half-way between the two, in
            boosts.
        clinical_probability_hill_exponent: The steepness with which that chance falls as immunity rises.
        parasite_immunity_refractory_period: The days after a boost of parasite immunity in which there is no other.
        clinical_immunity_refractory_period: The days after a boost of clinical immunity in which there is no other.
        parasite_immunity_duration: The time scale on which parasite immunity wanes, in days.
        clinical_immunity_duration: The time scale on which clinical immunity wanes, in days.
        maternal_immunity_fraction: The share of its mother's immunities that a newborn has.
        maternal_immunity_duration: The time scale on which those wane, in days. They end at the age of one year.
        mean_lifespan: The mean of the exponential distribution of lifespans, in days.
        max_age: The age at which that distribution is cut off, in days.
        pregnant_fraction: The share of women of child-bearing age who are pregnant or breastfeeding.
        pregnancy_duration: The length of a pregnancy together with breastfeeding, in days.
        pregnancy_min_age: The age at which child-bearing begins, in days.
        pregnancy_max_age: The age at which child-bearing ends, in days.
        exposure_log_sd: The standard deviation, between people, of the logarithm of their relative exposure to bites.
        max_relative_exposure: The relative exposure at which that log-normal distribution is cut off.
        newborn_biting_reduction: The share of an adult's bites that a newborn is spared.
        biting_age_scale: The time scale on which that share falls with age, in days.
        infection_probability_per_bite: The chance that an infectious bite infects a person.
        g6pd_allele_frequency: The frequency of the allele for G6PD deficiency, and so the share of males who have it.
        poor_metaboliser_fraction: The share of people with low CYP2D6 activity, in whom primaquine fails.
        g6pd_normal_mean: The mean G6PD activity without that allele, in units per gram of haemoglobin (U/g Hb).
        g6pd_normal_sd: The standard deviation of that activity, in U/g Hb.
        g6pd_heterozygous_mean: The mean G6PD activity of females with one copy of the allele, in U/g Hb.
        g6pd_heterozygous_sd: The standard deviation of that activity, in U/g Hb.
        g6pd_deficient_mean: The mean G6PD activity of males with the allele and females with two copies, in U/g Hb.
        g6pd_deficient_sd: The standard deviation of that activity, in U/g Hb.
        g6pd_test_readings: The chances that a test reads deficient, intermediate or normal (columns), given a true
            activity of up to 3, from 3 to 7, or above 7 U/g Hb (rows).
        qualitative_g6pd_sensitivity: The chance that the test of a "qualitative" pathway bars a deficient person. By
            default it is 0.96.
        qualitative_g6pd_specificity: The chance that it passes anyone else. By default it is 0.95.
        mosquito_death_rate: The death rate of adult mosquitoes, per day.
        sporogony_duration: The whole days that an infected mosquito takes to become infectious, up to 60.
        human_blood_index: The share of a mosquito's blood meals that it takes from people.
        gonotrophic_cycle: The time between a mosquito's blood meals, in days.
        foraging_duration: The part of that time which one attempt to feed takes, in days. The rest is spent resting.
        indoor_biting: The share of bites on people that are taken indoors, where spraying acts. The default is for
            Anopheles darlingi, and White et al. 2018 have 0.9 for Papua New Guinea.
        in_bed_biting: The share of bites on people that are taken in bed, where nets act. It is part of the above.
        egg_laying_rate: The eggs that an adult female lays per day.
        early_larva_duration: The mean time that an early larva takes to develop, in days.
        late_larva_duration: The mean time that a late larva takes to develop, in days.
        pupa_duration: The mean time that a pupa takes to develop, in days.
        early_larva_death_rate: The death rate of early larvae without crowding, per day.
        late_larva_death_rate: The death rate of late larvae without crowding, per day.
        pupa_death_rate: The death rate of pupae, per day.
        late_larva_crowding_factor: The effect of crowding on late larvae, relative to its effect on early ones.
        nets_spraying_correlation: The correlation between a person's dispositions to be reached by nets and spraying.
        drug_campaign_correlation: That correlation between two kinds of drug campaign.
        vector_control_drug_correlation: That correlation between nets or spraying and a drug campaign.
    """

    population: int = static(20_000)
    target_eir: float = _between(1.0, *EIR_RANGE, "per year")
    treatment_coverage: float = _probability(0.9)
    dry_season_level: float = _between(0.1, LOWEST_CAPACITY, 1)
    high_season_fraction: float = _between(0.5, 0.05, 0.6)
    season_peak_day: float = _between(0.0, 0, DAYS_PER_YEAR, "days", fewest_days=1)
    as_published: bool | Collection[str] = static(False)
    season: Season | None = None
    start_date: Any = static(None, optional=True)
    current_regimen: Any = regimens.NO_DRUG
    current_interventions: Sequence[Intervention] = ()
    imported_per_1000_per_year: float = _between(0.0, 0, 100_000)
    treatment_delay: Any = number(None, require_delay, optional=True)
    blood_stage_drug: Any = optional()

    strain: str | None = static(None, optional=True)
    long_latency_share: Any = number(None, require_probability, optional=True)
    long_latency: float = _between(None, 90, 400, "days", optional=True)
    long_latency_sd: float = _between(None, 5, 60, "days", optional=True)
    silent_bite_share: Any = number(None, require_probability, optional=True)

    relapse_interval: float = _positive(41.0, fewest_days=10)
    brood_lifetime: float = _positive(383.0, fewest_days=14)
    max_broods: int = static(10)
    liver_latency: int | None = static(None)
    relapse_lm_factor: float = _probability(1.0)
    relapse_clinical_factor: float = _probability(1.0)
    relapse_parasite_boost: float = _non_negative(1.0)
    relapse_clinical_boost: float = _non_negative(1.0)

    lm_infection_duration: float = _positive(16.02, fewest_days=1)
    clinical_duration: float = _positive(5.0, fewest_days=0.5)
    treatment_duration: float = _positive(1.0, fewest_days=0.1)
    blood_stage_prophylaxis: float = _positive(28.0, fewest_days=0.5)
    blood_stage_efficacy: float = _probability(1.0)
    blood_stage_efficacy_with_primaquine: float = _probability(1.0)
    infectivity_pcr: float = _probability(0.035)
    infectivity_lm: float = _probability(0.1)
    infectivity_clinical: float = _probability(0.8)
    infectivity_treated: float = _probability(0.4)

    pcr_duration_no_immunity: float = _positive(52.72, fewest_days=1)
    pcr_duration_full_immunity: float = _positive(10.0, fewest_days=1)
    pcr_duration_half_immunity: float = _positive(9.856)
    pcr_duration_hill_exponent: float = _positive(3.871)
    lm_probability_no_immunity: float = _probability(0.927)
    lm_probability_full_immunity: float = _probability(0.011)
    lm_probability_half_immunity: float = _positive(18.78)
    lm_probability_hill_exponent: float = _positive(3.368)
    clinical_probability_no_immunity: float = _probability(0.958)
    clinical_probability_full_immunity: float = _probability(0.007)
    clinical_probability_half_immunity: float = _positive(24.51)
    clinical_probability_hill_exponent: float = _positive(5.71)
    parasite_immunity_refractory_period: float = _non_negative(42.1, fewest_days=0.5)
    clinical_immunity_refractory_period: float = _non_negative(4.322, fewest_days=0.5)
    parasite_immunity_duration: float = _positive(3650.0, fewest_days=90)
    clinical_immunity_duration: float = _positive(10950.0, fewest_days=90)
    maternal_immunity_fraction: float = _probability(0.303)
    maternal_immunity_duration: float = _positive(48.96, fewest_days=1)

    mean_lifespan: float = _between(8212.5, DAYS_PER_YEAR, _LONGEST, "days")
    max_age: float = _between(29200.0, DAYS_PER_YEAR, _LONGEST, "days")
    pregnant_fraction: float = _probability(0.125)
    pregnancy_duration: float = _between(450.0, 1, _LONGEST, "days", fewest_days=28)
    pregnancy_min_age: float = _between(5840.0, DAYS_PER_YEAR, _LONGEST, "days")
    pregnancy_max_age: float = _between(16425.0, DAYS_PER_YEAR, _LONGEST, "days")
    exposure_log_sd: float = _between(1.536, 0, 3)
    max_relative_exposure: float = _between(100.0, 1, 1e12)
    newborn_biting_reduction: float = _probability(0.85)
    biting_age_scale: float = _positive(2920.0, fewest_days=50)
    infection_probability_per_bite: float = _between(0.5, 1e-6, 1)

    g6pd_allele_frequency: float = _probability(g6pd.ALLELE_FREQUENCY)
    poor_metaboliser_fraction: float = _probability(0.05)
    g6pd_normal_mean: float = _non_negative(g6pd.MEANS[0])
    g6pd_normal_sd: float = _positive(g6pd.DEVIATIONS[0])
    g6pd_heterozygous_mean: float = _non_negative(g6pd.MEANS[1])
    g6pd_heterozygous_sd: float = _positive(g6pd.DEVIATIONS[1])
    g6pd_deficient_mean: float = _non_negative(g6pd.MEANS[2])
    g6pd_deficient_sd: float = _positive(g6pd.DEVIATIONS[2])
    g6pd_test_readings: Sequence[Sequence[float]] = array(_TEST_READINGS)
    qualitative_g6pd_sensitivity: Any = number(None, require_probability, optional=True)
    qualitative_g6pd_specificity: Any = number(None, require_probability, optional=True)

    mosquito_death_rate: float = _between(1 / 6, 0.001, 1, "per day")
    sporogony_duration: int = static(8)
    human_blood_index: float = _between(0.5, 1e-6, 1)
    gonotrophic_cycle: float = _between(3.0, 1, DAYS_PER_YEAR, "days")
    foraging_duration: float = _between(0.68, 0.01, DAYS_PER_YEAR, "days")
    indoor_biting: float = _probability(0.2)
    in_bed_biting: float = _probability(0.2)
    egg_laying_rate: float = _positive(21.19, most_per_day=500)
    early_larva_duration: float = _positive(6.64, fewest_days=0.5)
    late_larva_duration: float = _positive(3.72, fewest_days=0.5)
    pupa_duration: float = _positive(0.64, fewest_days=0.05)
    early_larva_death_rate: float = _positive(0.034, most_per_day=2)
    late_larva_death_rate: float = _positive(0.035, most_per_day=2)
    pupa_death_rate: float = _non_negative(0.25, most_per_day=2)
    late_larva_crowding_factor: float = _positive(13.25)

    nets_spraying_correlation: float = _probability(0.6)
    drug_campaign_correlation: float = _probability(0.5)
    vector_control_drug_correlation: float = _probability(0.2)

    def __post_init__(self) -> None:
        counts = {"population": 5_000_000, "max_broods": MOST_BROODS, "sporogony_duration": LONGEST_SPOROGONY}
        for name, most in (counts | ({} if self.liver_latency is None else {"liver_latency": LONGEST_LATENCY})).items():
            if is_traced(value := getattr(self, name)):
                raise InputError(f"{name} is a count, and cannot be traced. Give it as a plain whole number.")
            require_count(name, whole(value), most=most)
            keep(self, **{name: int(value)})
        keep(
            self,
            season=Season(**self.season) if isinstance(self.season, Mapping) else self.season,
            start_date=None if self.start_date is None else as_start_date(self.start_date),
            current_regimen=interventions.as_regimen(self.current_regimen or regimens.NO_DRUG),
            current_interventions=interventions.as_interventions("current_interventions", self.current_interventions),
            blood_stage_drug=as_drug(self.blood_stage_drug),
            as_published=_checked_slips(self.as_published),
        )
        self.__check_init__()
        keep(self, **{name: as_numbers(getattr(self, name)) for name in (*NUMBERS, "g6pd_test_readings")})
        for position, each in enumerate(self.current_interventions, 1):
            with at(f"{CURRENT_INTERVENTIONS}, intervention {position} ({each.kind})"):
                interventions.days_of_rounds(each, self.start_date)
        warn_of_units(vars(self))

    def __check_init__(self) -> None:
        require_numbers(self)
        for lower, upper in _ORDERED:
            require_not_above(self, lower, upper)
        in_bed, indoors = as_numbers(self.in_bed_biting), as_numbers(self.indoor_biting)
        if breaks(operator.le, in_bed, indoors):
            raise InputError(
                f"in_bed_biting ({in_bed:g}) may not be above indoor_biting ({indoors:g}), "
                "since a bite in bed is a bite indoors. Both are shares of all bites on people."
            )
        _require_readings(self.g6pd_test_readings)
        _require_one_strain(self)
        _require_one_drug(self)
        if breaks(
            _beats_chance, *(value_of(self, f"qualitative_g6pd_{each}") for each in ("sensitivity", "specificity"))
        ):
            raise InputError(
                "qualitative_g6pd_sensitivity and qualitative_g6pd_specificity must add to more than 1, or the test "
                "does no better than chance. They are the chances of a right answer, such as 0.96."
            )
        if self.season is not None:
            _require_one_season(self)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Setting(<traced>)"
        return f"Setting({', '.join(f'{name}={plain(getattr(self, name))!r}' for name in changed_fields(self))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and record(self) == record(other)

    def __hash__(self) -> int:
        return hash((self.population, plain(self.target_eir)))


NUMBERS = checks_of(Setting)
_MARKS = {field.name: field.metadata for field in dataclasses.fields(Setting)}
FIELDS = tuple(_MARKS)


def warn_of_units(typed: Mapping[str, Any]) -> None:
    """Of any value that was probably typed in another unit. Each is one number, or the draws of one."""
    for name, value in typed.items():
        if most := _MARKS[name].get("most_per_day"):
            warn_if_implausible(name, value, "per day", most=most)
        elif least := _MARKS[name].get("fewest_days"):
            is_off = name == "blood_stage_prophylaxis" and not is_traced(value) and np.max(value) <= _NO_PROPHYLAXIS
            warn_if_implausible(name, value, "days", least=0 if is_off else least)


def record(setting: Setting) -> dict[str, Any]:
    """As plain values, for a saved result. `Setting(**record)` restores it."""
    season = setting.season and {name: np.asarray(value).tolist() for name, value in vars(setting.season).items()}
    drug = {"blood_stage_drug": given_fields(setting.blood_stage_drug)} if setting.blood_stage_drug else {}
    return (
        given_fields(setting)
        | drug
        | {
            "season": season,
            "current_regimen": regimens.record(setting.current_regimen),
            "current_interventions": list(map(interventions.record, setting.current_interventions)),
        }
    )


def changed_fields(setting: Setting) -> list[str]:
    usual = record(Setting())
    return [name for name, value in record(setting).items() if value != usual.get(name)]


def copy_with(setting: Setting, **changes: Any) -> Setting:
    """A copy for our own use, which does not repeat a warning about a unit."""
    with computed_values():
        return dataclasses.replace(setting, **changes)


def with_regimens(setting: Setting, edit: Callable[[Regimen], Regimen]) -> Setting:
    """A copy in which every regimen of the current practice has been edited."""
    campaigns = interventions.with_regimens(setting.current_interventions, edit)
    return copy_with(setting, current_regimen=edit(setting.current_regimen), current_interventions=campaigns)


def _require_one_season(setting: Setting) -> None:
    if not isinstance(setting.season, Season):
        raise InputError(
            f"season must be a vx.Season, such as vx.Season.wet('May', 'October'); got {setting.season!r}."
        )
    for name in SEASON_NUMBERS:
        if breaks(operator.eq, as_numbers(getattr(setting, name)), getattr(Setting, name)):
            raise InputError(f"A season replaces {name}, so the two cannot both be given. Leave one out.")


def _beats_chance(sensitivity: Any, specificity: Any) -> Any:
    return sensitivity + specificity > 1


def _require_one_drug(setting: Setting) -> None:
    if (drug := setting.blood_stage_drug) is None:
        return
    efficacies = () if drug.efficacy is None else ("efficacy", "efficacy_with_primaquine")
    for name in (f"blood_stage_{each}" for each in ("prophylaxis", *efficacies)):
        if breaks(operator.eq, as_numbers(getattr(setting, name)), getattr(Setting, name)):
            raise InputError(f"The blood_stage_drug {drug.name!r} replaces {name}. Leave one out.")


def _require_one_strain(setting: Setting) -> None:
    if setting.strain is not None:
        require_choice("strain", setting.strain, STRAINS)
    given = [name for name in TEMPERATE if getattr(setting, name) is not None]
    if given and setting.strain == "tropical":
        raise InputError(f"A tropical strain has no long latency. Leave out the strain or {given[0]}.")
    if given and not has_long_latency(setting):
        raise InputError(f"{given[0]} does nothing alone. Give strain='temperate' or a long_latency_share too.")
    if breaks(_wakes_in_time, *(as_numbers(value_of(setting, name)) for name in ("long_latency", "long_latency_sd"))):
        raise InputError(
            f"Three times long_latency_sd on either side of long_latency must lie from 0 to {LONGEST_SLEEP} days."
        )


def _wakes_in_time(mean: Any, spread: Any) -> Any:
    return (mean + 3 * spread <= LONGEST_SLEEP) & (mean >= 3 * spread)


def has_long_latency(setting: Setting) -> bool:
    return setting.strain == "temperate" or setting.long_latency_share is not None


def value_of(setting: Setting, name: str) -> Any:
    """One of its fields, or what holds if that was left out."""
    if name == "long_latency_share" and not has_long_latency(setting):
        return 0.0
    return _IF_LEFT_OUT.get(name) if (value := getattr(setting, name)) is None else value


def _checked_slips(chosen: Any) -> bool | tuple[str, ...]:
    if isinstance(chosen, bool | np.bool_):
        return bool(chosen)
    names = list(chosen) if isinstance(chosen, Collection) and not isinstance(chosen, str) else [chosen]
    for name in names:
        require_choice("as_published, unless True or False,", name, SLIPS)
    return tuple(name for name in SLIPS if name in names)


def _rows_sum_to_one(table: Any) -> Any:
    return abs(table.sum(axis=1) - 1) <= 1e-6


def _require_readings(readings: Any) -> None:
    require_probability("g6pd_test_readings", readings)
    if np.shape(table := as_numbers(readings)) != (3, 3) or breaks(_rows_sum_to_one, table):
        raise InputError(f"g6pd_test_readings needs three rows of three chances that sum to 1; got {readings!r}.")


def has_slip(setting: Setting, name: str) -> bool:
    return setting.as_published if isinstance(setting.as_published, bool) else name in setting.as_published


def liver_latency(setting: Setting) -> int:
    usual = 9 if has_slip(setting, "short_latency") else 10
    return setting.liver_latency or (TEMPERATE_LIVER_LATENCY if setting.strain == "temperate" else usual)


def numbers_as_run(setting: Setting) -> dict[str, Any]:
    """Each of its numbers as an engine uses it, once any slips have been made."""
    values = {name: value_of(setting, name) for name in NUMBERS}
    if has_slip(setting, "no_maternal_immunity"):
        values["maternal_immunity_fraction"] = 0.0
    if has_slip(setting, "stretched_pcr_immunity"):
        values["pcr_duration_half_immunity"] = setting.pcr_duration_half_immunity / math.log(2)
    return values | {
        "importation_rate": setting.imported_per_1000_per_year / (1000 * DAYS_PER_YEAR),
        "repelled_mosquitoes_survive": float(not has_slip(setting, "repelled_mosquitoes_die")),
    }


def require_known(*holders: Any) -> None:
    """Refuse what is traced, and what an optimiser has made invalid."""
    if is_traced(holders):
        raise InputError(
            "The individual engine and the equilibrium need plain numbers, and cannot run under jax.jit, jax.vmap or "
            "jax.grad. Nor can simulate. Call them outside, or use vx.community.predict."
        )
    recheck(*holders)


def known_setting(setting: Any) -> Setting:
    """What a user has given, as all but a traced kernel need it: with plain numbers, and with days for any dates."""
    if not isinstance(setting, Setting):
        raise InputError(f"setting must be a vx.community.Setting; got a {type(setting).__name__}.")
    require_known(setting)
    given = interventions.on_known_days(setting.current_interventions, setting.start_date, CURRENT_INTERVENTIONS)
    return copy_with(setting, current_interventions=given)
