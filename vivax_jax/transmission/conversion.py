"""Fits of the other models as draws of this one's parameters."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from vivax_jax._checks import (
    require_choice,
    require_count,
    require_one_number,
    require_probability,
    require_seed,
    takes_whole_floats,
)
from vivax_jax.errors import InputError, warn
from vivax_jax.hypnozoites.draws import draws_of, parasite_draws
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import random_indices, total_draws
from vivax_jax.radical_cure.given_draws import Efficacies, are_plain, as_fit
from vivax_jax.radical_cure.regimens import every_efficacy, regimens
from vivax_jax.scenario.population import eligibility
from vivax_jax.scenario.regimens import (
    COURSE_OF_POOLED,
    UNNAMED,
    Regimen,
    carried_draws,
    from_record,
    require_mechanism,
)
from vivax_jax.transmission.equilibrium import density_for_prevalence, equilibrium
from vivax_jax.transmission.parameters import MOST_DRAWS, Setting, changed, draw_count

DRAWS = 100

_MOST_IMPORTED = 0.999  # of the force of infection


def _chosen(posterior: Any, model: str, draws: int, seed: int) -> Int[np.ndarray, " draws"]:
    """Some of a fit's draws. Each model has its own stream, so that two fits' draws are paired at random."""
    if not isinstance(posterior, Posterior) or posterior.tree.attrs["model"].split()[0] != model:
        raise InputError(f"This needs the result of vx.{model}.fit; got {posterior!r}.")
    require_count("draws", draws, most=MOST_DRAWS)
    require_seed(seed)
    if draws > (total := total_draws(posterior)) and not are_plain(posterior):
        raise InputError(f"The {model} fit has only {total:,} draws, but {draws:,} were asked for. Ask for fewer.")
    for doubt in posterior.diagnostics()["warnings"]:
        warn(f"The {model} fit is doubtful. {doubt}")
    return random_indices(total, draws, [seed, *model.encode()])


@takes_whole_floats
def setting_from_fit(
    posterior: Posterior, *, prevalence: Any, setting: Setting | None = None, draws: int = DRAWS, seed: int = 0
) -> Setting:
    """Make a setting whose hypnozoite parameters are draws from a cohort fit.

    The cohort model counts only hypnozoites that will activate. So `activation_rate` is the fit's,
    `hypnozoite_death_rate` is 0, and `hypnozoites_per_bite` is the fit's sporozoites per bite times its hypnozoite
    fraction. One difference remains: here every bite gives a primary infection, and there only most do. The threshold
    density moves with these parameters, so each draw gets the `mosquitoes_per_person` that gives the same `prevalence`.

    Args:
        posterior: The result of `vx.cohort.fit`.
        prevalence: The yearly mean share of people with blood-stage infection where the campaign will be, without
            treatment. It must be above 0 and below 1, and may be a list with a value for each draw.
        setting: The source of all the other parameters. By default, they are those of `Setting()`.
        draws: The number of posterior draws to take, at random and without replacement.
        seed: The seed that decides which draws are taken.

    Returns:
        A `Setting` with one value for each draw in `activation_rate`, `hypnozoites_per_bite` and
        `mosquitoes_per_person`.
    """
    chosen = _chosen(posterior, "cohort", draws, seed)
    setting = Setting() if setting is None else setting
    if (count := draw_count(setting)) not in (None, draws):
        raise InputError(f"setting has {count} draws of its own, so give draws={count}; got {draws}.")
    parasite = parasite_draws(posterior)
    if parasite.batch_shape is not None and np.any(np.asarray(parasite.batch_shape) != 1):
        message = "The fit has negative binomial batches, but this model's are geometric. Only their mean is kept."
        warn(message)
    if draws_of(posterior, "exposure_shape") is not None:
        message = "The fit lets exposure differ between people, but in this model everyone is bitten alike."
        warn(f"{message} That flatters a campaign.")
    changes: dict[str, Any] = {
        "activation_rate": np.asarray(parasite.activation_rate)[chosen],
        "hypnozoite_death_rate": 0.0,
        "hypnozoites_per_bite": np.asarray(parasite.hypnozoites_per_bite)[chosen],
    }
    setting = changed(setting, **changes)
    return changed(setting, mosquitoes_per_person=density_for_prevalence(setting, prevalence))


def with_room_for_bites(setting: Setting, prevalence: Any) -> Setting:
    """Lower the importation of any draw in which that alone would pass its prevalence, if most draws need no such help.

    The draws come from a model with other relapse rates, in which they did hold together.
    """
    rare = changed(
        setting, mosquitoes_per_person=1e-9, imported_per_1000_per_year=1.0, seasonal_amplitude=0, season=None
    )
    most = _MOST_IMPORTED * np.log1p(-np.asarray(prevalence)) / np.log1p(-equilibrium(rare)["blood_stage"].to_numpy())
    imported = np.asarray(setting.imported_per_1000_per_year)
    if not 0 < (share := np.mean(imported * _MOST_IMPORTED > most)) < 0.5:
        return setting
    warn(f"In {share:.0%} of the draws, imported infections alone would pass the prevalence here, and were lowered.")
    return changed(setting, imported_per_1000_per_year=np.minimum(imported, most))


def _eligible_share(definition: Regimen, posterior: Posterior) -> float:
    """A trial's pooled primaquine, such as "pq", has no minimum age of its own, and would be given to newborns."""
    pooled = (
        definition.name not in regimens(posterior)
        and definition.pathway == "one_tier"
        and definition.minimum_age_days == 0
    )
    return float(eligibility(COURSE_OF_POOLED[UNNAMED] if pooled else definition))


@takes_whole_floats
def drug_from_fit(
    posterior: Efficacies | None = None,
    regimen: str | Regimen | None = None,
    setting: Setting | None = None,
    *,
    efficacies: Efficacies | None = None,
    adherence: float = 1.0,
    draws: int = DRAWS,
    seed: int = 0,
) -> tuple[Setting, Float[np.ndarray, " draws"]]:
    """Take a regimen's efficacy, and the share of people who cannot benefit from it, from a radical cure fit.

    The fit must use the leaky mechanism, under which a course cuts the relapse rate by a share, its efficacy. Relapses
    are proportional to hypnozoites, so that share, times `adherence`, is taken as the chance of killing each
    hypnozoite. The drug's prophylaxis is left out.

    Some people may not have the regimen: young children, pregnant and breastfeeding women, and those with too little
    G6PD activity. Unless the setting has its own `blood_only_fraction`, their share among those reached comes from
    `vx.radical_cure.eligibility`, and they take only the blood-stage drug, with no fallback regimen. Primaquine also
    fails in poor CYP2D6 metabolisers, so the fit's share of them is added. These are the same people in every round.
    Averaging them into the efficacy would greatly overstate elimination.

    Args:
        posterior: The same as `efficacies`, by position.
        regimen: The regimen's name in the fit, or a key that the fit serves, as its "pq_3.5" does "pq_3.5_14d".
            It may be a `Regimen` of your own that has such a name, or one from `regimen_for_dose`.
        setting: The place of the campaign. Give it a `blood_only_fraction` to say yourself who may not have the drug,
            or 0 to treat everyone. To compare regimens, pass the original setting each time, not one that this function
            returned.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses` with `mechanism="leaky"`, or plain draws by
            regimen of the chance of killing each hypnozoite.
        adherence: The factor, from 0 to 1, by which missed doses lower the efficacy for everyone alike. The default of
            1 is full adherence, as in a supervised course; the regimen's own adherence is not used. Count people who
            never complete a course in `blood_only_fraction` instead.
        draws: The number of posterior draws to take, at random and without replacement.
        seed: The seed that decides which draws are taken.

    Returns:
        The setting with its `blood_only_fraction` filled in, and an array of draws to give to a `Campaign` as its
        `liver_efficacy`.
    """
    if (posterior is None) == (efficacies is None) or setting is None:
        raise InputError("Give the efficacies once, by position or by name, with a regimen and a setting.")
    fit = as_fit(posterior if efficacies is None else efficacies, "leaky")
    draw_count(setting)  # refuses what is not a Setting
    require_one_number("adherence", adherence)
    require_probability("adherence", adherence)
    settings = fit.settings
    if settings["mechanism"] != "leaky":
        raise InputError(
            "This fit's efficacy is the share of patients wholly cured, but a campaign needs the chance of killing "
            "each hypnozoite. Fit again with mechanism='leaky' (--mechanism leaky)."
        )
    by_name = every_efficacy(fit)
    own = [regimen] if isinstance(regimen, Regimen) else []
    if isinstance(regimen, Regimen):
        require_mechanism(regimen, "leaky", "Use one fit for both.")
        carried, regimen = carried_draws(regimen), regimen.name
        by_name |= {regimen: carried} if carried is not None and len(carried) == total_draws(fit) else {}
    require_choice("regimen", regimen, by_name)
    if len(efficacy := by_name[regimen := str(regimen)]) > 1:
        efficacy = efficacy[_chosen(fit, "radical_cure", draws, seed)]
    else:
        require_count("draws", draws, most=MOST_DRAWS)
        warn(f"The fit held the efficacy of {regimen} fixed at {efficacy[0]:g}, so its draws carry no uncertainty.")
        efficacy = np.repeat(efficacy, draws)
    own += [from_record(each) for each in settings["regimens"] if each["name"] == regimen]
    if not own:
        require_choice("regimen", key := COURSE_OF_POOLED.get(regimen, regimen), known := regimens(fit))
        own = [known[key]]
    definition = own[0]
    reached = 1 - (0.0 if setting.unreached_fraction is None else setting.unreached_fraction)
    blood_only: Any = setting.blood_only_fraction
    if blood_only is None:
        blood_only = reached * (1 - _eligible_share(definition, fit))
    poor = definition.needs_cyp2d6 * settings["poor_metaboliser_fraction"]
    return changed(setting, blood_only_fraction=blood_only + poor * (reached - blood_only)), efficacy * float(adherence)
