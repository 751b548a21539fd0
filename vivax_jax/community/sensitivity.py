"""Change one thing at a time (Ciavarella et al. 2025, Table S10 and Figures S17 to S19)."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vivax_jax._checks import require_choice, require_probability
from vivax_jax._plausibility import computed_values
from vivax_jax.community.conversion import as_fit
from vivax_jax.community.drugs import BloodStageDrug
from vivax_jax.community.equilibrium import solve
from vivax_jax.community.mean_field.limits import require_felt
from vivax_jax.community.plan import Plan, chosen_arms
from vivax_jax.community.policy import Arm, comparator_of
from vivax_jax.community.practice import replaced_doubts
from vivax_jax.community.setting import (
    FIELDS,
    SEASONALITY,
    Setting,
    copy_with,
    known_setting,
    warn_of_units,
    with_regimens,
)
from vivax_jax.community.simulate import make_plan, plan_doubts, run_plan, simulation_defaults, total_years
from vivax_jax.errors import InputError, warn_of
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.regimens import Regimen, regimen

_VARIABLE = [name for name in FIELDS if name not in ("season", "start_date", "current_interventions")]
_FACTORS = ("relapse_lm_factor", "relapse_clinical_factor", "relapse_parasite_boost", "relapse_clinical_boost")
PUBLISHED: dict[str, tuple[Any, ...]] = {
    "treatment_coverage": (0.5, 0.7, 0.9, 1.0),
    "adherence": ((0.2, 0.1), (0.67, 0.57), (0.9, 0.8)),
    "target_eir": (0.1, 1.0, 10.0),
    "seasonality": tuple(SEASONALITY),
    "relapse_interval": (41.0, 69.0, 120.0),
    "g6pd_allele_frequency": (0.0, 0.05, 0.1),
    "poor_metaboliser_fraction": (0.0, 0.05, 0.1),
} | dict.fromkeys(_FACTORS, (0.25, 0.5, 0.75, 1.0))


def _with_adherence(course: Regimen, short: float, long: float) -> Regimen:
    """Primaquine courses that protect for up to 8 days count as the 7-day ones. A weekly fallback keeps its own."""
    fallback = (
        _with_adherence(course.fallback, short, long)
        if course.pathway == "two_tier" and course.fallback
        else course.fallback
    )
    own = (short if course.protection_days <= 8 else long) if course.drug == "primaquine" else course.adherence
    return regimen(course, adherence=own, fallback=fallback)


def _changed(setting: Setting, arms: list[Arm], name: str, value: Any) -> tuple[Setting, list[Arm]]:
    if name == "seasonality":
        require_choice("seasonality", value, SEASONALITY)
        return copy_with(setting, season=None, **SEASONALITY[value]), arms
    if name == "adherence":
        require_probability("adherence", value)
        if np.shape(value) not in ((), (2,)):
            raise InputError(f"adherence must be a number, or a pair for 7 and for 14 days; got {value!r}.")
        short, long = np.broadcast_to(value, 2)
        edit = functools.partial(_with_adherence, short=short, long=long)
        return with_regimens(setting, edit), [arm.edited(edit) for arm in arms]
    changed = copy_with(setting, **{name: value})
    if getattr(changed, name) != getattr(setting, name):
        warn_of_units({name: value})
    return changed, arms


def _label(value: Any) -> str:
    if isinstance(value, str | bool) or value is None:
        return str(value)
    if isinstance(value, Regimen | BloodStageDrug):
        return value.name
    return "/".join(map(_label, value)) if np.ndim(value) else f"{value:g}"


def _values(vary: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(vary, Mapping):
        names = list(vary) if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]
        for name in names:
            require_choice("Each name in vary, unless given with its values,", name, PUBLISHED)
        vary = {name: PUBLISHED[name] for name in names}
    if not vary:
        raise InputError("vary is empty. Name something to vary, such as {'treatment_coverage': [0.5, 0.9]}.")
    for name, values in vary.items():
        require_choice("Each name in vary", name, ("adherence", "seasonality", *_VARIABLE))
        values = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not values:
            raise InputError(f"vary[{name!r}] must be a list of one or more values.")
        yield from ((name, value) for value in values)


def plan_cases(setting: Setting, regimens: Any, vary: Any, options: dict[str, Any]) -> dict[tuple[str, str], Plan]:
    """Every case is checked before the first is run. The one with an empty name is the baseline."""
    setting = known_setting(setting)
    defaults = {name: value for name, value in simulation_defaults().items() if name not in ("years", "daily")}
    for name in options:
        require_choice("Each option", name, ("years", *defaults))
    options = {"years": 5} | defaults | options
    arms = chosen_arms(regimens, options["efficacies"])
    if comparator_of(arms, setting, options["comparator"]) is None:
        arms.insert(0, Arm.unchanged(setting))
    cases = {("", ""): (setting, arms)}
    for name, value in _values(PUBLISHED if vary is None else vary):
        case = _changed(setting, arms, name, value)
        if options["method"] == "mean_field":
            require_felt(name, setting, case[0])
        if cases.setdefault((name, _label(value)), case) is not case:
            raise InputError(f"vary[{name!r}] has {_label(value)} twice. Remove one.")
    plans: dict[tuple[str, str], Plan] = {}
    for key, case in cases.items():
        with computed_values() if plans else contextlib.nullcontext():  # the draws are the same in every case
            plans[key] = make_plan(*case, age_bands=None, daily=False, **options)
    for plan in plans.values():
        solve(plan.setting_of(0))
    return plans


def sensitivity(
    setting: Setting, regimens: Any = None, *, vary: Any = None, progress: bool | None = None, **options: Any
) -> Tables:
    """Simulate the impact of each regimen with one assumption changed at a time.

    Every case has the same seed and, unless that is what changes, the same target EIR. The number of mosquitoes and the
    prevalence therefore differ between cases, and each is compared with its own run without the policy.

    Args:
        setting: The community of the baseline.
        regimens: The regimens and policies, as for `simulate`. By default, the eight published regimens. The current
            practice is added if it is the comparator and is absent.
        vary: A dictionary with a list of values for each name, or a list of names from Table S10 of Ciavarella et al.
            2025. By default it is all of that table. A name is a field of `Setting`, "seasonality" or "adherence". A
            seasonality is "none", "moderate" or "high". An adherence applies to primaquine, fallbacks included, and is
            a share, or a pair of shares for courses whose `protection_days` are up to 8 and for the others.
        progress: Whether to show progress. By default it is shown only on a terminal.
        **options: The options `years` (here 5 by default), `replicates`, `seed`, `parameter_draws`, `efficacies`,
            `burn_in_years`, `comparator`, `method` and `resolution` of `simulate`. The mean field refuses to vary
            what it leaves out, and the population.

    Returns:
        Tables whose summary is that of a `Simulation` for the last year, indexed first by `parameter` and `value`. Its
        `table("cases")` marks the cases that equal the baseline.
    """
    options["efficacies"] = as_fit(options.get("efficacies"))
    plans = plan_cases(setting, regimens, vary, options)
    baseline = plans.pop(("", ""))
    doubts = [doubt for plan in (baseline, *plans.values()) for doubt in plan_doubts(plan, options.get("efficacies"))]
    warn_of([*dict.fromkeys(doubts), *replaced_doubts(baseline.setting, [name for name, _ in plans])])
    identities = {key: repr(plan.settings()) for key, plan in plans.items()}
    distinct = {identities[key]: plan for key, plan in plans.items()}
    with progress_bar(sum(map(total_years, distinct.values())), "Simulating years", progress) as bar:
        found = {identity: run_plan(plan, bar).summary(year=plan.years) for identity, plan in distinct.items()}
    names = ["parameter", "value"]
    cases = pd.Series({key: identity == repr(baseline.settings()) for key, identity in identities.items()})
    tables = {
        "summary": pd.concat({key: found[identity] for key, identity in identities.items()}, names=names),
        "cases": cases.rename_axis(names).to_frame("is_baseline"),
    }
    return Tables(tables_tree(tables, provenance("tables", "community", baseline.settings(), baseline.input_hash)))
