"""Give each replicate its own draw of the fitted parameters, and say what the intervals leave out."""

from collections.abc import Sequence

import pandas as pd

from vivax_jax.community.setting import NUMBERS, Setting, copy_with, warn_of_units
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import random_indices
from vivax_jax.io.tables import Sheets, Source, column_key, read_table
from vivax_jax.scenario.regimens import Regimen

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
_PARAMETER_STREAM = 1  # efficacies have stream 2


def read_parameter_draws(
    source: Source, *, sheet: Sheets = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read and check a table of draws of the community's parameters.

    Args:
        source: A CSV, TSV or .xlsx file, or a DataFrame, with a draw in each row. A column may be named as a field of
            `Setting`, or as in the posterior draws of White et al. 2018. The units are those of `Setting`.
        sheet: The sheet of a workbook, or several sheets to look among.
        encoding: The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only for an ambiguous number such as 1,234.

    Returns:
        The draws, with their columns named as in `Setting`.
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


def parameters_by_replicate(draws: pd.DataFrame, setting: Setting, replicates: int, seed: int) -> pd.DataFrame:
    """The drawn values, and the `draw`, counted from 0, that they come from."""
    defaults = Setting()
    if both := [
        name for name in draws if getattr(setting, name) not in (getattr(defaults, name), draws[name].median())
    ]:
        raise InputError(f"{both[0]} is both set and drawn. Leave it out of the setting, or of the parameter draws.")
    chosen = draws.iloc[random_indices(len(draws), replicates, (_PARAMETER_STREAM, seed))]
    for row, values in chosen.iloc[: len(draws)].iterrows():
        try:
            copy_with(setting, **values)
        except InputError as error:
            raise InputError(f"In parameter draw {row + 1:,}, {error}") from None
    return chosen.rename_axis("draw").reset_index()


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
    if certain := {
        each.name: None for each in courses if each.pathway not in ("none", "universal") and each.name not in drawn
    }:
        found.append(f"The fit has no draws for {', '.join(certain)}, whose efficacy is therefore taken as known.")
    return found + [f"The radical cure fit is doubtful. {doubt}" for doubt in fit.diagnostics()["warnings"]]
