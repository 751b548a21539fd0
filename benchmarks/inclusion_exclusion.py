"""The baseline: the cohort likelihood as Mehra et al. 2024 compute it, in plain NumPy.

An episode is "anything happens" less "nothing clinical does", so n episodes give 2^n signed terms. All
terms of all people with the same n are evaluated together. Doubles lose the answer beyond a few episodes.
"""

import re

import numpy as np


def expand(cohort):
    """For each number of episodes: the people, the signs, and which windows are quiet in each term."""
    groups = []
    for count in np.unique(cohort.episodes):
        people = np.flatnonzero(cohort.episodes == count)
        ruled_out = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        quiet = np.zeros((cohort.windows, len(people), 2**count), bool)
        for column, person in enumerate(people):
            history = cohort.states[person]
            quiet[:, column] = (np.array(list(history)) == "N")[:, None]
            for episode, found in enumerate(re.finditer("C|B*E|B+", history)):
                quiet[found.start() : found.end(), column] = ruled_out[:, episode]
        groups.append((people, (-1.0) ** ruled_out.sum(axis=1), quiet))
    return groups


def likelihoods(parameters, cohort, groups):
    parasite, days = parameters.parasite, cohort.window_days
    rate, sporozoites = float(parasite.activation_rate), float(parasite.sporozoites_per_bite)
    fraction = float(parasite.hypnozoite_fraction)
    bite_rates = np.array(parameters.bite_rates)
    periods = np.searchsorted(cohort.period_starts, (np.arange(cohort.windows) + 0.5) * days)
    bites = bite_rates[periods] * cohort.seasonality
    ages, (youngest, oldest) = np.array(cohort.ages), cohort.age_range
    immunity = ((ages - youngest) / (oldest - youngest)) ** float(parameters.immunity_shape)
    clinical = 1 - (1 - float(parameters.clinical_probability_oldest)) * immunity
    q, result = np.exp(-rate * days), np.empty(len(cohort))

    for people, signs, quiet in groups:
        p = clinical[people, None]
        beta = sporozoites * fraction * p
        x, exponent = np.ones(quiet.shape[1:]), np.zeros(quiet.shape[1:])
        for window in reversed(range(cohort.windows)):
            anything = np.log((1 + beta * (1 - x)) / (1 + beta * q * (1 - x))) / rate
            nothing = days
            for weight, c in ((1 - p, 1 + beta), (p, 1 + beta + sporozoites * (1 - fraction))):
                nothing = nothing - weight / c * (days + np.log((c - beta * q * x) / (c - beta * x)) / rate)
            exponent -= bites[window] * np.where(quiet[window], nothing, anything)
            x = np.where(quiet[window], q * x, 1 - q + q * x)
        since_birth = np.exp(-rate * 365 * ages[people, None])
        exponent += bite_rates[0] / rate * np.log((1 + beta * (1 - x) * since_birth) / (1 + beta * (1 - x)))
        result[people] = np.exp(exponent) @ signs
    return result
