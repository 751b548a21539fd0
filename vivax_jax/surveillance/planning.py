"""Describe a place to the planning models by a fit to its routine cases."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_count, takes_whole_floats
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval, pooled_draws
from vivax_jax.observations.cases import PERIODS_PER_YEAR
from vivax_jax.scenario.place import Place
from vivax_jax.surveillance.results import require_fit, season

_IMPORTED = "imported_per_1000_per_year"
_CARRIED = ("prevalence", "season", _IMPORTED, "population")
_LARGEST_COMMUNITY = 100_000  # people; more would take minutes, and change only the chance of interruption
_UNSETTLED = 1.5  # a ratio of one year's prevalence to the year before's
_MODELS = {
    "community": "This model has its own relapse rates, and its own treatment of patients.",
    "transmission": "This model has its own relapse rates and no routine treatment, whose effect is left in the "
    "prevalence.",
}


@takes_whole_floats
def hand_over(posterior: Posterior, model: str, *, leave_out: Collection[str] = (), draws: int = 100) -> Place:
    """Take a place's prevalence, season, importation and population from a fit, for a model that plans.

    They are those of the fit's last year. The planning models start from a steady state, so there is a warning
    if the place is not steady, and another if the fit is doubtful. At one prevalence, the community model can have
    several times the register's cases: give the place to `vx.community.check_target` to find out.

    Args:
        posterior: The result of `fit` for one place.
        model: The model that is to take the place, which is "community" or "transmission". The community model is
            not given a population above 100,000, which would be slow to simulate.
        leave_out: Those of "prevalence", "season", "imported_per_1000_per_year" and "population" that you will give
            yourself.
        draws: The number of draws of the prevalence and the importation.

    Returns:
        The place. Make the model's `Setting(**place.setting)`, and bring it to `place.prevalence` with
        `vx.community.eir_for_prevalence` or `vx.transmission.density_for_prevalence`. That takes the medians as
        exact. For honest intervals use `place.draws`, whose columns the transmission model takes as lists.
    """
    require_fit(posterior)
    require_choice("model", model, _MODELS)
    require_count("draws", draws, most=100_000)
    leave_out = [leave_out] if isinstance(leave_out, str) else list(leave_out)
    for name in leave_out:
        require_choice("Each name in leave_out", name, _CARRIED)
    fitted, year = posterior.tree["posterior"], _last_year(posterior)
    people = round(posterior.tree["periods"]["population"].to_numpy()[-1])
    setting: dict[str, Any] = {}
    prevalence, taken, doubts = None, [], []
    if "prevalence" not in leave_out:
        prevalence, lower, upper = map(float, interval(pooled_draws(posterior, "prevalence", year=year)))
        taken.append(f"a prevalence of {prevalence:.2%} (95% interval {lower:.2%} to {upper:.2%})")
        doubts = _doubts_of_steadiness(posterior, prevalence)
    if "season" not in leave_out:
        setting["season"] = season(posterior)
        taken.append("the season, with mosquito breeding assumed to peak 30 days before transmission")
    if _IMPORTED not in leave_out and _IMPORTED in fitted:
        setting[_IMPORTED] = float(interval(pooled_draws(posterior, _IMPORTED, year=year)).median)
        taken.append(f"{setting[_IMPORTED]:.3g} imported infections a year in 1,000 people")
    if "population" not in leave_out and (model != "community" or people <= _LARGEST_COMMUNITY):
        setting["population"] = people
        taken.append(f"{people:,} people")

    lacking = set(_CARRIED) - {*leave_out, *setting}
    sentences = _basis(posterior, taken)
    if _IMPORTED in lacking and "imported_share" not in fitted:
        sentences.append("The fit had no importation.")
    if "population" in lacking:
        sentences.append(f"Its {people:,} people are too many to simulate by default.")
    own_warnings = posterior.diagnostics()["warnings"]
    warn_of(doubts + [f"The surveillance fit has warnings. The first is: {each}" for each in own_warnings[:1]])
    drawn = [name for name in ("prevalence", _IMPORTED) if name in fitted and name not in leave_out]
    table = pd.DataFrame({name: pooled_draws(posterior, name, year=year) for name in drawn})
    if drawn:
        table = table.sort_values(drawn).iloc[((np.arange(draws) + 0.5) * len(table) / draws).astype(int)]
    description = " ".join([*sentences, _MODELS[model]])
    return Place(setting, prevalence, *_register(posterior), description, table.reset_index(drop=True))


def _last_year(posterior: Posterior) -> str:
    return list(posterior.settings["years"])[-1]


def _basis(posterior: Posterior, taken: list[str]) -> list[str]:
    settings = posterior.settings
    period = f"year from {settings['year_starts']} {_last_year(posterior)}"
    if _last_year(posterior) == "latest":
        period = f"twelve months to {settings['last_period']}"
    reported = settings["assumptions_in_words"]["Episodes reported"]
    sentences = [
        f"Taken for the {period}: {'; '.join(taken) or 'nothing, since you gave it all'}.",
        "The season is a median, and has no uncertainty.",
        f"The prevalence rests on the share of episodes reported: {reported}.",
    ]
    if not posterior.tree["surveys"].sizes["survey"]:
        sentences.append("No survey checks it, and it may be wrong severalfold.")
    return sentences


def _doubts_of_steadiness(posterior: Posterior, prevalence: float) -> list[str]:
    per_year = PERIODS_PER_YEAR[posterior.settings["unit"]]
    medians = posterior.tree["periods"]["prevalence"].sel(level="median").to_numpy()
    earlier = medians[-2 * per_year : -per_year].mean()
    r_c = interval(pooled_draws(posterior, "r_c", year=_last_year(posterior)))
    is_sustained = r_c.upper >= 1 or "imported_share" in posterior.tree["posterior"]
    if is_sustained and 1 / _UNSETTLED < prevalence / earlier < _UNSETTLED:
        return []
    return [
        f"The place is not steady: prevalence went from {earlier:.2%} to {prevalence:.2%} in a year, and R_c was last "
        f"{r_c.median:.2f}. The planning models start from a steady prevalence, so their comparator misses that "
        "trend. A projection of the fit (--project, or vx.surveillance.project) keeps it."
    ]


def _register(posterior: Posterior) -> tuple[float, float]:
    """Return the last twelve months' cases in 1,000 people, and the share of treated episodes that they are."""
    last_periods = slice(-PERIODS_PER_YEAR[posterior.settings["unit"]], None)
    year, last = posterior.tree["periods"].to_dataset().isel(period=last_periods), posterior.tree["last_year"]
    cases = year["counted"].fillna(year["expected_cases"].sel(level="median"))
    reported = (last["reported"] / last["treated"]).median().item()
    return 1000 * (cases / year["population"]).sum().item(), min(reported, 1.0)
