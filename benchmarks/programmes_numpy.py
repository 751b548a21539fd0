"""The plain NumPy village with nets, spraying and campaigns. Every person holds their own dispositions and tools."""

import math

import numpy as np
from scipy.special import ndtri

from benchmarks.community_numpy import LM, PCR, D, P, S, T, Village
from vivax_jax.community import BedNets, MassTreatment, Spraying
from vivax_jax.community.individual.people import NEVER
from vivax_jax.community.individual.randomness import Purpose, RoundPurpose, random_bits, round_keys
from vivax_jax.community.setting import has_slip

KINDS = {"bed_nets": 0, "spraying": 1, "mass_treatment": 2, "microscopy": 3, "rapid_test": 3, "pcr": 4, "serology": 5}


class Programme(Village):
    """The rounds take the library's random numbers for the replicate's `key`."""

    def __init__(self, setting, regimen, interventions, start, first_day, random, key):
        super().__init__(setting, regimen, start, first_day, random)
        self.interventions, self.key, self.rates = interventions, key, []
        # By kind and person: the day of delivery, the last day, and the intervention that it came from
        self.delivered, self.until, self.source = np.full((3, 2, setting.population), -NEVER)

    def bits(self, day, kind, purpose, people):
        purpose = {**Purpose.__members__, **RoundPurpose.__members__}[purpose]
        return random_bits(np.asarray(round_keys(self.key, np.int32(day), kind)), purpose, people)

    def uniform(self, *address):
        return (self.bits(*address) + 0.5) / 2**32

    def replace(self, dead):
        super().replace(dead)
        self.until[:, dead] = -NEVER

    def effects(self, kind):
        repelled, killed = np.zeros((2, self.setting.population))
        for number, tool in enumerate(self.interventions):
            if len(own := np.flatnonzero((self.source[kind] == number) & (self.day <= self.until[kind]))):
                potency = 2 ** ((self.delivered[kind, own] - self.day) / tool.insecticide_half_life)
                lasting = getattr(tool, "lasting_repellency", 0)
                repelled[own], killed[own] = lasting + (tool.repellency - lasting) * potency, tool.killing * potency
        return repelled, 1 - repelled - killed

    def bites(self):
        s, (net_repels, net_spares), (spray_repels, spray_spares) = self.setting, self.effects(0), self.effects(1)
        indoors, in_bed, human = s.indoor_biting, s.in_bed_biting, s.human_blood_index
        feeding = 1 - indoors + (1 - spray_repels) * spray_spares * (in_bed * net_spares + indoors - in_bed)
        turned_away = indoors * spray_repels + in_bed * (1 - spray_repels) * net_repels
        shares = self.weights(self.day) / self.weights(self.day).sum()
        success = 1 - human + human * shares @ feeding
        retry = 0 if has_slip(s, "repelled_mosquitoes_die") else human * shares @ turned_away
        resting, usual = s.gonotrophic_cycle - s.foraging_duration, s.mosquito_death_rate
        foraged, rested = math.exp(-s.foraging_duration * usual), math.exp(-resting * usual)
        cycle = s.foraging_duration / (1 - retry) + resting
        death = -math.log(rested * foraged * success / (1 - retry * foraged)) / cycle
        clutch = s.egg_laying_rate * math.expm1(s.gonotrophic_cycle * usual) / usual
        self.rates.append((clutch * death / math.expm1(cycle * death), death))
        return s.population * shares * feeding / (shares @ feeding), (1 - (1 - human) / success) / cycle, death

    def reached(self, held, kind, coverage):
        s, age = self.setting, (self.day - self.born) / 365
        people = self.bits(-NEVER, 0, "BIRTH", self.everyone) + self.born.astype(np.uint32)
        common, family, own = (ndtri(self.uniform(-NEVER, at, "REACH", people)) for at in (1, 2 + (kind > 1), 4 + kind))
        between = s.vector_control_drug_correlation
        within = s.drug_campaign_correlation if kind > 1 else s.nets_spraying_correlation
        lifelong = between**0.5 * common + (within - between) ** 0.5 * family + (1 - within) ** 0.5 * own
        fresh = ndtri(self.uniform(self.day, kind, "REACH", people))
        youngest, oldest = held.age_range or (0, math.inf)
        score = held.correlation**0.5 * lifelong + (1 - held.correlation) ** 0.5 * fresh
        return np.flatnonzero((score < ndtri(coverage)) & (age >= youngest) & (age < oldest))

    def positive(self, held, kind, people):
        state = self.state[people]
        sought = np.isin(state, (PCR, LM, D, T) if held.test == "pcr" else (LM, D, T))
        if held.test == "serology":
            sought = self.clock[people] <= held.recent_days
        found = self.uniform(self.day, kind, "TEST", people) < np.where(sought, held.sensitivity, 1 - held.specificity)
        return people[found | ((held.test == "serology") & np.isin(state, (D, T, P)))]

    def dose(self, held, kind, people, counts):
        draws = (self.uniform(self.day, kind, each, people) for each in ("READING", "COURSE", "CHLOROQUINE"))
        for person, *own in zip(people, *draws, strict=True):
            state, protected = self.state[person], self.prophylaxis[person]
            course, cleared, cured = self.give(person, held.regimen, *own, counts)
            if cleared or state == S:
                self.state[person] = T if state in (D, T) else P
            elif state == D:
                self.state[person] = LM
            if state in (T, P):
                self.prophylaxis[person] = max(protected, self.prophylaxis[person])
            counts.update(campaign_treatments=1, campaign_radical_cures=course is not None, campaign_cures=cured)

    def step(self, emergence):
        counts = super().step(emergence)
        self.net_users = self.day <= self.until[0]
        for number, held in enumerate(self.interventions):
            if self.day not in held.days:
                continue
            kind, coverage = KINDS[getattr(held, "test", held.kind)], np.broadcast_to(held.coverage, len(held.days))
            people = self.reached(held, kind, coverage[held.days.index(self.day)])
            if isinstance(held, BedNets | Spraying):
                life = getattr(held, "duration", None)
                if life is None:
                    life = -np.log2(self.uniform(self.day, kind, "LIFESPAN", people)) * held.retention_half_life
                self.delivered[kind, people], self.source[kind, people] = self.day, number
                self.until[kind, people] = self.day + np.floor(life)
                counts["people_sprayed" if kind else "nets_delivered"] += len(people)
                continue
            if not isinstance(held, MassTreatment):
                counts[f"{held.test.removesuffix('_test')}_tests"] += len(people)
                people = self.positive(held, kind, people)
            self.dose(held, kind, people, counts)
        return counts
