"""The deterministic transmission model in plain NumPy: Heun's method, summing over every past bite at every step.

It shares no code with the package, and the tests use it as an oracle.
"""

from types import SimpleNamespace

import numpy as np


def _numbers(setting):
    names = [name for name, value in vars(setting).items() if value is not None and not isinstance(value, str)]
    return SimpleNamespace(**{name: float(getattr(setting, name)) for name in names})


def _aged(chances, days, p):
    dormant, relapsing, primary = chances
    leaving, recovery = p.activation_rate + p.hypnozoite_death_rate, p.recovery_rate
    waiting, lasting = np.exp(-leaving * days), np.exp(-recovery * days)
    between = days * lasting if np.isclose(leaving, recovery) else (waiting - lasting) / (recovery - leaving)
    return np.array([dormant * waiting, relapsing * lasting + p.activation_rate * dormant * between, primary * lasting])


def _clear(chances, bites, nu):
    """B, Z, and the chance of no hypnozoites."""
    H, A, P = chances
    return [
        np.exp(-(1 - each) @ bites) for each in ((1 - P) / (1 + nu * A), (1 - P) / (1 + nu * (A + H)), 1 / (1 + nu * H))
    ]


def _slope(day, state, chances, bites, shares, p):
    (H, A, P), nu, strata = chances, p.hypnozoites_per_bite, len(shares)
    u, v = 1 + nu * A, 1 + nu * (A + H)
    B, Z = np.exp(-(1 - (1 - P) / u) @ bites), np.exp(-(1 - (1 - P) / v) @ bites)
    p1 = Z * (((P * (1 + nu * H) + nu * A) / v**2) @ bites) / (1 - B)
    p2 = B * (((P + nu * A) / u**2) @ bites) / (1 - B) - p1
    k1, kT = (chance * ((nu * H * (1 - P) / w**2) @ bites) / (B - Z) for chance, w in ((Z, v), (B, u)))
    blood, liver, (well, exposed, infectious) = state[:strata], state[strata:-3], state[-3:]
    rate, g = p.biting_rate * p.transmission_to_human * infectious, p.mosquito_death_rate
    relapses, recoveries = p.activation_rate * kT * liver, p.recovery_rate * blood
    births = g * (1 + p.seasonal_amplitude * np.cos(2 * np.pi * day / 365)) * state[-3:].sum()
    bitten, matured = p.biting_rate * p.transmission_to_mosquito * (shares @ blood) * well, p.sporogony_rate * exposed
    return np.array(
        [
            *(rate * (1 - blood) + relapses - (p1 + p2) * recoveries),
            *(p2 * recoveries - relapses - (rate + p.hypnozoite_death_rate * k1) * liver),
            births - bitten - g * well,
            bitten - matured - g * exposed,
            matured - g * infectious,
        ]
    )


def _dose(state, chances, bites, blood, liver, nu, per_person):
    strata = len(blood)
    thinned = chances * np.array([1 - liver, blood**0, blood**0])[..., None]
    after = thinned * np.array([blood**0, 1 - blood, 1 - blood])[..., None]
    (B, Z, _), (_, Z_thinned, none), (B_after, Z_after, _) = (
        _clear(each, bites, nu) for each in (chances, thinned, after)
    )
    cured = blood if per_person else (B_after - B) / (1 - B)
    freed = (blood * (none - Z_thinned) if per_person else Z_after - Z_thinned) / (1 - B)
    infected, carrying = state[:strata], state[strata:-3]
    carrying = carrying * (B - Z_thinned) / (B - Z) + infected * (cured - freed)
    return np.array([*infected * (1 - cured), *carrying, *state[-3:]]), after


def run(setting, campaign, first, last, shares, past, step, past_step=2.0):
    """Days, and on them just after any round I, L and E_m + I_m per person; then the burden from the first round.

    `shares` are I, L and the exposed and infectious shares of mosquitoes on day `first`, and `past(days)` is the
    bite rate before it. Rounds must fall on the steps.
    """
    p, rounds = _numbers(setting), np.asarray(campaign.days)
    others = np.array([getattr(p, name, 0.0) for name in ("blood_only_fraction", "unreached_fraction")])
    groups = np.array([1 - others.sum(), *others])
    present = groups > 0
    blood, liver = float(campaign.blood_efficacy) * np.array([1, 1, 0]), float(campaign.liver_efficacy) * np.eye(3)[0]
    groups, blood, liver = groups[present], blood[present], liver[present]

    slowest = min(p.activation_rate + p.hypnozoite_death_rate, p.recovery_rate)
    ages = np.arange(past_step / 2, 16 / slowest, past_step)
    days = first + step * np.arange(round((last - first) / step) + 1)
    old, newborn = len(ages), _aged(np.array([1.0, 0.0, 1.0]), step / 2, p)
    bites, chances = np.zeros(old + len(days)), np.zeros((3, len(groups), old + len(days)))
    bites[:old], chances[..., :old] = past_step * past(first - ages), _aged((1, 0, 1), ages, p)[:, None]
    frequency = 2 * np.pi / 365
    swing = p.mosquito_death_rate * p.seasonal_amplitude * np.sin(frequency * first) / frequency
    mosquitoes = p.mosquitoes_per_person * np.exp(swing) * np.array([1 - sum(shares[2:]), *shares[2:]])
    state = np.array([*np.repeat(shares[:2], len(groups)), *mosquitoes])

    def totals(state):
        return [*state[:-3].reshape(2, -1) @ groups, state[-2:].sum()]

    rows, burden = [], 0.0
    for count, day in enumerate(days, start=old):
        if np.isclose(rounds, day).any():
            per_person = setting.blood_clearance == "per_person"
            state, chances = _dose(state, chances, bites, blood, liver, p.hypnozoites_per_bite, per_person)
        rows.append(totals(state))
        if day == days[-1]:
            break
        opening = _slope(day, state, chances[..., :count], bites[:count], groups, p)
        guess = state + step * opening
        chances[..., :count], chances[..., count] = _aged(chances[..., :count], step, p), newborn[:, None]
        bites[count] = step * p.biting_rate * p.transmission_to_human * (state[-1] + guess[-1]) / 2
        closing = _slope(day + step, guess, chances[..., : count + 1], bites[: count + 1], groups, p)
        state = state + step * (opening + closing) / 2
        burden += (day >= rounds[0]) * step * (sum(rows[-1]) + sum(totals(state))) / 2
    return days, np.array(rows), burden
