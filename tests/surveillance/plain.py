"""The model written out again with SciPy, to simulate series and to check against."""

import numpy as np
import pandas as pd
from scipy import integrate, linalg

RATES = {"relapse": 1 / 72, "loss": 1 / 223, "recovery": 1 / 60, "treated": 0.3, "cure": 0.4}
ASSUMED = {"treated": 0.3, "radical_cure": 0.4, "reported": 0.5}
KNOWN = ASSUMED | {"relapse_rate": 1 / 72, "carriage_days": 223}


def slopes(state, force, relapse, loss, recovery, treated, cure):
    both, blood, liver = state[0], state[1], state[2]
    episodes = force * (1 - both - blood) + relapse * liver
    return [
        (1 - treated) * episodes + force * blood - (loss + recovery) * both,
        loss * both - (force + recovery) * blood,
        recovery * both + treated * (1 - cure) * episodes - (force + relapse + loss) * liver,
    ]


def r_c_per_rate(relapse, loss, recovery, treated, cure):
    """The days of blood-stage infection that follow from one bite, from the chain of states at no transmission."""
    chain = np.column_stack([slopes(unit, 0, relapse, loss, recovery, treated, cure) for unit in np.eye(3)])
    return np.linalg.solve(-chain, [1 - treated, 0, treated * (1 - cure)])[:2].sum()


def linear_system(force, rates):
    inflow = np.array(slopes(np.zeros(3), force, **rates))
    return np.column_stack([slopes(unit, force, **rates) - inflow for unit in np.eye(3)]), inflow


def mean_states(first_force, forces, days, rates):
    """From the equilibrium of `first_force`, by the exponential of the system with its integrals."""
    matrix, inflow = linear_system(first_force, rates)
    state, means = np.linalg.solve(-matrix, inflow), []
    for force, length in zip(forces, days, strict=True):
        whole = np.zeros((7, 7))
        whole[:3, :3], whole[:3, 3] = linear_system(force, rates)
        whole[4:, :3] = np.eye(3)
        end = linalg.expm(whole * length) @ np.r_[state, 1, 0, 0, 0]
        state = end[:3]
        means.append(end[4:] / length)
    return np.array(means)


def epidemic(r_c, dates, rates=RATES, imported=0.0, amplitude=0.4, start=0.01):
    """Each period's episodes per person by cause, and its prevalence, from the nonlinear equations.

    `r_c` and any rate may be functions of the date. Ten years of the first values come before.
    Transmission peaks on 1 July.
    """

    def change(day, values):
        date = dates[0] + pd.Timedelta(days=max(day, 0))
        own = {name: each(date) if callable(each) else each for name, each in rates.items()}
        season = 1 - amplitude * np.cos(2 * np.pi * (dates[0].day_of_year + day) / 365.25)
        infected = values[0] + values[1]
        local = r_c(date) * season * infected / r_c_per_rate(**own)
        counted = [local * (1 - infected), imported * (1 - infected), own["relapse"] * values[2], infected]
        return [*slopes(values, local + imported, **own), *counted]

    days = (dates - dates[0]).days.to_numpy()
    solved = integrate.solve_ivp(
        change, (-3652, days[-1]), [start, 0, start, 0, 0, 0, 0], t_eval=days, max_step=10, rtol=1e-6, atol=1e-12
    )
    table = pd.DataFrame(np.diff(solved.y[3:]).T, dates[:-1], ["local", "imported", "relapses", "prevalence"])
    return table.assign(prevalence=table["prevalence"] / np.diff(days))


def counted(episodes, people, seed, reported=0.5):
    generator = np.random.default_rng(seed)
    imported = generator.poisson(episodes["imported"] * people * reported)
    cases = imported + generator.poisson((episodes["local"] + episodes["relapses"]) * people * reported)
    return pd.DataFrame({"date": episodes.index, "cases": cases, "imported": imported, "population": people})


def months(years, first="2015-01"):
    return pd.date_range(first, periods=round(12 * years) + 1, freq="MS")
