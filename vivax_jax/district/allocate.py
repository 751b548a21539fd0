"""Share a budget among districts, with one package for each."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vivax_jax._checks import Range, require_one_number, takes_whole_floats
from vivax_jax.community import policy
from vivax_jax.community.policy import Arm
from vivax_jax.community.results.assumptions import setting_of
from vivax_jax.district import allocation, assumed
from vivax_jax.district.accounts import Account, Accounts, Money, shared_assumptions
from vivax_jax.district.allocation import Allocation
from vivax_jax.district.compare import checked_policies, compared
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.places import Fits, digest_of
from vivax_jax.district.saved import Fitted
from vivax_jax.errors import InputError, ResultWarning, at, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.io.results import provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar

KIND = "district_allocation"
NO_CASES = "It has had no case, so it keeps the current practice."
MOST_FOR_ONE_KERNEL = 2  # places

require_budget = Range(lambda x: x >= 0, "zero or more")


def _by_place(fits: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The places that have a fit or a comparison, and why any other has none."""
    if isinstance(fits, Fits):
        failed = fits.table("places").query("outcome == 'failed'")["message"]
        return dict(fits), {place: f"It has no fit, and is left out. {why}" for place, why in failed.items()}
    if isinstance(fits, Posterior | Comparison):
        fits = [fits]
    if isinstance(fits, list | tuple) and all(isinstance(each, Posterior | Comparison) for each in fits):
        names = [each.settings.get("fit", each.settings).get("place") for each in fits]
        if len(set(names)) < len(names):
            raise InputError("These fits do not each have a name. Give a dictionary of them, by the names of places.")
        fits = {name or "district": each for name, each in zip(names, fits, strict=True)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(name, str) for name in fits):
        raise InputError(f"fits must come from vx.district.fit, or be a dictionary of fits by name; got {fits!r:.200}.")
    return dict(fits), {}


def _runs(fits: Mapping[str, Any], packages: Any, years: int, draws: int, seed: int) -> dict[str, Callable[[], Any]]:
    """How to get the comparison of each place that has had cases. All are checked before any is run."""
    found: dict[str, Callable[[], Any]] = {}
    starts = {}
    for place, fit in fits.items():
        with at(place):
            if (fitted := Fitted.of(fit)).rows["cases"].any():
                checked_policies(fitted, packages, years, draws, seed)
                options = years, "mean_field", None, draws, seed, False, len(fits) <= MOST_FOR_ONE_KERNEL
                found[place] = lambda fitted=fitted, options=options: compared(fitted, packages, *options)  # type: ignore[misc]
                starts[fitted.setting.start_date] = place
    if len(starts) > 1:
        listed = ", ".join(f"{place} from {date}" for date, place in starts.items())
        raise InputError(f"A budget is for one period, but these would be planned {listed}. Give the series one end.")
    return found


def money_doubts(accounts: Accounts, arms: Sequence[Arm], money: Money) -> list[str]:
    found = policy.unpriced_doubts([arm for arm in arms if arm.name not in money.fixed_costs])
    if unpriced := [
        item
        for item in allocation.ITEMS
        if item not in money.unit_costs and any(item in each.counts for each in accounts.each)
    ]:
        found.append(
            f"The costs leave out what the packages use or save of {', '.join(unpriced)}, for want of a price. Give "
            "each one, which may be 0."
        )
    tests: Any = accounts.totals("g6pd_test").any(axis=-1)
    needing = [name for name, new in zip(accounts.packages, (tests & ~tests[:, :1]).any(axis=0), strict=True) if new]
    if "g6pd_test" not in money.fixed_costs and (names := [repr(n) for n in needing if n not in money.fixed_costs]):
        found.append(
            f"Quantitative G6PD tests are new under {', '.join(names)}, and need an analyser in each facility. Leaving "
            "those out flatters the package where cases are few. Give their price as the fixed cost of g6pd_test."
        )
    return found


def accounts_of(
    runs: Mapping[str, Callable[[], Comparison]], money: Money, progress: bool | None
) -> tuple[Accounts, dict[str, dict[str, Any]], dict[str, list[str]]]:
    """With each place's settings and warnings."""
    if not runs:
        raise InputError("No place has had a case, so the records say nothing of what a package would avert.")
    each, settings, doubts = {}, {}, {}
    with progress_bar(len(runs), "Running packages", progress) as bar:
        for place, run in runs.items():
            with warnings.catch_warnings(action="ignore", category=ResultWarning):  # a comparison keeps its own
                comparison = run()
            each[place], settings[place], doubts[place] = (
                Account.of(comparison, money, place),
                comparison.settings,
                comparison.warnings,
            )
            bar.update()
    first = next(iter(settings.values()))
    shared = shared_assumptions(policy.from_records(first), assumed.courses_of(setting_of(first["fit"])))
    return Accounts(each, shared), settings, doubts


def of_places(doubts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each doubt once, with the places that have it."""
    places: dict[str, list[str]] = {}
    for place, own in doubts.items():
        for doubt in own:
            places.setdefault(doubt, []).append(place)
    return [doubt if len(names) == len(doubts) else f"{', '.join(names)}: {doubt}" for doubt, names in places.items()]


def attributes_of(
    kind: str,
    accounts: Accounts,
    money: Money,
    budget: float,
    settings: Mapping[str, Any],
    doubts: list[str],
    **more: Any,
) -> dict[str, Any]:
    """Of a result. `settings` are the comparisons', by place."""
    own = money._asdict() | {
        "budget": budget if budget < np.inf else None,
        "period": accounts.period,
        "places": settings,
    }
    found = provenance(kind, kind.replace("_", " "), own | more, digest_of(accounts.averted.tobytes()))
    return found | {"warnings": json.dumps(doubts)}


@takes_whole_floats
def allocate(
    fits: Any,
    packages: Any = None,
    *,
    budget: float,
    unit_costs: Mapping[str, float],
    fixed_costs: Mapping[str, float] | None = None,
    facilities: Any = None,
    discount_rate: float = 0.0,
    years: int = 5,
    draws: int = 100,
    seed: int = 0,
    progress: bool | None = None,
) -> Allocation:
    """Choose one package for each district, so as to avert the most clinical episodes within a budget.

    Both the episodes and the costs are means over the posterior's draws. A district may keep the current practice, and
    one that has had no case does. The choice is exact to one part in a million.

    Args:
        fits: The result of `vx.district.fit`, or a dictionary of fits by the names of their places. With a dictionary
            of results of `compare` nothing is run again, and each place may have its own dates for a package.
        packages: The policies to choose among, as for `compare`. Comparisons have their own, and their own `years`,
            `draws` and `seed`.
        budget: The money for the whole period, beyond the cost of the current practice. What a package saves in
            treatment can be spent.
        unit_costs: Your own prices in one currency, as for `compare`. All that a package uses needs one.
        fixed_costs: Costs that are paid once for each facility. That of an item, as in `{"g6pd_test": 500}` for an
            analyser, is paid when a package first uses the item, unless the current practice uses it too. That of a
            package's name is paid at the start.
        facilities: The number of facilities in every place, or a dictionary with one for each.
        discount_rate: The yearly rate at which costs after the first twelve months are discounted, such as 0.03.
            Episodes are not discounted.
        years: The number of years from the day after the last count.
        draws: The number of each posterior's draws to carry on.
        seed: The seed of the random numbers.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The allocation. Begin with its `table("choices")` and its `summary()`.
    """
    fits, left_out = _by_place(fits)
    require_one_number("budget", budget)
    require_budget("budget", budget)
    are_compared = all(isinstance(each, Comparison) for each in fits.values())
    if are_compared == (packages is not None):
        raise InputError("Give packages with fits, and none with comparisons, which have their own.")
    if are_compared:
        if any("without" in each.settings for each in fits.values()):
            raise InputError("A replay is of the past. Give the results of vx.district.compare.")
        arms, runs = (
            policy.from_records(next(iter(fits.values())).settings)[1:],
            {place: lambda each=each: each for place, each in fits.items()},
        )
    else:
        arms = policy.as_arms(packages)
        runs = _runs(fits, arms, years, draws, seed)  # type: ignore[assignment]
    money = Money.checked(arms, list(runs), unit_costs, fixed_costs, facilities, discount_rate)
    accounts, settings, doubts = accounts_of(runs, money, progress)
    left_out |= dict.fromkeys((place for place in fits if place not in runs), NO_CASES)
    found = [
        *money_doubts(accounts, arms, money),
        *of_places(doubts | {place: [why] for place, why in left_out.items()}),
    ]
    warn_of(found)
    tables = allocation.tables(accounts, budget)[0]
    kept = [place for place in fits if place not in runs]
    tables["choices"] = allocation.with_unchanged(tables["choices"], kept).reindex(list(fits))
    return Allocation(tables_tree(tables, attributes_of(KIND, accounts, money, float(budget), settings, found)))
