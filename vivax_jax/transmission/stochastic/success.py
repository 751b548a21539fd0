"""What would it take? The chance of interrupting transmission, by coverage and number of rounds."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vivax_jax._checks import (
    as_float,
    require_count,
    require_non_negative,
    require_one_number,
    require_positive,
    takes_whole_floats,
)
from vivax_jax._plausibility import computed_values
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.coverage import CORRELATION, never_reached
from vivax_jax.transmission import assumptions, history
from vivax_jax.transmission.draws import digest
from vivax_jax.transmission.parameters import (
    EFFICACY,
    HORIZON,
    MOST_ROUNDS,
    Campaign,
    Setting,
    VectorControl,
    changed,
    describe,
    draw_count,
)
from vivax_jax.transmission.stochastic import checks, plots
from vivax_jax.transmission.stochastic.simulate import Method, outcomes_of
from vivax_jax.transmission.stochastic.tally import OUTCOMES, chance_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "success_map"

_MOST_CELLS = 1000


class SuccessMap(Tables):
    """The chance of interrupting transmission under each of several campaigns, as `success_map` returns it.

    `summary()` has a row for each `coverage` and number of `rounds`. `interruption` is the chance, and `lower` and
    `upper` are its 95% interval, as in a `Simulation`. `untreated_interruption` is the chance with no campaign, and
    `elimination` that of no parasite anywhere on the last day. `blood_stage_courses` and `radical_cure_courses` are the
    expected numbers of courses over all rounds, with no allowance for waste, and `never_reached_fraction` is the share
    of all people who take none. `table("assumptions")` states the main assumptions in words.

    Attributes:
        tree: The tables and settings as an `xarray.DataTree`, which is what `save` writes.
    """

    def __repr__(self) -> str:
        table = self.summary()
        span = f"{table['interruption'].min():.3f} to {table['interruption'].max():.3f}"
        untreated = table["untreated_interruption"].iloc[0]
        return f"SuccessMap({len(table)} campaigns: chance of interruption {span}; untreated {untreated:.3f})"

    def plot_map(self) -> "Figure":
        """Plot the chance of interruption as a grid of coverage by number of rounds.

        Returns:
            A matplotlib figure, with each campaign's chance and courses in its cell.
            A grid of many cells leaves out the numbers that do not fit.
        """
        return plots.success_map(self)


def _listed(name: str, values: Any) -> list:
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"{name} must be a list of at least one value; got {values!r}.")
    return list(values)


@takes_whole_floats
def success_map(
    setting: Setting,
    *,
    first_day: float,
    coverages: Sequence[float],
    rounds: Sequence[int],
    gap: float = 30.0,
    correlation: float = CORRELATION,
    blood_efficacy: Any = EFFICACY,
    liver_efficacy: Any = EFFICACY,
    vector_control: Sequence[VectorControl] = (),
    replicates: int = 500,
    seed: int = 0,
    method: Method = "tau_leap",
    horizon: float = HORIZON,
    step: float = 1.0,
    progress: bool | None = None,
) -> SuccessMap:
    """Simulate evenly spaced rounds at each coverage and in each number, for the chance of interrupting transmission.

    Interruption means that no local bite infects anyone in the last 1,095 days of the horizon. Each cell is what
    `simulate` gives for that campaign with the same seed.

    Args:
        setting: The people, mosquitoes and parasite. Any of its numbers may be a list of draws.
        first_day: The day of the first round, counted as in a `Campaign`.
        coverages: The coverages to try, each from 0 to 1, among the people outside the setting's `unreached_fraction`.
            One campaign has the same coverage in every round.
        rounds: The numbers of rounds to try, each from 1 to 100.
        gap: The number of days from one round to the next.
        correlation: How far the same people are missed in each round, from 0 for not at all to 1 for wholly.
        blood_efficacy: The chance that a dose clears blood-stage infection, as one number or one for each draw.
        liver_efficacy: The chance that radical cure kills each hypnozoite, as one number or one for each draw.
        vector_control: A list of `VectorControl` that goes with every campaign. The comparator has none.
        replicates: The number of random runs for each campaign and draw.
        seed: The seed of the random numbers.
        method: The simulator, which is "tau_leap" or "exact" as in `simulate`.
        horizon: The number of days from the first round to the end, which must be at least 1,095.
        step: The length of a step in days, which is 1 or a whole fraction such as 0.25.
        progress: Whether to show a progress bar. By default, it is shown only on a terminal.

    Returns:
        A `SuccessMap`, with the chance and the courses of drug for each campaign.
    """
    for name, value in {"first_day": first_day, "gap": gap}.items():
        require_one_number(name, value)
    require_non_negative("first_day", first_day)
    require_positive("gap", gap)
    for count in _listed("rounds", rounds):
        require_count("rounds", count, most=MOST_ROUNDS)
    counts, shares = sorted(set(map(int, rounds))), sorted(set(as_float(_listed("coverages", coverages)).tolist()))
    if len(counts) * len(shares) > _MOST_CELLS:
        raise InputError(f"A map may have at most {_MOST_CELLS:,} campaigns; got {len(counts) * len(shares):,}.")
    checks.require_time_to_interrupt(horizon)
    if (counts[-1] - 1) * gap > horizon:
        raise InputError(f"{counts[-1]} rounds {gap:g} days apart do not fit in the horizon of {horizon:g} days.")
    longest = Campaign(
        first_day + gap * np.arange(counts[-1]),
        blood_efficacy=blood_efficacy,
        liver_efficacy=liver_efficacy,
        correlation=correlation,
        vector_control=vector_control,
    )
    campaigns = {
        (share, count): changed(longest, days=np.asarray(longest.days)[:count], coverage=share)
        for share, count in itertools.product(shares, counts)
    }
    draws = draw_count(setting, longest) or 1
    options: dict[str, Any] = {
        "method": method,
        "replicates": replicates,
        "seed": seed,
        "horizon": horizon,
        "step": step,
    }
    grid = {"coverages": shares, "rounds": counts, "gap": float(gap), "draws": draws}
    settings = options | grid | {"setting": describe(setting), "campaign": describe(longest)}
    reach, people = assumptions.treatment(settings), np.asarray(setting.population)

    def chances(campaign: Campaign) -> dict[str, float]:
        with computed_values():
            successes = dict(zip(OUTCOMES, outcomes_of(setting, campaign, **options, progress=False), strict=True))
        found = chance_columns(successes["interruption"].sum(axis=1, keepdims=True), replicates)
        interval = {name: found[name][0] for name in ("lower", "upper")}
        return {"interruption": found["probability"][0], **interval, "elimination": successes["elimination"].mean()}

    def needs(share: float, count: int) -> dict[str, float]:
        missed = never_reached(np.full(count, share), correlation)
        return {
            "blood_stage_courses": round(np.mean(share * count * people * reach["reached_fraction"])),
            "radical_cure_courses": round(np.mean(share * count * people * reach["radical_cure_fraction"])),
            "never_reached_fraction": float(np.mean(1 - reach["reached_fraction"] * (1 - missed))),
            "last_round_day": float(first_day + gap * (count - 1)),
        }

    untreated, rows = chances(changed(longest, coverage=0, vector_control=())), []
    with progress_bar(len(campaigns), "Simulating campaigns", progress) as bar:
        for cell, campaign in campaigns.items():
            rows.append(chances(campaign) | {f"untreated_{name}": untreated[name] for name in OUTCOMES} | needs(*cell))
            bar.update(1)
    summary = pd.DataFrame(rows, pd.MultiIndex.from_tuples(campaigns, names=["coverage", "rounds"]))
    warn_of(history.doubts(setting))
    tables = {"summary": summary, "assumptions": assumptions.table(settings)}
    return SuccessMap(tables_tree(tables, provenance(KIND, "transmission", settings, digest(setting, longest))))
