"""Choose the dates and coverages with which a policy averts the most cases in a fitted district."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_non_negative, require_one_number, require_probability, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy as policies
from vivax_jax.community.mean_field import limits
from vivax_jax.community.policy import Policy
from vivax_jax.district import prices
from vivax_jax.district.compare import checked_policies, settings_of
from vivax_jax.district.freedom import Choice, Freedom, with_dates
from vivax_jax.district.present import Present
from vivax_jax.district.saved import Fitted
from vivax_jax.district.schedules import CASES, COST, DOSES, LAST_YEAR, Schedules
from vivax_jax.district.search import STEPS, Limit, Search, in_proportion
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval_table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.calendar import dates_from

KIND = "district_optimum"

_SHIFTS = (-60, -30, -14, 14, 30, 60)
_SEEN_DRAWS, _FLATNESS_DRAWS = 40, 8
_LATE_DAYS = DAYS_PER_YEAR


class Optimum(Tables):
    """The result of `vx.district.optimise`. All its figures are from draws that the search did not see.

    `summary()` has the `median`, `lower`, `upper` and `mean` of each quantity, and the mean's `standard_error`.
    `cases_averted` and `share_averted` are of all clinical episodes, against the current practice, and
    `share_averted_in_last_year` is the effect that remains at the end. There are the `doses` and any `extra_cost` too.
    Each has a twin that ends in `_as_given`, for the policy as it was given, and `gain` is the further cases averted.

    `table("rounds")` has each round's `date` and `coverage`, beside those that were given. `table("flatness")` says
    what share of the cases averted is lost if a round, or all, are so many days late, and whether that is allowed.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        return f"Optimum({self.policy.name}: {', '.join(self.table('rounds')['date'])})"

    @property
    def policy(self) -> Policy:
        """The policy with the best dates and coverages, ready for `compare` or `allocate`."""
        (arm,) = policies.from_records(self.settings)
        start_date = self.settings["fit"]["setting"]["start_date"]
        return Policy(arm.name, arm.regimen, [with_dates(each, start_date, each.days) for each in arm.interventions])

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about this result, or about the fit that it rests on, in plain words."""
        return json.loads(self.tree.attrs["warnings"])


def limit_of(freedom: Freedom, budget: Any, doses: Any, maximum_coverage: Any) -> Limit | None:
    given = {name: most for name, most in {"budget": budget, "doses": doses}.items() if most is not None}
    require_one_number("maximum_coverage", maximum_coverage)
    require_probability("maximum_coverage", maximum_coverage)
    if not len(freedom.given.coverage):
        for name in given:
            raise InputError(f"{name} limits the coverage, which does not vary. Add 'coverage' to vary.")
        return None
    if len(given) != 1:
        raise InputError("To vary the coverage, give one limit: a budget or a number of doses. More is always better.")
    ((name, most),) = given.items()
    require_one_number(name, most)
    require_non_negative(name, most)
    if name == "doses" and not freedom.gives_doses:
        raise InputError("doses counts the people treated in drug campaigns, and none varies here. Give a budget.")
    return Limit(name, COST if name == "budget" else DOSES, float(most), float(maximum_coverage))


def _summary(usual: np.ndarray, given: np.ndarray, best: np.ndarray, has_prices: bool) -> pd.DataFrame:
    def quantities(outcomes: np.ndarray) -> dict[str, np.ndarray]:
        less = usual - outcomes
        shares = less[:, [CASES, LAST_YEAR]] / (usual[:, [CASES, LAST_YEAR]] + 1e-300)
        found = {"cases_averted": less[:, CASES], "share_averted": shares[:, 0]}
        found |= {"share_averted_in_last_year": shares[:, 1], "doses": 0 - less[:, DOSES]}
        return found | ({"extra_cost": 0 - less[:, COST]} if has_prices else {})

    draws = {"gain": (given - best)[:, CASES]} | quantities(best)
    draws |= {f"{name}_as_given": each for name, each in quantities(given).items()}
    return interval_table(draws)[[*LEVELS, "mean"]].assign(standard_error=pd.DataFrame(draws).sem())


def rounds_of(interventions: Any) -> pd.DataFrame:
    """Of interventions that have dates."""
    rows = [
        (number, at + 1, each.kind, date, np.broadcast_to(getattr(each, "coverage", np.nan), len(each.dates))[at])
        for number, each in enumerate(interventions, 1)
        for at, date in enumerate(each.dates)
    ]
    table = pd.DataFrame(rows, columns=["intervention", "round", "kind", "date", "coverage"])
    return table.set_index(["intervention", "round"])


def _flatness(runs: Schedules, best: Choice, draws: np.ndarray, usual: np.ndarray, at_best: np.ndarray) -> pd.DataFrame:
    """`usual` and `at_best` are the cases of the draws. Of those, a few stand for all, in proportion to their cases."""
    freedom, count = runs.freedom, len(best.days)
    moves = {("all", shift): np.full(count, shift) for shift in _SHIFTS if count}
    for chain in freedom.chains if count > 1 else ():
        for number, position in enumerate(chain.positions, 1):
            moves |= {(f"{chain.kind} {number}", shift): shift * np.eye(count)[position] for shift in (-30, 30)}
    days = {name: best.days + move for name, move in moves.items() if (best.days + move >= 0).all()}
    few, lost = in_proportion(usual + 1e-300, _FLATNESS_DRAWS), np.zeros(0)
    if days:
        cases = runs.outcomes([best._replace(days=each) for each in days.values()], draws[few])[..., CASES]
        averted = max((usual - at_best).sum() / usual.sum(), 1e-12)
        lost = ((cases - at_best[few]) / usual[few]).mean(axis=1) / averted
    table = pd.DataFrame(list(days), columns=["rounds", "days_late"]).astype({"days_late": int})
    table = table.assign(share_lost=lost, allowed=np.array(list(map(freedom.allows, days.values())), bool))
    return table.set_index(["rounds", "days_late"])


@takes_whole_floats
def optimise(
    fit: Posterior,
    policy: Policy,
    *,
    vary: Any = ("dates",),
    only: Any = None,
    window: Any = None,
    months: Any = None,
    minimum_gap: Any = 30,
    budget: float | None = None,
    doses: float | None = None,
    maximum_coverage: float = 0.9,
    unit_costs: Mapping[str, float] | None = None,
    years: int = 5,
    draws: int = 100,
    seed: int = 0,
    progress: bool | None = None,
) -> Optimum:
    """Choose the dates of a policy's rounds, or their coverages, so as to avert the most clinical episodes.

    It lowers the mean over the posterior's draws of all the episodes in the `years` from the fitted present. Rounds of
    one kind keep their order, and those that share a day move together.

    Args:
        fit: The result of `vx.district.fit` for one place.
        policy: A `vx.community.Policy`, with your own dates and coverages. They set the number of rounds, and are what
            the gain is measured from.
        vary: A list of "dates", "coverage" or both.
        only: The kinds of intervention that vary, such as ["mass_treatment"]. By default they are all the campaigns,
            or whatever else the policy has if it has none.
        window: The first and last dates for a round, such as ("2027-01-01", "2028-12-31"). By default any day will do.
        months: The months in which rounds can be held, such as ["March", "April", "May"]. By default all are open.
        minimum_gap: The fewest days between two rounds of one kind, or a dictionary with a number for each kind.
        budget: If coverage varies, the most that the policy may cost on average, beyond the current practice.
        doses: In place of a budget, the most people who may be treated on average, over all rounds of drugs.
        maximum_coverage: The highest share of people whom a round could reach, if coverage varies.
        unit_costs: Your own prices, as for `compare`. A budget needs one for all that the policy uses.
        years: The number of years from day 0 over which episodes count.
        draws: The number of the posterior's draws on which the answer is judged. They are those that `compare` takes
            with the same seed, and the search has others.
        seed: The seed of the random numbers.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The optimum. Its `policy` has the dates and coverages, and its `summary()` the gain. Your own are kept if
        they are allowed and the search cannot better them.
    """
    fitted = Fitted.of(fit)
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be one vx.community.Policy, with interventions; got {policy!r:.200}.")
    settings, setting = settings_of(fitted, draws, seed, unit_costs), fitted.setting
    plan, doubts = checked_policies(fitted, [policy], years, draws, seed)
    freedom = Freedom(arm := plan.arms[-1], setting, years, vary, only, window, months, minimum_gap)
    limit, priced = limit_of(freedom, budget, doses, maximum_coverage), settings["unit_costs"] or {}
    if priced or budget is not None:
        prices.require_priced([arm], priced)

    schedule, judged = arm.with_current(setting), _SEEN_DRAWS + np.arange(draws)
    present = Present.of(fitted, draws + _SEEN_DRAWS, years, seed, schedule).rolled(_SEEN_DRAWS)
    runs = Schedules(present, freedom, priced)
    with progress_bar(2 * STEPS, "Choosing rounds", progress) as bar:
        search = Search(runs, np.arange(_SEEN_DRAWS), limit, bar)
        best = search.best(seed)
        usual, as_given = runs.outcomes([None, freedom.given], judged)
        best, at_best = search.corrected(best, judged, usual)
        was_allowed = freedom.allows(freedom.given.days)
        if limit is not None:
            spent = (as_given - usual)[:, limit.outcome].mean()
            was_allowed &= spent <= limit.most and max(freedom.given.coverage) <= limit.maximum_coverage
        if was_allowed and as_given[:, CASES].sum() <= at_best[:, CASES].sum():
            best, at_best = freedom.given, as_given
        flatness = _flatness(runs, best, judged, usual[:, CASES], at_best[:, CASES])

    summary, chosen = _summary(usual, as_given, at_best, bool(priced)), freedom.interventions(best)
    given = rounds_of(freedom.interventions(freedom.given))[["date", "coverage"]].add_suffix("_as_given")
    tables = {"summary": summary, "rounds": rounds_of(chosen).join(given), "flatness": flatness}
    doubts += _doubts(summary, best.days.max(initial=0) >= DAYS_PER_YEAR * years - _LATE_DAYS)
    doubts += limits.layout_doubts(setting, [schedule], present.past.last.layout) + fitted.doubts()
    warn_of(doubts)
    found = dataclasses.replace(arm, interventions=tuple(chosen)).known(setting.start_date)
    period = dates_from(setting.start_date, [0, DAYS_PER_YEAR * years - 1])
    settings |= {"method": "mean_field", "period": list(map(str, period))}
    settings |= {"years": years, "budget": budget, "doses": doses, "given_was_allowed": bool(was_allowed)}
    attributes = provenance(
        KIND, "district optimum", settings | policies.records([found], setting), fit.tree.attrs["input_sha256"]
    )
    return Optimum(tables_tree(tables, attributes | {"warnings": json.dumps(doubts)}))


def _doubts(summary: pd.DataFrame, is_late: bool) -> list[str]:
    found, means = [], summary["mean"]
    if means["cases_averted"] <= 1e-6:
        found.append("This policy averts no episode on average, even at its best.")
    if is_late:
        found.append(
            "A round falls in the last year that counts, so much of its effect is left out. Give more years, or end "
            "the window earlier."
        )
    return found
