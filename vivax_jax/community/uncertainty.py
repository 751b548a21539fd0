"""Give each replicate its own draw of the fitted parameters and of the efficacies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vivax_jax.community.setting import NUMBERS, Setting, copy_with, warn_of_units
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.io.tables import Sheets, Source, column_key, read_table
from vivax_jax.radical_cure.regimens import regimens
from vivax_jax.scenario.regimens import PUBLISHED_KEYS, Regimen, regimen

# The columns of the draws of White et al. 2018, as distributed with Ciavarella et al. 2025
PUBLISHED_COLUMNS = {
    "sig_het": "exposure_log_sd",
    "d_LM": "lm_infection_duration",
    "d_PCR_max": "pcr_duration_no_immunity",
    "A_d_PCR_50pc": "pcr_duration_half_immunity",
    "K_d_PCR": "pcr_duration_hill_exponent",
    "u_par": "parasite_immunity_refractory_period",
    "phi_LM_max": "lm_probability_no_immunity",
    "phi_LM_min": "lm_probability_full_immunity",
    "A_LM_50pc": "lm_probability_half_immunity",
    "K_LM": "lm_probability_hill_exponent",
    "u_clin": "clinical_immunity_refractory_period",
    "phi_D_max": "clinical_probability_no_immunity",
    "phi_D_min": "clinical_probability_full_immunity",
    "A_D_50pc": "clinical_probability_half_immunity",
    "K_D": "clinical_probability_hill_exponent",
    "P_MI": "maternal_immunity_fraction",
    "d_MI": "maternal_immunity_duration",
}
_PARAMETER_STREAM, _EFFICACY_STREAM = 1, 2


def read_parameter_draws(
    source: Source, *, sheet: Sheets = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """A table with a draw in each row, checked, and with its columns named as in `Setting`.

    Columns may have those names already, or the names in the posterior draws of White et al. 2018.
    """
    table = read_table(source, (), "parameter draws", sheet=sheet, encoding=encoding, decimal=decimal)
    known = {name: name for name in NUMBERS} | {column_key(old): new for old, new in PUBLISHED_COLUMNS.items()}
    found = {}
    for column, header in table.headers.items():
        if column not in known:
            raise InputError(
                f"{table.name} has a column {header!r}, which is no parameter that can be drawn. Remove it, or name "
                "it as in vx.community.Setting, such as 'exposure_log_sd', or as in the published draws, 'sig_het'."
            )
        name = known[column]
        if name in found:
            raise InputError(f"{table.name} has two columns for {name}. Remove one.")
        found[name] = values = table.numbers(column)
        for row in (int(values.argmin()), int(values.argmax())):
            try:
                NUMBERS[name](name, values[row])
            except InputError as error:
                raise InputError(f"{table.place(row, column)}: {error}") from None
    if not found:
        raise InputError(f"{table.name} has no named column. Head each with the name of a parameter.")
    warn_of_units(found)
    return pd.DataFrame(found)


def _chosen_rows(available: int, replicates: int, seed: int, stream: int) -> np.ndarray:
    """Without replacement until all are used. A replicate's row does not depend on how many follow it."""
    generator = np.random.default_rng([stream, seed])
    return np.concatenate([generator.permutation(available) for _ in range(-(-replicates // available))])[:replicates]


def parameters_by_replicate(draws: pd.DataFrame, setting: Setting, replicates: int, seed: int) -> pd.DataFrame:
    """The drawn values, and the `draw`, counted from 0, that they come from."""
    defaults = Setting()
    if both := [name for name in draws if getattr(setting, name) != getattr(defaults, name)]:
        raise InputError(f"{both[0]} is both set and drawn. Leave it out of the setting, or of the parameter draws.")
    chosen = draws.iloc[_chosen_rows(len(draws), replicates, seed, _PARAMETER_STREAM)]
    for row, values in chosen.iloc[: len(draws)].iterrows():
        try:
            copy_with(setting, **values)
        except InputError as error:
            raise InputError(f"In parameter draw {row + 1:,}, {error}") from None
    return chosen.rename_axis("draw").reset_index()


def fitted_regimens(fit: Posterior) -> dict[str, Regimen]:
    found = regimens(fit)
    if fit.settings["mechanism"] != "all_or_nothing":
        raise InputError(
            "This fit's efficacies are leaky: they cut everyone's relapse rate. In the community model a course "
            "clears all of a patient's broods or none. Refit with mechanism='all_or_nothing'."
        )
    return found


def efficacies_by_replicate(fit: Posterior, courses: Sequence[Regimen], replicates: int, seed: int) -> pd.DataFrame:
    """A column for each course or fallback that the fit estimates or fixes, all from one joint draw in each row."""
    fitted, posterior, fixed = fitted_regimens(fit), fit.tree["posterior"], fit.settings["fixed_efficacies"]
    draws = {}
    if "efficacy" in posterior:
        draws = {
            str(key): posterior["efficacy"].sel(regimen=key).to_numpy().ravel() for key in posterior["regimen"].data
        }
    found = {}
    for course in (each for chosen in courses for each in (chosen, chosen.fallback) if each is not None):
        # A renamed copy of one of the fit's regimens still has its median, to the last digit.
        median = fitted[course.name].efficacy if course.name in fitted else course.efficacy
        if median is None:
            continue
        # `regimens` decides whether a pooled dose serves this course; its median tells what it decided.
        for key in (course.name, course.name.rpartition("_")[0]) if course.name in fitted else draws:
            values = draws[key] if key in draws else np.array([fixed.get(key, np.nan)])
            if np.isclose(np.median(values), float(median), rtol=1e-12, atol=0):
                _require_not_edited(course, float(median))
                found[course.name] = values[_chosen_rows(len(values), replicates, seed, _EFFICACY_STREAM)]
                break
    if not found:
        raise InputError(
            f"The fit gives the efficacy of {', '.join([*draws, *fixed]) or 'no regimen'}, which serves none of the "
            "regimens simulated. They are matched by name: name each regimen and its dose in the trial's data."
        )
    return pd.DataFrame(found)


def _require_not_edited(course: Regimen, median: float) -> None:
    published = regimen(course.name).efficacy if course.name in PUBLISHED_KEYS else None
    if course.efficacy is not None and float(course.efficacy) not in (median, published and float(published)):
        raise InputError(
            f"Regimen {course.name!r} has an efficacy of your own and one from the fit. To keep yours, rename it."
        )


def doubts(
    fit: Posterior | None, courses: Sequence[Regimen], parameters: pd.DataFrame, efficacies: pd.DataFrame
) -> list[str]:
    """What the intervals leave out, given each replicate's `parameters` and `efficacies`."""
    found = []
    if "draw" in parameters and parameters["draw"].duplicated().any():
        found.append(
            f"There are only {parameters['draw'].nunique():,} parameter draws for {len(parameters):,} replicates, so "
            "some are used again, and intervals and standard errors are too narrow."
        )
    if fit is None:
        return found
    drawn = [name for name, values in efficacies.items() if values.nunique() > 1 or len(values) == 1]
    if certain := [each.name for each in courses if each.pathway.endswith("tier") and each.name not in drawn]:
        found.append(f"The fit has no draws for {', '.join(certain)}, whose efficacy is therefore taken as known.")
    return found + [f"The radical cure fit is doubtful. {doubt}" for doubt in fit.diagnostics()["warnings"]]


def with_efficacies(course: Regimen, efficacies: dict[str, float]) -> Regimen:
    if not efficacies:
        return course
    fallback = course.fallback and with_efficacies(course.fallback, efficacies)
    return regimen(course, efficacy=efficacies.get(course.name, course.efficacy), fallback=fallback)
