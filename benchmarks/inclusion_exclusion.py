"""The baseline: the cohort likelihood as Mehra et al. 2024 compute it, in NumPy.

An episode is "anything happens" less "nothing clinical does", so n episodes give 2^n signed terms.
Doubles lose the answer beyond a few episodes.
"""

import re

import numpy as np


def _expand(history):
    """The sign of each term, and which windows are quiet in it (windows by terms)."""
    episodes = list(re.finditer("C|B*E|B+", history))
    ruled_out = (np.arange(2 ** len(episodes))[:, None] >> np.arange(len(episodes))) & 1
    quiet = np.repeat((np.array(list(history)) == "N")[:, None], len(ruled_out), axis=1)
    for number, found in enumerate(episodes):
        quiet[found.start() : found.end()] = ruled_out[:, number]
    return (-1.0) ** ruled_out.sum(axis=1), quiet


def batches(cohort, together):
    """People one at a time, or `together` with all who have as many episodes. This part is not timed."""
    counts = cohort.episodes
    groups = [np.flatnonzero(counts == n) for n in np.unique(counts)] if together else np.arange(len(cohort))[:, None]
    expanded = [_expand(history) for history in cohort.states]
    return [(rows, expanded[rows[0]][0], np.stack([expanded[row][1] for row in rows], axis=1)) for rows in groups]


def likelihoods(parameters, cohort, batches):
    parasite, days = parameters.parasite, cohort.window_days
    rate, sporozoites = float(parasite.activation_rate), float(parasite.sporozoites_per_bite)
    fraction, bite_rates = float(parasite.hypnozoite_fraction), np.array(parameters.bite_rates)
    periods = np.searchsorted(cohort.period_starts, (np.arange(cohort.windows) + 0.5) * days)
    bites = bite_rates[periods] * cohort.seasonality
    ages, (youngest, oldest) = np.array(cohort.ages), cohort.age_range
    immunity = ((ages - youngest) / (oldest - youngest)) ** float(parameters.immunity_shape)
    clinical = 1 - (1 - float(parameters.clinical_probability_oldest)) * immunity
    q, result = np.exp(-rate * days), np.empty(len(cohort))
    # The chance that a hypnozoite present before window i (the first is enrolment) activates in window j
    lags = np.arange(cohort.windows) - np.arange(cohort.windows + 1)[:, None]
    activates = np.where(lags >= 0, (1 - q) * q ** np.abs(lags), 0)

    for people, signs, quiet in batches:
        p = clinical[people, None]
        beta = sporozoites * fraction * p

        def hazard(x, quiet, p=p, beta=beta):
            anything = np.log((1 + beta * (1 - x)) / (1 + beta * q * (1 - x))) / rate
            nothing = days
            for weight, c in ((1 - p, 1 + beta), (p, 1 + beta + sporozoites * (1 - fraction))):
                nothing = nothing - weight / c * (days + np.log((c - beta * q * x) / (c - beta * x)) / rate)
            return np.where(quiet, nothing, anything)

        if len(people) == 1:  # all windows at once
            every_x = 1 - activates @ quiet[:, 0]
            x, exponent = every_x[:1], -bites @ hazard(every_x[1:], quiet[:, 0])
        else:  # window by window, which keeps a large batch in the cache
            x, exponent = np.ones(quiet.shape[1:]), 0
            for window in reversed(range(cohort.windows)):
                exponent = exponent - bites[window] * hazard(x, quiet[window])
                x = np.where(quiet[window], q * x, 1 - q + q * x)
        since_birth = np.exp(-rate * 365 * ages[people, None])
        exponent = exponent + bite_rates[0] / rate * np.log((1 + beta * (1 - x) * since_birth) / (1 + beta * (1 - x)))
        result[people] = np.exp(exponent) @ signs
    return result
