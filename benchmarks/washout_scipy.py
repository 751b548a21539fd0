"""The baseline for the washout models: the ODE in SciPy's LSODA, a risk group and an arm at a time."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import logsumexp, ndtri
from scipy.stats import lognorm


def recurrence_free(days, log_mean, log_sd, infection_rate, relapse_rate, decay):
    """Steps are held to 5 days. Without a limit the solver strides over the washout, and reports success."""

    def slope(time, susceptible):
        density = 0.0
        if time > 0:
            score = (math.log(time) - log_mean) / log_sd
            density = math.exp(-score * score / 2) / (time * log_sd * math.sqrt(2 * math.pi))
        return density - (infection_rate + relapse_rate * math.exp(-decay * time)) * susceptible

    grid = np.arange(days + 1)
    solution = solve_ivp(slope, (0, days), [0.0], "LSODA", grid, rtol=1e-6, atol=1e-9, max_step=5)
    return lognorm.sf(grid, log_sd, scale=math.exp(log_mean)) + solution.y[0]


def likelihood_of(table, groups=10):
    """A function of the parameters. The table is sorted into arms once, outside it."""
    patients = np.unique(table["id"], return_inverse=True)[1]
    arms = [
        (arm, patients[rows], table["time"].to_numpy(int)[rows], table["event"].to_numpy()[rows])
        for arm, rows in table.groupby(["site", "drug", "radical_cure"]).indices.items()
    ]
    scores = ndtri((np.arange(groups) + 0.5) / groups)

    def log_likelihood(values):
        logs = np.zeros((patients.max() + 1, groups))
        for (site, drug, cured), own, times, events in arms:
            fixed = values["washout_log_mean"][drug], values["washout_log_sd"][drug], values["infection_rate"][site]
            rates = [0.0] if cured else values["relapse_rate"] * np.exp(values["relapse_log_sd"] * scores)
            free = np.array([recurrence_free(times.max(), *fixed, rate, values["relapse_decay"]) for rate in rates]).T
            chances = np.where(events[:, None], free[times - 1] - free[times], free[times])
            np.add.at(logs, own, np.log(np.maximum(chances, 1e-300)))
        return (logsumexp(logs, axis=1) - math.log(groups)).sum()

    return log_likelihood
