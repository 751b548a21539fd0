"""Find the EIR at which a simulated community has a given prevalence."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from vivax_jax._checks import require_choice, require_one_number, require_open_probability
from vivax_jax.community.abundance import misses_target
from vivax_jax.community.equilibrium import DETECTED, eir_at_equilibrium, equilibrium
from vivax_jax.community.plan import make_plan
from vivax_jax.community.setting import Setting, copy_with, require_setting
from vivax_jax.community.simulate import run_plan, total_years
from vivax_jax.errors import warn_of
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.scenario.regimens import NO_DRUG

_PILOTS = (4, 12, 12, 12)  # in each round; the last two are needed only if the second misses
_FIRST_SEED = 2**32  # above any that a user may give, so that no pilot is also one of their replicates
_MOST_PEOPLE = 100_000
_YEARS_EACH_SIDE = 2  # of year 0, over which a pilot's prevalence is averaged
_LARGEST_STEP = 2.0


@dataclasses.dataclass(frozen=True)
class Pilots:
    """How the pilot runs are made. Age bands change no result, but sharing them shares a compiled kernel."""

    burn_in_years: int = 15
    age_bands: Sequence[float] | None = None
    across_machines: bool = False
    progress: bool | None = None

    def prevalences(self, setting: Setting, column: str, number: int) -> tuple[np.ndarray, int]:
        """Each pilot's prevalence around year 0 in one round, and how many had lost malaria by their end."""
        setting = copy_with(setting, population=min(setting.population, _MOST_PEOPLE))
        plan = make_plan(setting, NO_DRUG, 1, self.burn_in_years, _PILOTS[number], 0, self.age_bands, None, None, False)
        span = min(_YEARS_EACH_SIDE, plan.burn_in_years // 4)
        plan = dataclasses.replace(plan, years=span, seed=_FIRST_SEED + number, across_machines=self.across_machines)
        with progress_bar(total_years(plan), "Finding the EIR", self.progress) as bar:
            years = run_plan(plan, bar).yearly().query(f"year >= {-span}").groupby("replicate")
        return years[column].mean().to_numpy(), int((years["pcr_prevalence"].last() == 0).sum())


def calibrated(setting: Setting, prevalence: float, detection: str, pilots: Pilots | None) -> tuple[float, list[str]]:
    """The EIR, and any doubts about it.

    The equilibrium gives the shape of the curve of prevalence against EIR. Pilots give its level near the answer.
    """
    require_setting(setting)
    require_one_number("prevalence", prevalence)
    require_open_probability("prevalence, as a fraction,", prevalence)
    require_choice("detection", detection, DETECTED)
    prevalence, column = float(prevalence), f"{detection}_prevalence"
    eir = eir_at_equilibrium(setting, prevalence, detection)
    if pilots is None:
        return eir, []
    for number in range(len(_PILOTS)):
        tried = copy_with(setting, target_eir=eir)
        found, lost = pilots.prevalences(tried, column, number)
        if lost == len(found):
            break
        simulated = np.clip(found.mean(), prevalence / _LARGEST_STEP, prevalence * _LARGEST_STEP)
        eir = eir_at_equilibrium(setting, prevalence, detection, simulated / equilibrium(tried)[column])
        if number and not misses_target(found, prevalence):
            break
    asked = f"{detection.upper()} prevalence of {100 * prevalence:.3g}%"
    if lost:
        return eir, [
            f"A community of {setting.population:,} people cannot be relied on to keep a {asked}: malaria died out by "
            f"chance in {lost} of {len(found)} pilot runs. Use a larger population."
        ]
    if misses_target(found, prevalence):
        return eir, [
            f"The search for a {asked} did not settle: its last pilot runs had {100 * found.mean():.3g}%. Prevalence "
            "may hardly depend on the EIR here. Check the prevalence of year 0 before you quote a result."
        ]
    return eir, []


def eir_for_prevalence(
    setting: Setting,
    prevalence: float,
    *,
    detection: str = "pcr",
    burn_in_years: int = 15,
    method: str = "simulation",
    progress: bool | None = None,
) -> float:
    """Find the `target_eir` that gives a community some prevalence in the year before a change of policy.

    The entomological inoculation rate (EIR) is found from 16 pilot simulations of the community, or up to 40 if those
    miss. They have random numbers of their own, so the answer is the same on every call. There is a warning if the
    prevalence cannot be kept, as when malaria dies out by chance in a small community.

    Args:
        setting: The community, with its seasons and its population. Its own `target_eir` is not used.
        prevalence: The share of people who are infected, between 0 and 1, as a mean over a year and over all ages.
        detection: How infection is detected, which is "pcr", or "lm" for light microscopy.
        burn_in_years: The years before the change. Give the value that you will give to `simulate`.
        method: With "simulation" the pilots are run. With "equilibrium" they are skipped, and `equilibrium` is
            inverted. That is quick, but a simulation can then miss the prevalence by a tenth or more.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The EIR, in infectious bites per person per year. If several give this prevalence, it is the lowest.
    """
    require_choice("method", method, ("simulation", "equilibrium"))
    pilots = Pilots(burn_in_years, progress=progress) if method == "simulation" else None
    eir, doubts = calibrated(setting, prevalence, detection, pilots)
    warn_of(doubts)
    return eir
