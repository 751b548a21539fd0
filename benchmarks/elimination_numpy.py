"""The tau-leap in plain NumPy, summing each replicate's whole history of bites every day.

It is the library's default model, with the replicates as vectors and the sum as one matrix product. Only the
equilibrium that it starts from comes from the library.
"""

import numpy as np

from vivax_jax.transmission.equilibrium import Equilibrium, equilibria

PAST_DAYS = 2500


def simulate(setting, rounds, replicates, horizon=2190, blood_efficacy=0.9, liver_efficacy=0.9, seed=0):
    """Counts by day, compartment (S, I, L, S_m, E_m, I_m) and replicate, from the day before the first round."""
    rng, start, people = np.random.default_rng(seed), rounds[0] - 1, int(setting.population)
    alpha, mu = float(setting.activation_rate), float(setting.hypnozoite_death_rate)
    gamma, nu = float(setting.recovery_rate), float(setting.hypnozoites_per_bite)
    death, ripening, season = map(
        float, (setting.mosquito_death_rate, setting.sporogony_rate, setting.seasonal_amplitude)
    )
    to_human = float(setting.biting_rate * setting.transmission_to_human) / people
    to_mosquito = float(setting.biting_rate * setting.transmission_to_mosquito) / people
    angle = 2 * np.pi / 365
    density = float(setting.mosquitoes_per_person) * np.exp(
        death * season * np.sin(angle * (start + np.arange(horizon + 2))) / angle
    )

    def fresh(age):
        dormant, primary = np.exp(-(alpha + mu) * age), np.exp(-gamma * age)
        return np.array([dormant, alpha * (dormant - primary) / (gamma - alpha - mu), primary])

    def split(count, first, second):
        leaving = rng.binomial(count, first + second)
        others = rng.binomial(leaving, second / np.maximum(first + second, 1e-300))
        return leaving - others, others

    found = equilibria(setting)
    origin, ages = Equilibrium(found.bite_rates[0], found.shares[0]), np.arange(PAST_DAYS, 0, -1) - 0.5
    past, shares = np.asarray(origin.bite_rate(start - ages)), np.asarray(origin.compartments(start))
    totals = np.array([people, people, *[round(density[0] * people)] * 2])
    i, l, em, im = np.round(shares * totals).astype(int)[:, None].repeat(replicates, 1)  # noqa: E741
    s, sm = people - i - l, totals[2] - em - im
    chances = np.concatenate([fresh(ages), np.tile(fresh(0.5)[:, None], horizon + 1)], axis=1)
    bites, (stay, activate, last) = np.zeros((horizon + 1, replicates)), fresh(1.0)
    record = np.empty((horizon + 2, 6, replicates), np.int32)

    def total(*kernels):
        kernels = np.array(kernels)
        return (kernels[:, :PAST_DAYS] @ past)[:, None] + kernels[:, PAST_DAYS:] @ bites[:day]

    for day in range(horizon + 2):
        h, a, p = chances[:, : PAST_DAYS + day]
        if start + day in rounds:
            thinned, u = h * (1 - liver_efficacy), 1 + nu * a
            b, z, z_dosed, none = np.exp(
                -total(*(1 - (1 - p) / (u + nu * each) for each in (0, h, thinned)), 1 - 1 / (1 + nu * thinned))
            )
            free = np.clip((none - z_dosed) / (1 - b), 0, 1)
            to_liver, freed = split(i, blood_efficacy * (1 - free), blood_efficacy * free)
            emptied = rng.binomial(l, np.clip((z_dosed - z) / (b - z), 0, 1))
            s, i, l = s + freed + emptied, i - to_liver - freed, l + to_liver - emptied  # noqa: E741
            h[:], a[:], p[:] = thinned, a * (1 - blood_efficacy), p * (1 - blood_efficacy)
        record[day] = s, i, l, sm, em, im
        if day > horizon:
            return record
        u, v, hidden = 1 + nu * a, 1 + nu * (a + h), nu * h * (1 - p)
        blood, latent, without, single, one, many = total(
            (p + nu * a) / u,
            hidden / (u * v),
            (p * (1 + nu * h) + nu * a) / v**2,
            (p + nu * a) / u**2,
            hidden / v**2,
            hidden / u**2,
        )
        b, empty, infected, carrying = np.exp(-blood), np.exp(-latent), -np.expm1(-blood), -np.expm1(-latent)
        p1, bites[day] = b * empty * without / infected, to_human * im
        new = rng.binomial(s, bites[day])
        to_liver, freed = split(i, gamma * np.maximum(b * single / infected - p1, 0), gamma * p1)
        returned, emptied = split(l, bites[day] + alpha * many / carrying, mu * empty * one / carrying)
        born = rng.poisson(people * (density[day + 1] - density[day] * (1 - death)), replicates)
        dead, exposed = split(sm, death, to_mosquito * i)
        dead_exposed, ripened = split(em, death, ripening)
        s, i, l = s + freed + emptied - new, i + new + returned - to_liver - freed, l + to_liver - returned - emptied  # noqa: E741
        sm, em, im = (
            sm + born - dead - exposed,
            em + exposed - dead_exposed - ripened,
            im + ripened - rng.binomial(im, death),
        )
        a[:] = a * last + h * activate
        h *= stay
        p *= last
