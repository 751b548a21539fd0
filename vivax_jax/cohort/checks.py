"""Posterior predictive checks (Mehra et al. 2024, C.2 and C.3)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from vivax_jax._checks import require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.cohort.data import Cohort, digest, episode_ends, letters, require_cohort
from vivax_jax.cohort.draws import draws_for, one_draw, require_possible, variant_log_likelihoods
from vivax_jax.cohort.parameters import Parameters
from vivax_jax.cohort.simulate import (
    check_prophylaxis,
    clinical_events,
    followed_windows,
    observe,
    windows_since_episode,
)
from vivax_jax.cohort.timeline import Timeline, timeline
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar

_REPLICATES = 1000
_MOST_STARTS = 12


@takes_whole_floats
def predictive_checks(
    parameters: Parameters | Posterior,
    cohort: Cohort,
    *,
    masked_windows: int,
    bunched_windows: int,
    seed: int = 0,
    follow_up_windows: Sequence[int] = (2, 4, 8),
    draws: int = 50,
    progress: bool | None = None,
) -> Tables:
    """Compare a cohort's episodes with those that the model predicts for it. `plot_checks` draws the result.

    The treatment after an episode is a fact about the study, so `masked_windows` and `bunched_windows` have no default.

    Args:
        parameters: One set of `Parameters`, or the posterior from `fit`.
        cohort: The histories that were observed.
        masked_windows: The number of windows after each episode in which its treatment suppresses any infection.
        bunched_windows: The number of windows after those in which the drug delays an infection until the last of them.
            For chloroquine and windows of 10 days, Mehra et al. 2024 take 1 masked and 2 bunched windows.
        seed: The seed of the simulations. The same seed gives the same tables.
        follow_up_windows: The lengths, in windows, of the periods in the follow-up check. Any that is longer than the
            study is left out.
        draws: The number of a posterior's draws that the follow-up check uses. Each costs one evaluation of the
            likelihood for every follow-up period.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A `vx.Tables`. The tables `by_window` and `by_age` give the episodes per observed person-year. The table
        `follow_up` gives the share of people with an episode in each period, predicted from their histories until it
        starts. Each has the `observed` value, and the `median` and the 95% range (`lower` to `upper`) of 1,000
        simulations. The `summary` counts the rows of each table that lie outside their range.
    """
    require_seed(seed)
    require_cohort(cohort)
    check_prophylaxis(masked_windows, bunched_windows, cohort)
    follow_up_windows = np.ravel(follow_up_windows).tolist()
    for length in follow_up_windows:
        require_count("each of follow_up_windows", length)
    few, _ = draws_for(parameters, cohort, draws)
    sets, cohort = draws_for(parameters, cohort, _REPLICATES)
    prophylaxis = (masked_windows, bunched_windows)
    _check_histories(letters(cohort), prophylaxis)
    tables = _incidence(sets, cohort, prophylaxis, seed, progress)
    if lengths := [length for length in follow_up_windows if length <= cohort.windows]:
        tables["follow_up"] = _follow_up(few, cohort, prophylaxis, lengths, seed, progress)
    counts = {
        name: (len(table), int(((table["observed"] < table["lower"]) | (table["observed"] > table["upper"])).sum()))
        for name, table in tables.items()
    }
    summary = pd.DataFrame.from_dict(counts, orient="index", columns=["rows", "outside_interval"]).rename_axis("check")
    settings = {
        "seed": seed,
        "masked_windows": masked_windows,
        "bunched_windows": bunched_windows,
        "follow_up_windows": list(follow_up_windows),
        "draws": draws,
    }
    attributes = provenance("tables", "cohort checks", settings, digest(cohort))
    return Tables(tables_tree({"summary": summary} | tables, attributes))


def _check_histories(grid: np.ndarray, prophylaxis: tuple[int, int]) -> None:
    if (grid == "M").all():
        raise InputError("Nobody in the cohort was observed in any window, so there is nothing to check.")
    long_run_ends = episode_ends(grid)[:, 1:] & (grid[:, :-1] == "B") & (grid[:, 1:] != "C")
    unexplained = long_run_ends & (windows_since_episode(grid)[:, 1:] > sum(prophylaxis))
    if unexplained.any():
        warn(
            f"{unexplained.sum():,} bunched runs end more than {sum(prophylaxis)} windows after an episode, which "
            "masked_windows and bunched_windows do not explain. They push the follow-up check's observed shares up."
        )


def _compared(labels: dict[str, np.ndarray], observed: np.ndarray, replicates: np.ndarray) -> pd.DataFrame:
    """Rows in which nobody was observed are left out."""
    kept = np.isfinite(observed) & np.isfinite(replicates).any(axis=0)
    median, lower, upper = np.nanquantile(replicates[:, kept], list(LEVELS.values()), axis=0)
    columns = {name: values[kept] for name, values in (labels | {"observed": observed}).items()}
    return pd.DataFrame(columns | {"median": median, "lower": lower, "upper": upper})


def _incidence(
    sets: Parameters, cohort: Cohort, prophylaxis: tuple[int, int], seed: int, progress: bool | None
) -> dict[str, pd.DataFrame]:
    ages, age_group = np.unique(np.floor(cohort.ages), return_inverse=True)
    followed, years = followed_windows(cohort, prophylaxis[0]), cohort.window_days / DAYS_PER_YEAR

    def rates(grid: np.ndarray) -> Float[np.ndarray, " windows+ages"]:
        episodes, seen = (
            np.append(each.sum(axis=0), np.bincount(age_group, each.sum(axis=1)))
            for each in (episode_ends(grid), grid != "M")
        )
        return episodes / np.where(seen > 0, seen * years, np.nan)

    replicates = []
    with progress_bar(_REPLICATES, "Simulating cohorts", progress) as bar:
        for index in range(_REPLICATES):
            random = np.random.default_rng([seed, index])
            events = clinical_events(one_draw(sets, index % len(sets.bite_rates)), cohort, random)
            replicates.append(rates(observe(events.primary | events.relapse, followed, *prophylaxis)))
            bar.update()
    observed, simulated, split = rates(letters(cohort)), np.array(replicates), cohort.windows
    return {
        "by_window": _compared({"window": np.arange(split) + 1}, observed[:split], simulated[:, :split]),
        "by_age": _compared({"age": ages}, observed[split:], simulated[:, split:]),
    }


def _follow_up(
    sets: Parameters,
    cohort: Cohort,
    prophylaxis: tuple[int, int],
    lengths: Sequence[int],
    seed: int,
    progress: bool | None,
) -> pd.DataFrame:
    grid, numbers = letters(cohort), np.arange(cohort.windows)
    since, followed = windows_since_episode(grid), followed_windows(cohort, prophylaxis[0])
    in_episode = (grid != "N") & (grid != "M")
    # A bunching period is seen only as a whole, so a follow-up period takes in any that it would cut.
    bunching = (since > prophylaxis[0]) & (since <= sum(prophylaxis)) & (grid != "M")
    joins_next = (in_episode & ~episode_ends(grid)) | (bunching & (grid == "N") & np.roll(bunching, -1, axis=1))
    block_start = np.maximum.accumulate(np.where(np.roll(joins_next, 1, axis=1) & (numbers > 0), 0, numbers), axis=1)

    variants: list[Timeline] = []
    rows = []
    for start in range(0, cohort.windows, -(-cohort.windows // _MOST_STARTS)):
        ahead = block_start >= block_start[:, [start]]
        history, before = np.where(ahead, "M", grid), len(variants)
        variants.append(timeline(cohort, history))
        # What would be observed if nothing happened: from the first episode on, its drug would mask nothing.
        open_to_view = np.where(
            np.logical_or.accumulate(ahead & in_episode, axis=1), followed | in_episode, grid != "M"
        )
        for length in (length for length in lengths if start + length <= cohort.windows):
            period = ahead & (block_start < start + length)
            watched, recurred = (period & open_to_view).any(axis=1), (period & in_episode).any(axis=1)
            rows.append((start, length, before, len(variants), watched, recurred))
            variants.append(timeline(cohort, np.where(period & open_to_view, "N", history)))

    found = variant_log_likelihoods(sets, cohort, variants, progress)
    starts, periods, befores, afters, watched, recurred = map(np.array, zip(*rows, strict=True))
    require_possible(found[:, befores], cohort)
    risks = -np.expm1(found[:, afters] - found[:, befores])
    random, people = np.random.default_rng([seed, _REPLICATES]), watched.sum(axis=1)
    counts = [(random.random(watched.shape) < risks[index % len(risks)]).sum(axis=1) for index in range(_REPLICATES)]
    labels = {"start_day": starts * cohort.window_days, "days": periods * cohort.window_days, "people": people}
    divisor = np.where(people > 0, people, np.nan)
    return _compared(labels, recurred.sum(axis=1) / divisor, np.array(counts) / divisor)
