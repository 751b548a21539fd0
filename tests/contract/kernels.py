"""Every public kernel with the range of each of its numbers, and the public names that are not kernels.

The ranges are written out here from the documentation, and are not read from the library.
"""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.infer.util import log_density

import vivax_jax as vx

cm, rc, sv, tr = vx.community, vx.radical_cure, vx.surveillance, vx.transmission

STEP = 1e-4  # of a finite difference, as a share of the usual value


class Number(NamedTuple):
    usual: float
    invalid: tuple[float, ...]
    bounds: tuple[float, ...] = ()  # valid, with nothing valid beyond


class Kernel(NamedTuple):
    """`call` takes the numbers by name. The other points give only the numbers that differ from the usual ones."""

    call: Callable
    numbers: dict[str, Number]
    invalid_together: tuple[dict, ...] = ()
    corners: tuple[dict, ...] = ()  # the derivative is checked in the first number of each
    step: float = STEP
    tolerance: float = 1e-4


def positive(usual):
    return Number(usual, (0, -usual, np.inf))


def non_negative(usual):
    return Number(usual, (-usual / 100, np.inf), (0,))


def share(usual):
    return Number(usual, (-0.01, 1.2), (0, 1))


def open_share(usual):
    return Number(usual, (0, 1))


def fixed(number):
    """For a bound at which there is no derivative to check."""
    return number._replace(bounds=())


def pick(numbers, names):
    return {name: numbers[name] for name in names}


PARASITE = {
    "activation_rate": positive(1 / 171),
    "sporozoites_per_bite": positive(3.9),
    "hypnozoite_fraction": share(0.4),
}
SHAPED_PARASITE = PARASITE | {"batch_shape": positive(0.8)}
_ARGUMENTS = {
    **dict.fromkeys(("bite_rate", "bite_rates", "earlier_bite_rate"), non_negative(0.5 / 365)),
    **dict.fromkeys(("days", "days_without_bites"), non_negative(40)),
    **dict.fromkeys(("period_days", "round_days", "window_days"), positive(30)),
    **dict.fromkeys(("clinical_probability", "test_sensitivity", "test_specificity"), share(0.8)),
    **dict.fromkeys(("probability", "probabilities"), open_share(0.9)),
    "masking_days": non_negative(10),
    "exposure_shape": positive(1.15),
    "people": Number(3, (0, 2.5)),
    "rounds": Number(4, (-1, 2.5)),
}
WHOLE = ("people", "rounds", "population")
_SIZES = {"max_count": 3, "max_relapses": 3, "max_batch": 128, "relapse": 2, "total_relapses": 3}


def parasite(numbers):
    return vx.Hypnozoites(**{name: numbers[name] for name in SHAPED_PARASITE if name in numbers})


def quantity(name, *, fields=SHAPED_PARASITE, step=STEP, **other):
    """With every number in the function's signature, so that a new one needs its range above."""
    function, options = getattr(vx.hypnozoites, name), _SIZES | {"mean_of_individuals": True}
    names = list(inspect.signature(function).parameters)[1:]
    own, static = [each for each in names if each not in options], pick(options, set(names) & set(options))
    numbers = fields | pick(_ARGUMENTS, own) | other
    return Kernel(lambda numbers: function(parasite(numbers), **pick(numbers, own), **static), numbers, step=step)


_SOME_HYPNOZOITES = {"hypnozoite_fraction": share(0.4)._replace(bounds=(1,))}
_FEW_UNEXPOSED = {"exposure_shape": positive(5)}  # for whom a perfect test's predictive value is nearly 0/0
_SOME_BITES = {"bite_rate": positive(0.5 / 365)}

COHORT = {
    "bite_rates": fixed(non_negative(0.5 / 365)),
    "clinical_probability_oldest": share(0.5),
    "immunity_shape": positive(1.5),
    "infant_exposure": share(0.6),
}
_COHORT = vx.cohort.Cohort.from_states(["NNCMNC", "NNNNNN", "NCMNNN"], [2, 9, 5], period_starts=[30])


def cohort_likelihood(numbers):
    fields = pick(numbers, COHORT) | {"bite_rates": [numbers["bite_rates"], numbers["later_bite_rate"]]}
    return vx.cohort.log_likelihood(vx.cohort.Parameters(parasite(numbers), **fields), _COHORT, terms=12)


def cohort_model(numbers):
    sites = vx.cohort.initial_values(_COHORT)
    return log_density(vx.cohort.model, (_COHORT,), numbers | {"terms": 12}, sites)[0]


WASHOUT = {
    "washout_log_mean": Number(3.2, (np.inf,)),
    "washout_log_sd": positive(0.3),
    "infection_rate": non_negative(0.002),
    "relapse_rate": non_negative(0.02),
    "relapse_log_sd": non_negative(0.7),
    "relapse_decay": non_negative(0.01),
}
_PATIENTS = pd.DataFrame({"id": ["a", "b"], "time": [35, 50], "event": [1, 0], "site": "A", "arm": "CQ"})
_RECURRENCES = vx.washout.read_recurrences(_PATIENTS)


def washout_likelihood(numbers):
    by_site = numbers | {"relapse_rate": {"A": numbers["relapse_rate"]}}
    return vx.washout.log_likelihood(vx.washout.Parameters(**by_site), _RECURRENCES, risk_groups=2)


def recurrence_free(numbers):
    return vx.washout.recurrence_free(vx.washout.Parameters(**numbers), [0, 30, 50], risk_groups=2)


def with_a_jump(numbers):
    def hazard(days, rate, decay):
        return jnp.where(days < numbers["jump_day"], rate, rate / 2)

    parameters, jumps = vx.washout.Parameters(3.2, 0.3, 0.002, 0.02), [numbers["jump_day"], 5.0]
    return vx.washout.recurrence_free(parameters, 30, risk_groups=1, relapse_hazard=hazard, jump_days=jumps)


PVRM = {
    "relapse_rate": non_negative(1 / 41),
    "infection_rate": non_negative(1 / 365),
    "carriage_days": positive(383),
    "poor_metaboliser_fraction": share(0.05),
    "efficacy": share(0.7),
}
REGIMEN = {"adherence": share(0.8), "protection_days": non_negative(8), "minimum_age_days": non_negative(730)}
POPULATION = {
    "age_scale": positive(22.5),
    "oldest_age": positive(80),
    "pregnant_fraction": share(0.125),
    "g6pd_deficiency": share(0.05),
    "g6pd_means": non_negative(4.6),
    "g6pd_deviations": positive(1.67),
}
_ARMS = rc.read_trials(
    pd.DataFrame({"study": "A", "regimen": ["none", "pq_7_7d"], "enrolled": 50, "recurred": [30, 8], "day": 180})
)


def pvrm(numbers):
    return rc.Parameters(**pick(numbers, PVRM.keys() - {"efficacy"}), efficacies={"pq_7_7d": numbers["efficacy"]})


def first_recurrence(numbers):
    law = rc.FirstRecurrence(**pick(numbers, numbers.keys() - {"time"}))
    return law.log_prob(([numbers["time"], 180], [1, 0]))


def patients(numbers):
    three = {name: numbers[name] * jnp.array([2.2, 1, 0.1]) for name in ("g6pd_means", "g6pd_deviations")}
    return rc.Population(**pick(numbers, POPULATION) | three)


def incidence(numbers):
    fallback = rc.regimen("pq_3.5_7d", efficacy=numbers["fallback_efficacy"])
    course = rc.regimen("pq_7_7d", **pick(numbers, REGIMEN), fallback=fallback)
    options = {"conditions": "operational", "population": patients(numbers), **pick(numbers, ["prophylaxis_days"])}
    return rc.cumulative_incidence(pvrm(numbers), course, numbers["days"], **options)


def eligibility(numbers):
    return rc.eligibility(rc.regimen("tq_5", **pick(numbers, REGIMEN)), population=patients(numbers))


CURVE = {
    "dry_season_level": share(0.1),
    "high_season_fraction": Number(0.3, (0.04, 0.7), (0.05, 0.6)),
    "peak_day": Number(200, (-1, 366), (0, 365)),
}
_DAYS = np.array([10.0, 45.0, 100.0, 130.0, 250.0])


def monthly_level(numbers):
    return vx.Season.monthly(jnp.append(numbers["others"] * np.arange(1, 12), numbers["december"])).level(_DAYS + 90)


SETTING = {
    "mosquitoes_per_person": positive(0.38),
    "population": positive(1000),
    "biting_rate": positive(0.22),
    "transmission_to_human": share(0.5),
    "transmission_to_mosquito": share(0.23),
    "mosquito_death_rate": positive(0.1),
    "seasonal_amplitude": Number(0.1, (-0.01, 1.2), (0,)),
    "sporogony_rate": positive(1 / 12),
    "recovery_rate": positive(1 / 60),
    "activation_rate": non_negative(1 / 332),
    "hypnozoite_death_rate": non_negative(1 / 425),
    "hypnozoites_per_bite": non_negative(8.5),
    "imported_per_1000_per_year": non_negative(5),
}
_NO_EXIT = {"activation_rate": 0, "hypnozoite_death_rate": 0}
_ENDEMIC = SETTING | {
    "transmission_to_human": Number(0.5, (0, 1.2), (1,)),
    "transmission_to_mosquito": Number(0.23, (0, 1.2), (1,)),
}
REACH = {"unreached_fraction": Number(0.1, (-0.01, 1.2), (0,)), "blood_only_fraction": Number(0.15, (-0.01, 1.2), (0,))}
DRUGS = {"blood_efficacy": share(0.9), "liver_efficacy": share(0.8), "correlation": share(0.5)}
ROUNDS = {
    "first_day": Number(10.3, (-1, 40_000), (0,)),
    "second_day": Number(30.7, (-1, 40_000)),
    "first_coverage": share(0.7),
    "second_coverage": share(0.6),
}
CONTROL = {"day": Number(20.2, (-1, 40_000), (0,)), "reduction": share(0.4), "half_life": Number(100, (0, -5))}
STATE = {
    **dict.fromkeys(("blood_stage", "liver_only"), Number(0.2, (-0.01, 0.9), (0,))),
    **dict.fromkeys(("exposed_mosquitoes", "infectious_mosquitoes"), Number(0.05, (-0.01, 0.99), (0,))),
    "past_bite_rate": fixed(non_negative(0.002)),  # at 0 the derivative is infinite
}
_NEEDS_ANOTHER_START = {"hypnozoites_per_bite": fixed(SETTING["hypnozoites_per_bite"])}  # this one has carriers


def burden(numbers):
    days, coverage = ([numbers[f"{each}_{name}"] for each in ("first", "second")] for name in ("day", "coverage"))
    other = tr.VectorControl(day=numbers["other_day"], reduction=0.3, half_life=200)
    controls = [tr.VectorControl(**pick(numbers, CONTROL)), other]
    campaign = tr.Campaign(days, coverage=coverage, **pick(numbers, DRUGS), vector_control=controls)
    setting = tr.Setting(**pick(numbers, SETTING | REACH))
    return tr.burden(setting, campaign, start=tr.State(**pick(numbers, STATE)), horizon=64, step=4)


def trajectory(numbers):
    campaign = tr.Campaign(
        [numbers["first_day"], 32], coverage=[numbers["first_coverage"], 0.6], **pick(numbers, DRUGS)
    )
    setting = tr.Setting(**pick(numbers, ["mosquitoes_per_person", "recovery_rate", "population", *REACH]))
    return tr.predict(setting, campaign, start=tr.State(blood_stage=0.2), horizon=64, every=8, step=4).quantities


CARE = {
    "treated": share(0.3),
    "radical_cure": share(0.5),
    "reported": share(0.6),
    "relapse_rate": positive(1 / 72),
    "carriage_days": positive(223),
    "infection_days": positive(60),
}
ROUTINE = {
    "transmission_rate": non_negative(0.02),
    "imported_per_1000_per_year": fixed(non_negative(5)),
    "population": positive(1000),
    "mass_days": non_negative(100),
    "mass_coverage": share(0.7),
    "mass_radical_cure": share(0.6),
}
_STEADY = CARE | {"treated": Number(0.3, (-0.01, 1), (0,)), "reported": Number(0.6, (0, 1.2), (1,))}
_STEADY |= {"incidence_per_1000": Number(50, (0, 9000)), "imported_share": Number(0.1, (-0.01, 0.9), (0,))}
COMMUNITY = {
    "target_eir": Number(1, (0, 2000)),
    "treatment_coverage": share(0.7),
    "relapse_interval": positive(41),
    "imported_per_1000_per_year": non_negative(2),
    "dry_season_level": Number(0.3, (0, 1.2), (1,)),
}
PROGRAMME = {
    "day": Number(34, (-2, np.inf)),
    "coverage": share(0.7),
    "correlation": share(0.5),
    "adherence": share(0.8),
    "net_coverage": share(0.5),
    "transmission": non_negative(0.8),
}


def prediction(numbers):
    course = rc.regimen("pq_7_14d", adherence=numbers["adherence"])
    given = [
        cm.MassTreatment([numbers["day"], 93], regimen=course, **pick(numbers, ["coverage", "correlation"])),
        cm.BedNets([9], coverage=numbers["net_coverage"]),
        cm.Change([201], transmission=numbers["transmission"]),
    ]
    found = cm.predict(cm.Setting(**pick(numbers, COMMUNITY)), cm.Policy("all", "tq_5", given), years=1)
    return found.clinical_incidence + found.pcr_prevalence + (found.campaign_cures / found.people).sum()


# A name may have several cases, told apart by what follows a space.
KERNELS = {
    "Hypnozoites.hypnozoites_per_bite": Kernel(lambda numbers: parasite(numbers).hypnozoites_per_bite, PARASITE),
    "Season.level": Kernel(
        lambda numbers: vx.Season(**pick(numbers, CURVE)).level(numbers["days"]),
        CURVE | {"days": Number(130, (np.inf,))},
    ),
    "Season.monthly": Kernel(
        monthly_level,
        {"others": fixed(non_negative(1)), "december": non_negative(3)},
        invalid_together=({"others": 0, "december": 0},),
    ),
    "Season.wet": Kernel(
        lambda numbers: vx.Season.wet("May", "Oct", **numbers).level(_DAYS), {"dry_to_wet_ratio": share(0.1)}
    ),
    **{
        f"hypnozoites.{name}": quantity(name)
        for name in (
            *("bite_outcomes", "relapse_within", "detectable_relapses", "reservoir_mean", "reservoir_pmf"),
            *("reservoir_pmf_after", "carrier_share", "clearance_probability", "days_to_clearance", "chloroquine"),
            *("chloroquine_rounds", "no_recurrence_probability"),
        )
    },
    "hypnozoites.reservoir_quantiles": quantity("reservoir_quantiles", fields=PARASITE),
    "hypnozoites.relapse_gap": quantity("relapse_gap", **_SOME_HYPNOZOITES),
    "hypnozoites.detectable_gap_cdf": quantity("detectable_gap_cdf", **_SOME_HYPNOZOITES),
    "hypnozoites.next_recurrence_within": quantity("next_recurrence_within", **_SOME_BITES),
    "hypnozoites.serology": quantity("serology", step=1e-5, **_SOME_BITES, **_SOME_HYPNOZOITES, **_FEW_UNEXPOSED),
    "hypnozoites.different_batch_probability": quantity(
        "different_batch_probability", **_SOME_BITES, days=Number(40, (0.5, np.inf), (1,))
    ),
    "hypnozoites.top_bite_share": Kernel(
        lambda numbers: vx.hypnozoites.top_bite_share(**numbers),
        {"exposure_shape": positive(1.15), "top": open_share(0.2)},
    ),
    "cohort.log_likelihood": Kernel(cohort_likelihood, PARASITE | COHORT | {"later_bite_rate": non_negative(0.002)}),
    "cohort.model": Kernel(
        cohort_model,
        {"hypnozoite_fraction": open_share(0.4), "likelihood_power": positive(0.5), "infant_exposure": share(0.6)},
    ),
    "washout.log_likelihood": Kernel(washout_likelihood, WASHOUT),
    "washout.recurrence_free": Kernel(recurrence_free, WASHOUT),
    "washout.recurrence_free with a hazard that jumps": Kernel(with_a_jump, {"jump_day": fixed(non_negative(26.3))}),
    "radical_cure.log_likelihood": Kernel(lambda numbers: rc.log_likelihood(pvrm(numbers), _ARMS), PVRM),
    "radical_cure.FirstRecurrence": Kernel(
        first_recurrence, PVRM | {"prophylaxis_days": non_negative(28), "time": Number(45, (-1,))}
    ),
    "surveillance.predict": Kernel(lambda numbers: sv.predict(**numbers, years=1).quantities, CARE | ROUTINE),
    "surveillance.steady_state": Kernel(lambda numbers: dict(sv.steady_state(**numbers)), _STEADY),
    "transmission.predict": Kernel(
        trajectory,
        pick(SETTING, ["mosquitoes_per_person", "recovery_rate", "population"])
        | pick(ROUNDS, ["first_day", "first_coverage"])
        | REACH
        | DRUGS,
        step=1e-7,
        tolerance=5e-3,
    ),
    "transmission.equilibrium": Kernel(
        lambda numbers: pick(tr.equilibrium(tr.Setting(**numbers)), ["blood_stage", "peak_prevalence", "eir_per_year"]),
        pick(_ENDEMIC, ["mosquitoes_per_person", "recovery_rate", "imported_per_1000_per_year"]),
    ),
    "community.equilibrium": Kernel(
        lambda numbers: dict(cm.equilibrium(cm.Setting(**numbers, max_broods=3))),
        pick(COMMUNITY, ["target_eir", "treatment_coverage", "relapse_interval"]),
    ),
    "radical_cure.eligibility": Kernel(eligibility, REGIMEN | POPULATION),
    "radical_cure.eligibility for a universal regimen": Kernel(
        lambda numbers: rc.eligibility(rc.regimen("magic_bullet", **numbers)),
        {"adherence": REGIMEN["adherence"], "minimum_age_days": Number(0, (-1, 180))},
    ),
    "radical_cure.cumulative_incidence": Kernel(
        incidence,
        PVRM
        | REGIMEN
        | POPULATION
        | {"fallback_efficacy": share(0.6), "days": non_negative(180), "prophylaxis_days": non_negative(28)},
        corners=(
            {"days": 0, "prophylaxis_days": 0, "protection_days": 0},
            {"prophylaxis_days": 0, "protection_days": 0},
            {"protection_days": 0, "prophylaxis_days": 0},
        ),
    ),
    "transmission.burden": Kernel(
        burden,
        SETTING | REACH | DRUGS | ROUNDS | CONTROL | STATE | _NEEDS_ANOTHER_START | {"other_day": Number(50, (-1,))},
        invalid_together=(_NO_EXIT, {"unreached_fraction": 0.6, "blood_only_fraction": 0.6}),
        corners=(
            {"seasonal_amplitude": 1, "mosquito_death_rate": 0.01},
            {"unreached_fraction": 1, "blood_only_fraction": 0},
            {"blood_only_fraction": 1, "unreached_fraction": 0},
            {"liver_efficacy": 1, "blood_efficacy": 1},
            *(
                {"first_coverage": coverage, "correlation": correlation}
                for coverage in (0, 1)
                for correlation in (0, 1)
            ),
            {"correlation": 1, "first_coverage": 1, "second_coverage": 1},
            {"reduction": 1, "half_life": np.inf},
            {"first_day": 5, "day": 5},
            {"day": 25, "first_day": 25},
            {"day": 50, "other_day": 50},
        ),
        # At a coverage or an efficacy of 1, differences approach the derivative only as the logarithm of the step.
        step=1e-7,
        tolerance=5e-3,
    ),
    "transmission.density_for_prevalence": Kernel(
        lambda numbers: tr.density_for_prevalence(tr.Setting(**pick(numbers, SETTING)), numbers["prevalence"]),
        _ENDEMIC | {"prevalence": open_share(0.3)},
        invalid_together=(_NO_EXIT, {"prevalence": 0.01, "imported_per_1000_per_year": 500}),
    ),
    "transmission.threshold_density": Kernel(lambda numbers: tr.threshold_density(tr.Setting(**numbers)), _ENDEMIC),
    "community.predict": Kernel(prediction, COMMUNITY | PROGRAMME, step=1e-7, tolerance=5e-3),  # as for the burden
}

# These hold a kernel's numbers, and each of their fields is among the numbers of some case above.
PARAMETER_CLASSES = """
    Hypnozoites Season hypnozoites.Hypnozoites cohort.Parameters washout.Parameters radical_cure.Parameters
    radical_cure.Population radical_cure.Regimen transmission.Campaign transmission.Setting transmission.State
    transmission.VectorControl
"""

NOT_KERNELS = {
    "errors and constants": "InputError ResultWarning community.SEASONALITY community.SLIPS",
    "results, data and their readers": """
        Batch Estimate Posterior Tables load hypnozoites.parasite_draws cohort.Cohort cohort.PreparedCohort
        cohort.Records cohort.default_prophylaxis cohort.prepare cohort.read_records cohort.read_windows
        washout.Recurrences washout.read_recurrences washout.fitted_parameters radical_cure.Trials
        radical_cure.published_arms radical_cure.read_trials radical_cure.regimens transmission.Course
        transmission.Simulation transmission.SuccessMap transmission.Timing transmission.Trajectory
        transmission.drug_from_fit transmission.setting_from_fit community.Simulation community.read_parameter_draws
        surveillance.CaseSeries surveillance.read_cases surveillance.season trials.PreparedTrial trials.read_visits
        Reading surveillance.Surveys surveillance.read_surveys read_batch community.Programme community.read_policies
        surveillance.Place surveillance.hand_over assumptions community.Prediction
    """,
    "fits, and their parts that take no traced number": """
        fit_batch cohort.fit cohort.initial_values cohort.proper_priors cohort.series_terms washout.fit
        washout.maximum_likelihood radical_cure.fit radical_cure.model radical_cure.sensitivity surveillance.fit
        prior_between fit radical_cure.fit_doses radical_cure.published_doses radical_cure.regimen_for_dose
    """,
    "a district's fit, and what is made from it": """
        district.Comparison district.Fits district.backtest district.by_period district.by_year district.compare
        district.fit district.forecast district.plot_backtest district.plot_fit district.plot_forecast district.replay
        district.Allocation district.Optimum district.Plan district.allocate district.optimise district.plan
        district.published_prices district.write_example
    """,
    "another way to make a parameter class": "radical_cure.regimen",
    "return tables or Python's numbers": """
        cohort.predictive_checks cohort.recurrence_risk cohort.relapse_probabilities cohort.simulate washout.compare
        washout.recurrence_shares washout.relapse_probabilities washout.simulate radical_cure.compare_regimens
        radical_cure.mass_near_bounds radical_cure.relapse_probabilities radical_cure.simulate
        transmission.optimise_timing transmission.simulate transmission.solve transmission.success_map
        transmission.within_host_terms community.eir_for_incidence community.eir_for_prevalence
        community.sensitivity community.simulate surveillance.by_period surveillance.project
        surveillance.reproduction_numbers
        check_device trials.power trials.pv3rs_prior trials.sample_size
        community.check_target community.blood_stage_drug hypnozoites.chloroquine_campaign washout.fitted_shares
    """,
    "pytrees whose every number is checked in tests/community, by test_traced.py and test_mean_field_traced.py": """
        community.BedNets community.Change community.MassTreatment community.Policy community.ScreenAndTreat
        community.Setting community.Spraying community.BloodStageDrug community.ReactiveDetection
    """,
    "figures": """
        cohort.plot_checks cohort.plot_recurrence_risk cohort.plot_relapse_probabilities washout.plot_fit
        radical_cure.plot_fit radical_cure.plot_incidence radical_cure.plot_sensitivity community.plot_sensitivity
        surveillance.plot_fit surveillance.plot_projection trials.plot_power trials.plot_relapse_probabilities
        hypnozoites.plot_campaign radical_cure.plot_doses
    """,
}
