"""Carry a fitted district through policies, or through its past without part of its history."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_count, require_seed, takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import policy
from vivax_jax.community.interventions import KINDS, Intervention, as_interventions, on_known_days, record
from vivax_jax.community.mean_field import limits
from vivax_jax.community.plan import METHODS, Plan, checked_plan, require_efficacies
from vivax_jax.community.policy import CURRENT, Arm
from vivax_jax.community.results import costs
from vivax_jax.community.setting import Setting, has_long_latency
from vivax_jax.district import future, individuals
from vivax_jax.district.comparison import Comparison, assembled, by_month
from vivax_jax.district.forecast import MOST_DRAWS, MOST_YEARS
from vivax_jax.district.frame import Spans, model_days
from vivax_jax.district.past import Tables
from vivax_jax.district.present import Present
from vivax_jax.district.saved import Fitted
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.io.calendars import month_of, month_starts
from vivax_jax.observations.periods import label
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.regimens import PUBLISHED_KEYS, regimen, with_fallbacks

AS_IT_WAS, WITHOUT = "as it was", "without"

LEFT_TO_CHANCE = (
    "Chance then decides whether vivax dies out, which the mean field cannot show. Give method='individual' for the "
    "chance of elimination."
)

_FEW_CASES = 10  # clinical ones in a year, below which chance decides
_SAME_EFFICACY = 0.02


def _months(first: float, last: float, present: int) -> tuple[list[str], Spans, np.ndarray]:
    """The calendar months between two of the model's days, the part of each that is, and whether that is all."""
    starts = month_starts(month_of(present) + np.arange(int(first // 30) - 2, int(last // 30) + 3))
    days = model_days(starts, present)
    edges = np.clip(days, first, last)
    kept = np.diff(edges) > 0
    return (
        [label(day, "month") for day in starts[:-1][kept]],
        Spans(edges[:-1][kept], edges[1:][kept]),
        (np.diff(edges) == np.diff(days))[kept],
    )


def _require_drawable(plan: Plan, fitted: Fitted) -> None:
    require_efficacies(plan.courses, fitted.regimens)
    for course in with_fallbacks(plan.courses):
        if course.name in fitted.regimens and course.efficacy is not None:
            usual = [float(fitted.posterior.tree["posterior"]["efficacy"].sel(regimen=course.name).median())]
            usual += [float(np.asarray(regimen(course.name).efficacy))] if course.name in PUBLISHED_KEYS else []
            if not np.isclose(float(course.efficacy), usual, rtol=0, atol=[_SAME_EFFICACY, 0][: len(usual)]).any():
                raise InputError(
                    f"Regimen {course.name!r} has an efficacy of your own and one from the fit. To keep yours, rename "
                    "it."
                )


def settings_of(fitted: Fitted, draws: int, seed: int, unit_costs: Mapping[str, float] | None) -> dict[str, Any]:
    prices = None if unit_costs is None else costs.checked_prices(unit_costs)
    require_count("draws", draws, least=2, most=MOST_DRAWS)
    require_seed(seed)
    return {
        "fit": fitted.posterior.settings,
        "drawn_efficacies": fitted.regimens,
        "draws": draws,
        "seed": seed,
        "unit_costs": prices,
    }


def _finished(
    present: Present,
    policies: Mapping[str, Any],
    months: Any,
    settings: dict[str, Any],
    doubts: list[str],
    elimination: Any = None,
) -> Comparison:
    if prices := settings["unit_costs"]:
        used = pd.DataFrame([{name: each.sum() for name, each in own.items()} for own in policies.values()])
        doubts = doubts + costs.doubts(used, prices)
    warn_of(doubts := doubts + present.fitted.doubts())
    digest = present.fitted.posterior.tree.attrs["input_sha256"]
    return assembled(policies, months[0], months[2], settings, digest, doubts, present.assumed(), elimination)


def _chance_doubts(policies: Mapping[str, Mapping[str, np.ndarray]]) -> list[str]:
    def fewest(cases: np.ndarray) -> float:
        return np.convolve(np.median(cases, axis=0), np.ones(12), "valid").min()

    if not (names := [repr(name) for name, own in policies.items() if fewest(own["clinical_cases"]) < _FEW_CASES]):
        return []
    return [f"Under {', '.join(names)} there are fewer than {_FEW_CASES} clinical cases in a year. {LEFT_TO_CHANCE}"]


@takes_whole_floats
def compare(
    fit: Posterior,
    policies: Any,
    *,
    years: int = 5,
    method: str = "mean_field",
    unit_costs: Mapping[str, float] | None = None,
    draws: int = 100,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Carry a district from its fitted present through each of some policies, draw by draw.

    Day 0 is the day after the last count, and the population stays as it was then. Each draw has its own transmission,
    biology and efficacies, and its own mosquitoes to come, as in `forecast`. All policies share those, and importation
    goes on whatever they do to local cases.

    Args:
        fit: The result of `vx.district.fit` for one place.
        policies: A list of keys such as "tq_5", of regimens and of `vx.community.Policy`s, or a dictionary of them.
            Interventions may have `dates`. The current practice is always there, as the comparator "current".
        years: The number of years from day 0.
        method: The engine. "mean_field" gives the cases to be expected. "individual" follows every person, which takes
            minutes, and adds the chances of elimination. In those, a recorded case counts as indigenous unless it was
            counted as imported. It warns if it disagrees with the mean field.
        unit_costs: Your own prices in one currency, as for `vx.community.Simulation.summary`.
        draws: The number of the posterior's draws to carry on.
        seed: The seed of the random numbers.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The comparison. Begin with its `summary()`.
    """
    return compared(Fitted.of(fit), policies, years, method, unit_costs, draws, seed, progress)


def checked_policies(fitted: Fitted, policies: Any, years: int, draws: int, seed: int) -> tuple[Plan, list[str]]:
    """The current practice and the policies as they can be run in this place, and what is doubtful about them."""
    require_count("years", years, most=MOST_YEARS)
    setting, arms = fitted.setting, policy.as_arms(policies)
    if not fitted.rows["cases"].any():
        raise InputError("This place has had no case, so its records say nothing of what a policy would avert there.")
    if any(arm.name == CURRENT and not arm.changes_nothing(setting) for arm in arms):
        raise InputError(f"The name {CURRENT!r} means the practice that was fitted. Rename the regimen that has it.")
    arms = [Arm(CURRENT, None), *(arm for arm in arms if arm.name != CURRENT)]
    burn_in_years = round(-fitted.frame.nodes[0] / DAYS_PER_YEAR)
    options: dict[str, Any] = {"age_bands": None, "daily": False, "comparator": CURRENT}
    plan = checked_plan(setting, arms, years=years, burn_in_years=burn_in_years, replicates=draws, seed=seed, **options)
    _require_drawable(plan, fitted)
    require_no_serology(setting, [each for arm in plan.arms for each in arm.with_current(setting)])
    imports = setting.imported_per_1000_per_year or fitted.posterior.tree["posterior"]["imported_cases"].any()
    return plan, policy.regimen_doubts(plan.courses) + policy.doubts(plan.arms, setting, bool(imports))


def require_no_serology(setting: Setting, given: Sequence[Intervention]) -> None:
    if has_long_latency(setting) and any(getattr(each, "test", "") == "serology" for each in given):
        raise InputError(
            "A district with long latency cannot have serology, which the mean field cannot represent there. Both "
            "engines need that. Compare it with vx.community.simulate, at the fitted EIR."
        )


def compared(
    fitted: Fitted,
    policies: Any,
    years: int,
    method: str,
    unit_costs: Mapping[str, float] | None,
    draws: int,
    seed: int,
    progress: bool | None,
    one_kernel: bool = True,
) -> Comparison:
    require_choice("method", method, METHODS)
    settings, setting = settings_of(fitted, draws, seed, unit_costs), fitted.setting
    plan, doubts = checked_policies(fitted, policies, years, draws, seed)
    doubts += policy.unpriced_doubts(plan.arms) if settings["unit_costs"] else []
    schedules = [arm.with_current(setting) for arm in plan.arms]
    present = Present.of(fitted, draws, years, seed, [each for given in schedules for each in given], progress)
    months = _months(0, DAYS_PER_YEAR * years, fitted.present)

    def monthly(totals: Iterable[Mapping[str, np.ndarray]]) -> dict[str, dict[str, np.ndarray]]:
        scale = fitted.population, months[1].ends - months[1].starts, present.draws.reported_fraction
        return {arm.name: by_month(own, *scale) for arm, own in zip(plan.arms, totals, strict=True)}

    with progress_bar(len(schedules), "Running policies", progress) as bar:
        expected = monthly((each, bar.update())[0] for each in present.under(schedules, months[1], one_kernel))
    settings |= {"years": years, "method": method, "comparator": CURRENT, **policy.records(plan.arms, setting)}
    if method == "mean_field":
        doubts += limits.layout_doubts(setting, schedules, present.past.last.layout) + _chance_doubts(expected)
        return _finished(present, expected, months, settings, doubts)
    totals, elimination = individuals.simulated(plan, present, months[1], progress)
    found = monthly(totals)
    return _finished(present, found, months, settings, doubts + individuals.disagreements(found, expected), elimination)


def _left_out(without: Any, history: Sequence[Intervention], start_date: str) -> list[Intervention]:
    if not history:
        raise InputError("This fit has no history to leave out. Give the fit one, as history=.")
    if without is None:
        return list(history)
    found = []
    for each in [without] if isinstance(without, str | Intervention) else without:
        if isinstance(each, str):
            require_choice("A kind of intervention", each, KINDS)
            named = [own for own in history if own.kind == each]
        else:
            (known,) = on_known_days(as_interventions("without", each), start_date, "without")
            named = [own for own in history if record(own) == record(known)]
        if not named:
            raise InputError(
                f"{each!r} is not in the fit's history, which has {', '.join(own.kind for own in history)}."
            )
        found += named
    return found


@takes_whole_floats
def replay(
    fit: Posterior,
    *,
    without: Any = None,
    unit_costs: Mapping[str, float] | None = None,
    draws: int = 100,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Run a district's past again with the same mosquitoes and imports, but without part of its history.

    The counts cannot measure what an intervention did, since the fitted trend would follow them with it or without it.
    So the answer rests on the model's own effects of nets and drugs.

    Args:
        fit: The result of `vx.district.fit` for one place, with a `history`.
        without: The interventions to leave out, each as it was given to the fit, or as a kind such as "bed_nets". By
            default it is the whole history.
        unit_costs: Your own prices, as for `compare`.
        draws: The number of the posterior's draws to run.
        seed: The seed that chooses them.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        A comparison of "as it was" with "without", which is the comparator. It runs to the last count, from the month
        of the first intervention that is left out, or from the first count if that is later.
    """
    fitted = Fitted.of(fit)
    settings, setting = settings_of(fitted, draws, seed, unit_costs), fitted.setting
    history = setting.current_interventions
    left_out = _left_out(without, history, setting.start_date)
    present, district, counts = (
        Present.of(fitted, draws, 1, seed, progress=progress),
        fitted.district(),
        fitted.frame.counts,
    )
    # Earlier months, which are the same either way, would dilute the share averted.
    starts = _months(counts.spans.starts[0], 0, fitted.present)[1].starts
    months = _months(starts[starts <= min(each.days[0] for each in left_out)].max(initial=starts[0]), 0, fitted.present)
    people = np.interp(months[1].starts, counts.spans.starts, fitted.rows["population"].ffill().bfill())
    sizes, found = [len(table.day) for table in district.tables.constant[1]], {}
    for name, given in ((WITHOUT, [each for each in history if each not in left_out]), (AS_IT_WAS, history)):
        tables = Tables.of(setting, given, fitted.regimens, sizes)
        totals = future.freely(
            present.draws, present.past.first, present.past.drive, tables, district.layout, months[1]
        )
        found[name] = by_month(totals, people, months[1].ends - months[1].starts, present.draws.reported_fraction)
    settings |= {"method": "mean_field", "comparator": WITHOUT, "without": list(map(record, left_out))}
    return _finished(present, found, months, settings, [])
