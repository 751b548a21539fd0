"""Simulate patients from treatment to treatment. Nothing here uses the likelihood."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from vivax_jax._checks import require_count, require_open_probability, require_seed, takes_whole_floats
from vivax_jax._plausibility import warn_if_implausible
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError
from vivax_jax.inference import Estimate, Posterior
from vivax_jax.io.recurrences import Recurrences, drug_labels
from vivax_jax.io.tables import Sheets, Source, Table, read_table
from vivax_jax.washout.data import ARM_COLUMNS
from vivax_jax.washout.parameters import Arm, Parameters, Rates, arm_rates, risk_scores
from vivax_jax.washout.results import fitted_parameters

_MOST_PATIENTS = 10_000_000
_PATIENTS_OF_AN_ARM = 20_000  # in a simulated year of a fit
_MOST_STOPPED = 0.1  # the share of an arm's recurrences that may end a patient's follow-up


@takes_whole_floats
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
    """Simulate a trial in which each recurrence is found at the end of its day, and is treated as at enrolment.

    Args:
        parameters: One set of `Parameters`, for any of the four models. `fitted_parameters` gives those of a fit.
        arms: A DataFrame or a file with a row for each arm, and the columns `site`, `drug`, `radical_cure` (1 or 0) and
            the number of `patients`.
        days: The length of each patient's follow-up, in whole days from enrolment.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates. None draws each patient's rate from that distribution itself, as the simulations of Stadler
            et al. 2022 do.
        seed: The seed of the random numbers. A patient's random numbers depend only on this and on their `id`.
        sheet: The name of a workbook's sheet, or several names to look among. By default, the sheet that has the
            required columns is read.
        encoding: The encoding of a text file, such as "cp1251". It is needed only if the file is not in UTF-8, UTF-16
            or Windows-1252.
        decimal: The decimal mark, "point" or "comma". It is needed only where a number such as 1,234 could be read
            either way.

    Returns:
        A DataFrame that `read_recurrences` can read, with two further columns. `cause` is "relapse", "new_infection" or
        "censored". `relapse_rate` is the patient's own rate per day, on the day of treatment.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> trial = vx.washout.simulate(truth, arms, days=180, seed=0)
        >>> sorted(set(trial.loc[trial["radical_cure"] == 1, "cause"]))
        ['censored', 'new_infection']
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
    counts = cells.numbers("patients", whole=True)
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
    """Say how many recurrences each arm of a simulated trial has, how many are relapses, and who bears them.

    Args:
        simulated: The table that `simulate` returned.
        highest: The fraction of patients, between 0 and 1, who count as the top group. Patients who tie at its edge
            share their place equally.

    Returns:
        A DataFrame with a row for each arm. `recurrences_per_patient` is the mean over the whole follow-up, and
        `relapse_share` is the fraction of recurrences that are relapses. `highest_risk_share` is the fraction that fall
        on the top group by relapse rate. `most_affected_share` is the same for the top group by number of recurrences,
        which chance alone raises above `highest`. If the table has its column `time`, `follow_up_days` gives the length
        of the follow-up.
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


@takes_whole_floats
def fitted_shares(result: Estimate | Posterior, recurrences: Recurrences, *, seed: int = 0) -> pd.DataFrame:
    """Simulate a year of each arm of a trial from its fit, and set that beside the trial's own rate of recurrence.

    Each arm has 20,000 simulated patients, at the fit's estimates or medians, so the table has no uncertainty.

    Args:
        result: The result of `maximum_likelihood` or of `fit`.
        recurrences: The table that was fitted, from `read_recurrences`.
        seed: The seed of the random numbers.

    Returns:
        The table of `recurrence_shares`, with two more columns. `recurrences_without_radical_cure` is simulated for the
        same site and drug, and is NaN at a site where every patient had radical cure. `observed_per_year` is the
        trial's own recurrences a person-year, and is NaN in an arm whose patients were not followed on after them.
    """
    if not isinstance(recurrences, Recurrences):
        raise InputError(f"recurrences must be from vx.washout.read_recurrences; got a {type(recurrences).__name__}.")
    parameters, table = fitted_parameters(result), recurrences.table
    arms = table.query("episode == 1")[ARM_COLUMNS].drop_duplicates()
    fitted = table[table["episode"] <= (result.settings["episodes"] or table["episode"].max())]
    known = set(fitted.loc[~fitted["radical_cure"], "site"])
    # Relapse rates from one site would be a guess at another, so only a site's own patients give it a comparator.
    comparators = arms[arms["site"].isin(known)].assign(radical_cure=False)
    design = pd.concat([arms, comparators]).drop_duplicates().assign(patients=_PATIENTS_OF_AN_ARM)
    shares = recurrence_shares(simulate(parameters, design, risk_groups=result.settings["risk_groups"], seed=seed))
    counts = shares["recurrences_per_patient"]
    shares["recurrences_without_radical_cure"] = [counts.get((site, drug, 0)) for site, drug, _ in shares.index]
    own = [(site, drug, int(cured)) for site, drug, cured in arms.itertuples(index=False)]
    return shares[shares.index.isin(own)].astype(float).assign(observed_per_year=_observed_rates(table))


def _observed_rates(table: pd.DataFrame) -> pd.Series:
    """Recurrences a person-year, by arm at enrolment, where patients were followed on after each recurrence."""
    patients = table.sort_values("episode").astype({"radical_cure": int}).groupby("id")
    totals = patients[["event", "time"]].sum().assign(stopped=patients["event"].last())
    arms = totals.groupby([patients[name].first() for name in ARM_COLUMNS]).sum()
    return (DAYS_PER_YEAR * arms["event"] / arms["time"]).where(arms["stopped"] <= _MOST_STOPPED * arms["event"])
