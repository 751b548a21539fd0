"""The community model's day in plain NumPy: everyone is updated daily, and past hazards are kept in a ring.

It starts from the library's first day. Given the library's random numbers it follows the same path.
"""

import math
from collections import Counter

import numpy as np
from scipy.special import ndtr, ndtri, roots_sh_legendre

from vivax_jax.community.individual.people import Health, Traits, from_columns
from vivax_jax.community.setting import has_slip

S, PCR, LM, D, T, P = range(6)
PROGRESSES_TO = np.array([S, S, PCR, LM, P, S])
TIMES, WEIGHTS = roots_sh_legendre(4)


def generator(seed):
    source = np.random.default_rng(seed)
    return lambda day, purpose, people: source.random(len(people))


class Village:
    def __init__(self, setting, regimen, start, first_day, random):
        self.setting, self.regimen, self.random, self.day = setting, regimen, random, first_day - 1
        for kind, rows in ((Traits, start.traits), (Health, start.health)):
            for name, values in from_columns(kind, rows[: setting.population].T)._asdict().items():
                if values is not None:
                    setattr(self, name, np.array(values, float if values.dtype.kind == "f" else int))
        self.everyone = np.arange(setting.population)
        self.latency = setting.liver_latency or (9 if has_slip(setting, "short_latency") else 10)
        self.protected_until = np.full(setting.population, self.day)
        self.prophylaxis = np.full(setting.population, setting.blood_stage_prophylaxis)
        self.past_bites = np.zeros((self.latency, setting.population))
        self.past_relapses = np.zeros((self.latency, setting.population)) + self.broods / setting.relapse_interval
        self.past_imports, self.clock = np.zeros_like(self.past_bites), np.full(setting.population, np.inf)
        self.importing = setting.imported_per_1000_per_year / 365_000
        for day in range(first_day - self.latency, first_day):
            self.past_imports[day % self.latency] = (self.born <= day) * self.importing
            self.past_bites[day % self.latency] = (self.born <= day) * self.weights(day) * start.bite_hazards[0]
        self.susceptible, self.infectious = float(start.adults.susceptible), float(start.adults.infectious)
        self.incubating = [start.adults.infected[0]] * setting.sporogony_duration

    def weights(self, day):
        s = self.setting
        return self.exposure * (1 - s.newborn_biting_reduction * np.exp((self.born - day) / s.biting_age_scale))

    def hill(self, name, kind, people):
        s, age = self.setting, self.day - self.born[people]
        maternal = getattr(self, f"maternal_{kind}_immunity")[people] * np.exp(-age / s.maternal_immunity_duration)
        immunity = getattr(self, f"{kind}_immunity")[people] + maternal * (age < 365)
        low, high, half = (getattr(s, f"{name}_{part}_immunity") for part in ("full", "no", "half"))
        if name == "pcr_duration" and has_slip(s, "stretched_pcr_immunity"):
            half /= math.log(2)
        return low + (high - low) / (1 + (immunity / half) ** getattr(s, f"{name}_hill_exponent"))

    def plan_pregnancies(self, people):
        s = self.setting
        wait = (1 - s.pregnant_fraction) * s.pregnancy_duration / s.pregnant_fraction
        day = np.maximum(self.day, self.born[people] + int(s.pregnancy_min_age)) + 1
        day += (-np.log(self.random(self.day, "PREGNANCY", people)) * wait).astype(int)
        possible = (self.female[people] > 0) & (day - self.born[people] <= s.pregnancy_max_age)
        self.conceives[people] = np.where(possible, day, 10**9)

    def replace(self, dead):
        s, day, q = self.setting, self.day, self.setting.g6pd_allele_frequency
        self.born[dead], self.protected_until[dead], self.state[dead], self.broods[dead] = day, day - 1, S, 0
        life = (-np.log(self.random(day, "LIFESPAN", dead)) * s.mean_lifespan).astype(int)
        self.dies[dead] = day + 1 + np.minimum(life, int(s.max_age))
        self.female[dead] = female = self.random(day, "SEX", dead) < 0.5
        self.poor_metaboliser[dead] = self.random(day, "CYP2D6", dead) < s.poor_metaboliser_fraction
        classes = np.where(female[:, None], [(1 - q) ** 2, 2 * q * (1 - q), q**2], [1 - q, 0, q])
        means, deviations = (
            np.array([[getattr(s, f"g6pd_{kind}_{part}")] for kind in ("normal", "heterozygous", "deficient")])
            for part in ("mean", "sd")
        )
        below = classes @ ndtr(([3, 7] - means) / deviations)
        self.g6pd[dead] = (self.random(day, "G6PD", dead)[:, None] >= below).sum(axis=1)
        spread = s.exposure_log_sd
        uncut = ndtr(math.log(s.max_relative_exposure) / spread + spread / 2)
        self.exposure[dead] = np.exp(spread * ndtri(self.random(day, "EXPOSURE", dead) * uncut) - spread**2 / 2)
        self.past_bites[:, dead] = self.past_imports[:, dead] = self.past_relapses[:, dead] = 0
        self.clock[dead] = np.inf

        age, share = day - self.born, s.maternal_immunity_fraction * (not has_slip(s, "no_maternal_immunity"))
        women = np.flatnonzero((self.female > 0) & (age > s.pregnancy_min_age) & (age <= s.pregnancy_max_age))
        mothers = women[np.abs(self.exposure[women] - self.exposure[dead, None]).argmin(axis=1)]
        for kind in ("parasite", "clinical"):
            getattr(self, f"maternal_{kind}_immunity")[dead] = share * getattr(self, f"{kind}_immunity")[mothers]
            getattr(self, f"{kind}_immunity")[dead], getattr(self, f"{kind}_boosted")[dead] = 0, -(10**9)
        self.plan_pregnancies(dead)

    def prescribe(self, person, regimen, draw, counts):
        """The course given, if any, and whether CYP2D6 matters to it."""
        s, age = self.setting, self.day - self.born[person]
        if regimen.pathway == "none":
            return None, False
        if regimen.pathway == "universal":
            return regimen, regimen.needs_cyp2d6
        one_tier, youngest = regimen.pathway == "one_tier", float(regimen.minimum_age_days)
        too_young = age <= youngest if one_tier else age < float(regimen.fallback.minimum_age_days)
        if too_young or 0 <= self.day - self.conceives[person] <= s.pregnancy_duration:
            return None, False
        counts["g6pd_tests"] += 1
        deficient, intermediate, _ = s.g6pd_test_readings[self.g6pd[person]]
        if draw < deficient:
            return None, False
        if one_tier or (age >= youngest and draw >= deficient + intermediate):
            return regimen, regimen.needs_cyp2d6
        return regimen.fallback, not (age >= youngest and has_slip(s, "fallback_ignores_cyp2d6"))

    def in_use(self):
        return self.regimen if self.day >= 1 else self.setting.current_regimen

    def give(self, person, regimen, reading, luck, blood, counts):
        """The course given with the blood-stage drug, whether that drug works, and whether the course cures."""
        s, (course, needs_cyp2d6) = self.setting, self.prescribe(person, regimen, reading, counts)
        efficacies = {"one_tier": s.blood_stage_efficacy_with_primaquine, "two_tier": 1}
        cleared = blood < efficacies.get(course and course.pathway, s.blood_stage_efficacy)
        self.prophylaxis[person] = s.blood_stage_prophylaxis
        if course is None:
            return None, cleared, False
        drug, adherence, protection = course.drug, float(course.adherence), float(course.protection_days)
        counts[f"{drug}_courses"] += 1
        counts["courses_without_hypnozoites"] += int(self.broods[person] == 0)
        if self.g6pd[person] < {"primaquine": 1, "tafenoquine": 2, "ideal_drug": 0}[drug]:
            counts[f"{drug}_below_threshold"] += 1
        if luck < adherence:
            self.prophylaxis[person] = max(s.blood_stage_prophylaxis, protection)
        cured = bool(luck < adherence * float(course.efficacy) and not (needs_cyp2d6 and self.poor_metaboliser[person]))
        if cured:
            counts[f"{drug}_successes"] += 1
            self.broods[person] = self.past_bites[:, person] = self.past_relapses[:, person] = 0
            self.past_imports[:, person] = 0
            self.protected_until[person] = max(self.protected_until[person], self.day + protection)
        return course, cleared, cured

    def treat(self, patients, counts):
        draws = (self.random(self.day, each, patients) for each in ("READING", "COURSE", "CHLOROQUINE"))
        for person, *own in zip(patients, *draws, strict=True):
            course, cleared, _ = self.give(person, self.in_use(), *own, counts)
            self.state[person] = T if cleared else LM
            counts["fallback_courses"] += course is not None and course is not self.in_use()

    def infect(self, people, relapsed, imported, counts):
        s, before = self.setting, self.state[people]
        detection = self.hill("lm_probability", "parasite", people) * np.where(relapsed, s.relapse_lm_factor, 1)
        detection[before == LM] = 1
        illness = self.hill("clinical_probability", "clinical", people) * detection
        illness *= np.where(relapsed, s.relapse_clinical_factor, 1)
        severity, open_to_it = self.random(self.day, "SEVERITY", people), before <= LM
        after = np.where(open_to_it, np.where(severity < illness, D, np.where(severity < detection, LM, PCR)), before)
        treated = open_to_it & (severity < illness * s.treatment_coverage)
        self.state[people], self.clock[people[open_to_it]] = after, 0
        self.broods[people] = np.minimum(self.broods[people] + ~relapsed, s.max_broods)
        for kind in ("parasite", "clinical"):
            due = self.day - getattr(self, f"{kind}_boosted")[people] > getattr(s, f"{kind}_immunity_refractory_period")
            boost = np.where(relapsed, getattr(s, f"relapse_{kind}_boost"), 1)
            getattr(self, f"{kind}_immunity")[people] += due * boost
            getattr(self, f"{kind}_boosted")[people[due]] = self.day
        self.treat(people[treated], counts)
        counts.update(
            bite_infections=(~relapsed & ~imported).sum(),
            imported_infections=imported.sum(),
            relapses=relapsed.sum(),
            new_pcr_infections=(after != before).sum(),
            new_lm_infections=((after != before) & (after != PCR)).sum(),
            untreated_episodes=(open_to_it & (after == D) & ~treated).sum(),
            treated_bite_infections=(treated & ~relapsed).sum(),
            treated_relapses=(treated & relapsed).sum(),
        )

    def progression_rates(self):
        s = self.setting
        rates = 1 / np.array([np.inf, 1, s.lm_infection_duration, s.clinical_duration, s.treatment_duration, 1])
        rates, faint, protected = rates[self.state], np.flatnonzero(self.state == PCR), np.flatnonzero(self.state == P)
        rates[faint] = 1 / self.hill("pcr_duration", "parasite", faint)
        days = self.prophylaxis[protected]
        if has_slip(s, "prophylaxis_for_all"):
            longer = self.in_use().pathway == "two_tier"
            days = max(s.blood_stage_prophylaxis, longer * float(self.in_use().protection_days))
        rates[protected] = 1 / days
        return rates

    def bites(self):
        """Each person's relative exposure, and the mosquitoes' rates of biting people and of dying."""
        s, weights = self.setting, self.weights(self.day)
        return weights / weights.mean(), s.human_blood_index / s.gonotrophic_cycle, s.mosquito_death_rate

    def step(self, emergence):
        """Advance a day, and return its counts."""
        s, counts, day = self.setting, Counter(), self.day + 1
        self.day, slot = day, day % self.latency
        self.clock += self.state == S
        clearance = -np.expm1(-np.arange(s.max_broods + 1) / s.brood_lifetime)
        self.broods -= self.random(day, "CLEARANCE", self.everyone) < clearance[self.broods]
        self.parasite_immunity *= math.exp(-1 / s.parasite_immunity_duration)
        self.clinical_immunity *= math.exp(-1 / s.clinical_immunity_duration)
        self.plan_pregnancies(np.flatnonzero(day - self.conceives > s.pregnancy_duration))
        if len(dead := np.flatnonzero(self.dies == day)):
            self.replace(dead)

        self.relative, self.biting, death = self.bites()
        imports = self.past_imports[slot].copy()
        bites, progression = self.past_bites[slot] + imports, self.progression_rates()
        infections = bites + self.past_relapses[slot]
        hazard = s.infection_probability_per_bite * self.biting * self.infectious
        self.past_bites[slot] = hazard * self.relative * (day > self.protected_until)
        self.past_imports[slot] = self.importing * (day > self.protected_until)
        self.past_relapses[slot] = self.broods / s.relapse_interval
        total, draw = infections + progression + 1e-300, self.random(day, "EVENT", self.everyone)
        scale = -np.expm1(-total) / total
        infected, moving = np.flatnonzero(draw < infections * scale), np.flatnonzero(1 - draw < progression * scale)
        self.state[moving] = PROGRESSES_TO[self.state[moving]]
        drawn = draw[infected] / scale[infected]
        self.infect(infected, drawn >= bites[infected], drawn < imports[infected], counts)

        infectivity = np.array(
            [0, s.infectivity_pcr, s.infectivity_lm, s.infectivity_clinical, s.infectivity_treated, 0]
        )
        rate = self.biting * self.relative @ infectivity[self.state] / s.population
        alive, spared = (
            self.susceptible * math.exp(-loss) + WEIGHTS @ (emergence * np.exp(-loss * (1 - TIMES)))
            for loss in (death, death + rate)
        )
        self.incubating.append(alive - spared)
        self.susceptible, matured = spared, self.incubating.pop(0) * math.exp(-death * s.sporogony_duration)
        self.infectious = self.infectious * math.exp(-death) + matured
        return counts

    def census(self, people=slice(None)):
        broods = self.broods[people]
        immunities = self.parasite_immunity[people].sum(), self.clinical_immunity[people].sum()
        return [*np.bincount(self.state[people], minlength=6), np.count_nonzero(broods), broods.sum(), *immunities]
