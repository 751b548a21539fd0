"""Inclusion-exclusion in 60-digit arithmetic (Mehra et al. 2024, Appendix B), sharing no code with the package."""

import itertools
import re

import mpmath as mp


def log_likelihood(parameters, cohort, person, relapses_only=None):
    """`relapses_only` is the number, from 0, of an episode in which a clinical primary infection is ruled out."""
    with mp.workdps(60 if parameters.parasite.batch_shape is None else 20):
        history = cohort.states[person]
        episodes = [range(*found.span()) for found in re.finditer("C|B*E|B+", history)]
        total = 0
        for ruled_out in itertools.product((False, True), repeat=len(episodes)):
            kinds = ["nothing" if letter == "N" else "anything" for letter in history]
            for number, windows in enumerate(episodes):
                for window in windows:
                    kinds[window] = (
                        "nothing" if ruled_out[number] else "relapses" if number == relapses_only else "anything"
                    )
            hazard = _hazard(parameters, cohort, person, kinds)
            shape = None if parameters.exposure_shape is None else _number(parameters.exposure_shape)
            total += (-1) ** sum(ruled_out) * (mp.exp(-hazard) if shape is None else (1 + hazard / shape) ** -shape)
        return float(mp.log(total))


def _number(value):
    return mp.mpf(float(value))


def _hazard(parameters, cohort, person, kinds):
    """The expected number of bites that would break the pattern."""
    age, (youngest, oldest) = _number(cohort.ages[person]), cohort.age_range
    immunity = (
        ((age - youngest) / (oldest - youngest)) ** _number(parameters.immunity_shape) if oldest > youngest else 0
    )
    clinical = 1 - (1 - _number(parameters.clinical_probability_oldest)) * immunity
    days, birthday = _number(cohort.window_days), (2 - age) * 365
    stretches = [(-age * 365, 0, _number(parameters.bite_rates[0]), "anything")]
    for window, kind in enumerate(kinds):
        period = sum(start <= window * days + 1e-9 for start in cohort.period_starts)
        rate = _number(parameters.bite_rates[period]) * cohort.seasonality[window]
        stretches.append((window * days, (window + 1) * days, rate, kind))

    x, hazard = mp.mpf(1), 0
    for start, end, rate, kind in reversed(stretches):
        cut = min(max(birthday, start), end)
        for length, factor in ((end - cut, 1), (cut - start, _number(parameters.infant_exposure))):
            if length > 0:
                hazard += rate * factor * _integral(parameters.parasite, clinical, x, length, kind)
                dormant = mp.exp(-_number(parameters.parasite.activation_rate) * length)
                x = dormant * x if kind == "nothing" else 1 - dormant + dormant * x
    return hazard


def _integral(parasite, clinical, x, days, kind):
    eta, nu, fraction = map(
        _number, (parasite.activation_rate, parasite.sporozoites_per_bite, parasite.hypnozoite_fraction)
    )
    beta = nu * fraction * clinical
    # u days before the end, the argument of Φ is constant + slope × exp(−ηu).
    constant, slope = (beta, -beta * x) if kind == "nothing" else (0, beta * (1 - x))

    def spared(offset):
        if parasite.batch_shape is None:
            c = 1 + offset + constant
            return days / c + mp.log((c + slope * mp.exp(-eta * days)) / (c + slope)) / (c * eta)
        r = _number(parasite.batch_shape)
        edges = mp.linspace(0, days, 2 + int(eta * days / 2))
        return mp.quad(
            lambda u: (1 + (offset + constant + slope * mp.exp(-eta * u)) / r) ** -r, edges, method="gauss-legendre"
        )

    if kind == "anything":
        return days - spared(0)
    return days - (1 - clinical) * spared(0) - clinical * spared(nu * (1 - fraction))
