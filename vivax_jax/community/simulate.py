"""The entry point: plan a simulation, hand it to an engine, and gather what that reports."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from tqdm.auto import tqdm

from vivax_jax._checks import takes_whole_floats
from vivax_jax.community.conversion import Efficacies, as_fit
from vivax_jax.community.handover import driven_start
from vivax_jax.community.individual import engine as individual
from vivax_jax.community.mean_field import engine as mean_field
from vivax_jax.community.plan import Plan, checked_plan, chosen_arms, require_memory, with_draws
from vivax_jax.community.results.recorder import Recorder
from vivax_jax.community.results.simulation import Simulation
from vivax_jax.community.setting import Setting
from vivax_jax.community.totals import Year
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.io.tables import Source
from vivax_jax.parallel.progress import progress_bar


def make_plan(
    setting: Setting,
    regimens: Any,
    years: int,
    burn_in_years: int,
    replicates: int,
    seed: int,
    age_bands: Any,
    parameter_draws: Source | None,
    efficacies: Efficacies | None,
    daily: bool,
    comparator: str | None = None,
    *,
    daily_is_optional: bool = True,
    method: str = "individual",
    resolution: int = 1,
) -> Plan:
    """The command always keeps daily results, for a figure, so its errors must not advise leaving them out."""
    efficacies = as_fit(efficacies)
    plan = checked_plan(
        setting,
        chosen_arms(regimens, efficacies),
        years=years,
        burn_in_years=burn_in_years,
        replicates=replicates,
        seed=seed,
        age_bands=age_bands,
        daily=daily,
        comparator=comparator,
        method=method,
        resolution=resolution,
    )
    if method == "individual":
        individual.require_runnable(plan, daily_is_optional)
        return with_draws(plan, parameter_draws, efficacies)
    if parameter_draws is None and efficacies is None:  # all replicates would be the same
        plan = dataclasses.replace(plan, replicates=1, parameters=plan.parameters[:1], efficacies=plan.efficacies[:1])
    require_memory(plan, daily_is_optional)
    plan = with_draws(plan, parameter_draws, efficacies)
    mean_field.require_runnable(plan)
    return plan


def plan_doubts(plan: Plan, fit: Posterior | None) -> list[str]:
    return plan.doubts(fit) + (mean_field.doubts(plan) if plan.method == "mean_field" else [])


def total_years(plan: Plan) -> int:
    return plan.replicates * (plan.burn_in_years + len(plan.simulated) * plan.years)


def run_plan(plan: Plan, bar: tqdm, listener: Callable[[Year], None] | None = None) -> Simulation:
    """The `listener` is given each year that is recorded, with what a `Simulation` does not keep."""
    recorder = Recorder(plan)

    def report(year: Year) -> None:
        recorder.add(year)
        if listener is not None:
            listener(year)

    if plan.method == "mean_field":
        mean_field.run_plan(plan, report, bar)
    else:
        individual.run_plan(plan, report, bar, driven_start)
    return recorder.simulation()


@takes_whole_floats
def simulate(
    setting: Setting,
    regimens: Any = None,
    *,
    years: int = 10,
    replicates: int = 8,
    seed: int = 0,
    age_bands: Sequence[float] | None = None,
    parameter_draws: Source | None = None,
    efficacies: Efficacies | None = None,
    burn_in_years: int = 15,
    daily: bool = True,
    comparator: str | None = None,
    method: str = "individual",
    resolution: int = 1,
    progress: bool | None = None,
) -> Simulation:
    """Simulate a community under its current practice up to day 0, and under each regimen or policy after it.

    This is the individual-based model of White et al. 2018, as used by Ciavarella et al. 2025. Within a replicate the
    regimens share one history and all random numbers. Replicate i depends on the seed and i alone.

    Args:
        setting: The community, with its parasites and mosquitoes.
        regimens: A list of keys such as "tq_5", of `vx.radical_cure.Regimen`s and of `Policy`s, or a dictionary of
            them. By default, the eight published regimens. The key "none" is chloroquine alone, and "current" keeps the
            setting's current regimen. All keep its current interventions.
        years: The number of years to simulate after the change of policy.
        replicates: The number of independent histories. In the mean field it is the number of draws that are used.
        seed: The seed of the random numbers, which also decides which draws are used.
        age_bands: The ages, in years, at which a new band begins, such as [5, 15]. By default there is one band.
        parameter_draws: A file or table of draws, as for `read_parameter_draws`. Each replicate takes one row.
        efficacies: The result of `vx.radical_cure.fit` or `fit_doses`, or plain draws by regimen, such as
            `{"tq_5": [0.6, 0.7]}`. Each replicate takes one joint draw, for the regimens and fallbacks that have those
            names or are renamed copies from `vx.radical_cure.regimens(fit)`.
            This assumes that a trial's all-or-nothing efficacy, of a whole course in a normal metaboliser, holds here
            whatever the age and the number of broods. Adherence and CYP2D6 come on top, from the regimen and the
            setting.
        burn_in_years: The number of years to simulate before the change. In them the number of mosquitoes is adjusted
            until the community has its target EIR, which takes several years. With a current regimen, importation or
            few infections, the people are instead drawn from the mean field and given that EIR throughout. The mean
            field itself needs these years only for any current interventions. The last five are recorded.
        daily: Whether to keep each day's results as well as each year's.
        comparator: The name of the regimen or policy against which impact is measured. By default it is the current
            practice, which is chloroquine alone unless the setting says otherwise. If you leave that out of `regimens`
            it is still run, but has no rows.
        method: The engine. With "individual" every person is followed, so chance and the size of the community matter.
            With "mean_field" shares of people are, which is deterministic and much quicker. It gives what a large
            community can expect, and no chance of interruption. Its replicates differ only in what is drawn, so without
            draws there is one.
        resolution: The fineness of the mean field's grid of ages, exposures, broods and days, from 1 to 4.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The simulation, with its tables and figures. Begin with its `summary()`.

    Examples:
        >>> import vivax_jax as vx
        >>> village = vx.community.Setting(population=1000, target_eir=5)
        >>> result = vx.community.simulate(village, ["none", "tq_5"], years=2, replicates=1, burn_in_years=2)
        >>> impact = result.impact().set_index(["regimen", "year"])
        >>> bool(impact.loc[("tq_5", 2), "pcr_reduction"] > 0)
        True
    """
    plan = make_plan(
        setting,
        regimens,
        years,
        burn_in_years,
        replicates,
        seed,
        age_bands,
        parameter_draws,
        efficacies,
        daily,
        comparator,
        method=method,
        resolution=resolution,
    )
    warn_of(plan_doubts(plan, as_fit(efficacies)))
    with progress_bar(total_years(plan), "Simulating years", progress) as bar:
        return run_plan(plan, bar)


def simulation_defaults() -> dict[str, Any]:
    """Those of `simulate`, for checking a plan before it is run."""
    options = inspect.signature(simulate).parameters.values()
    named = (each for each in options if each.kind == each.KEYWORD_ONLY and each.name not in ("age_bands", "progress"))
    return {each.name: each.default for each in named}
