"""Simulate patients from treatment to treatment. Nothing here uses the likelihood."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from vivax_jax._checks import require_count, require_open_probability, require_seed
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax.errors import InputError
from vivax_jax.io.recurrences import drug_labels
from vivax_jax.io.tables import Sheets, Source, Table, read_table
from vivax_jax.washout.data import ARM_COLUMNS
from vivax_jax.washout.parameters import Arm, Parameters, Rates, arm_rates, risk_scores

_MOST_PATIENTS = 10_000_000


def simulate(
    parameters: Parameters,
    arms: Source,
    *,
    days: int = 365,
    risk_groups: int | None = 10,
    seed: int = 0,
    sheet: Sheets = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A trial in which each recurrence is found at the end of its day, and treated as at enrolment.

    Args:
        parameters: Any of the four models; `fitted_parameters` gives those of a fit.
        arms: A DataFrame or file with the columns `site`, `drug`, `radical_cure` and `patients`.
        days: Follow-up from enrolment.
        risk_groups: As in the likelihood. None draws each rate from the log-normal law itself, as the
            simulations of Stadler et al. 2022 do.
        seed: Patient i's random numbers depend on this and i alone.
        sheet, encoding, decimal: For a file of arms, as in `read_recurrences`.

    Returns:
        A table for `read_recurrences`, with two more columns: `cause` ("relapse", "new_infection" or
        "censored") and `relapse_rate`, the patient's own on the day of treatment.
    """
    require_count("days", days, most=36_525)
    warn_if_implausible("days", days, "days", least=13)  # 12 or less is months or years
    require_seed(seed)
    cells = read_table(arms, [*ARM_COLUMNS, "patients"], "arms", sheet=sheet, encoding=encoding, decimal=decimal)
    listed, counts = _read_arms(cells)
    arm = np.repeat(np.arange(len(listed)), counts)
    rates = Rates(*(np.asarray(each)[arm] for each in arm_rates(parameters, listed)))  # type: ignore[arg-type]
    rank = np.random.default_rng([seed, 0]).random(len(arm))
    score = ndtri(rank) if risk_groups is None else risk_scores(risk_groups)[(rank * risk_groups).astype(int)]
    own_rate = rates.relapse_rate * np.exp(score * rates.relapse_log_sd)
    by_patient = np.array(rates._replace(relapse_rate=own_rate))

    left, followed, parts = np.full(len(arm), days), np.arange(len(arm)), []
    for episode in range(1, days + 2):
        uniforms = np.random.default_rng([seed, episode]).random((followed[-1] + 1, 3))[followed]
        infection, relapse = _waits(by_patient[:, followed], uniforms)
        found = np.maximum(np.ceil(np.minimum(infection, relapse)), 1)
        event, time = found <= left[followed], np.minimum(found, left[followed]).astype(int)
        cause = np.where(event, 1 + (relapse < infection), 0)
        parts.append(pd.DataFrame({"id": followed, "episode": episode, "time": time, "event": event, "cause": cause}))
        left[followed] -= time
        if not len(followed := followed[event]):
            break
    table = pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)
    patient = table.pop("id").to_numpy()
    table = pd.concat([pd.DataFrame(listed).iloc[arm[patient]].reset_index(drop=True), table], axis=1)
    table.insert(0, "id", patient + 1)
    causes = np.array(["censored", "new_infection", "relapse"], object)[table["cause"]]
    return table.astype({"radical_cure": int, "event": int}).assign(cause=causes, relapse_rate=own_rate[patient])


def _read_arms(cells: Table) -> tuple[list[Arm], np.ndarray]:
    counts = cells.numbers("patients")
    cells.refuse((counts < 1) | (counts % 1 != 0), "patients", "{value} is not a count. Give a whole number from 1.")
    cells.refuse(counts.cumsum() > _MOST_PATIENTS, "patients", f"this makes over {_MOST_PATIENTS:,}. Simulate fewer.")
    columns = cells.categories("site"), drug_labels(cells), cells.yes_no("radical_cure")
    return [Arm(*row) for row in zip(*columns, strict=True)], counts.astype(int)


def _waits(
    rates: Float[np.ndarray, "parameters patients"], uniforms: Float[np.ndarray, "patients 3"]
) -> tuple[np.ndarray, np.ndarray]:
    """Days from treatment to a new infection and to a relapse, each by inverting its cumulative hazard."""
    log_mean, log_sd, infection_rate, relapse_rate, _, decay = rates
    to_infection, to_relapse = -np.log1p(-uniforms[:, 1:].T)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        washout = np.exp(log_mean + log_sd * ndtri(uniforms[:, 0]))
        undecayed = to_relapse / (relapse_rate * np.exp(-decay * washout))
        # A decaying hazard has a finite total, so the relapse may never come.
        relapse = np.where(decay * undecayed < 1, -np.log1p(-decay * undecayed) / decay, np.inf)
        return washout + to_infection / infection_rate, washout + np.where(decay > 0, relapse, undecayed)


def recurrence_shares(simulated: pd.DataFrame, *, highest: float = 0.2) -> pd.DataFrame:
    """For each arm of a table from `simulate`, how many recurrences there are and who bears them.

    The columns are `recurrences_per_patient`; `relapse_share`, the fraction that are relapses;
    `highest_risk_share`, the fraction in the `highest` of patients by relapse rate; and
    `most_affected_share`, the same by number of recurrences, which chance alone raises above `highest`.
    Patients who tie share their place equally. All are cumulative over `follow_up_days`, the last column, which
    is there if the table has its `time`.
    """
    require_open_probability("highest", highest)
    needed = ["id", *ARM_COLUMNS, "event", "cause", "relapse_rate"]
    if not isinstance(simulated, pd.DataFrame) or not set(needed) <= set(simulated.columns):
        raise InputError(f"simulated must be a table from vx.washout.simulate, with the columns {', '.join(needed)}.")

    def shares(rows: pd.DataFrame) -> dict[str, float]:
        patients = rows.groupby("id").agg(count=("event", "sum"), rate=("relapse_rate", "first"))
        period = {"follow_up_days": rows["time"].sum() / len(patients)} if "time" in rows else {}
        total = patients["count"].sum() or np.nan

        def top_share(ranking: str) -> float:
            ties = patients["count"].groupby(patients[ranking].to_numpy()).agg(["size", "sum"])[::-1].cumsum()
            return np.interp(highest * len(patients), np.r_[0, ties["size"]], np.r_[0, ties["sum"]]) / total

        return {
            "recurrences_per_patient": patients["count"].mean(),
            "relapse_share": (rows["cause"] == "relapse").sum() / total,
            "highest_risk_share": top_share("rate"),
            "most_affected_share": top_share("count"),
        } | period

    by_arm = {arm: shares(rows) for arm, rows in simulated.groupby(ARM_COLUMNS)}
    return pd.DataFrame.from_dict(by_arm, orient="index").rename_axis(ARM_COLUMNS)
