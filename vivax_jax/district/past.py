"""One run of the mean field through a district's past, at one draw of what is unknown. It is a pure function."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community import conversion
from vivax_jax.community.biology import DETECTED, STATES
from vivax_jax.community.courses import NEVER
from vivax_jax.community.interventions import Intervention, ScreenAndTreat, with_regimens
from vivax_jax.community.mean_field.inputs import Community, Schedule, community_of, schedule_of
from vivax_jax.community.mean_field.layout import Layout, layout_for
from vivax_jax.community.mean_field.run import Drive, Steps, run
from vivax_jax.community.mean_field.start import Start, steady_start
from vivax_jax.community.setting import Setting, copy_with
from vivax_jax.district.frame import Frame, Spans

SETTING_NUMBERS = ("treatment_coverage", "relapse_interval", "brood_lifetime")
ASSUMED = (*SETTING_NUMBERS, "reported_fraction")
SEASONAL = ("eir", "r_c")
EPISODES = ("untreated_episodes", "treated_bite_infections", "treated_relapses")
WANTED = (*(STATES[state] for state in DETECTED["pcr"]), "hypnozoite_carriers", *EPISODES, "infectious_bites")
_ILL_IF_IMPORTED = 0.7  # about the share of imported infections that are clinical, for the equilibrium alone


class Draw(NamedTuple):
    """All that a run needs of what is unknown. Cases are per person per day, as reported before any change of care."""

    treatment_coverage: Any
    relapse_interval: Any
    brood_lifetime: Any
    reported_fraction: Any
    efficacies: Float[Any, " regimens"]
    past_eir: Any  # in the decades before the first node
    local_cases: Float[Any, " nodes"]  # that local bites cause at once, and not by a relapse
    imported_cases: Float[Any, " nodes"]  # likewise


class Tables(NamedTuple):
    """A setting and its interventions without any drawn efficacy, and what each efficacy adds to them."""

    constant: tuple[Community, Schedule]
    by_efficacy: list[tuple[Community, Schedule]]

    @classmethod
    def of(
        cls, setting: Setting, given: Sequence[Intervention], drawn: Sequence[str], sizes: Any = (0, 0, 0, 0)
    ) -> "Tables":
        def with_one(chosen: str | None) -> tuple[Community, Schedule]:
            def edit(course: Any) -> Any:
                return conversion.with_efficacies(course, {name: float(name == chosen) for name in drawn})

            own = copy_with(setting, current_regimen=edit(setting.current_regimen))
            return community_of(own), schedule_of(own, with_regimens(given, edit), sizes)

        constant = with_one(None)
        return cls(constant, [jax.tree.map(np.subtract, with_one(name), constant) for name in drawn])

    def at(self, draw: Draw) -> tuple[Community, Schedule]:
        def added(constant: Array, *each: Array) -> Array:
            return constant + sum(draw.efficacies[at] * part for at, part in enumerate(each))

        community, schedule = jax.tree.map(added, self.constant, *self.by_efficacy)
        numbers = community.numbers._replace(**{name: getattr(draw, name) for name in SETTING_NUMBERS})
        return community._replace(numbers=numbers), schedule


class District(NamedTuple):
    """All that is known."""

    frame: Frame
    tables: Tables
    layout: Layout
    recent_days: Any

    @classmethod
    def of(
        cls,
        setting: Setting,
        frame: Frame,
        drawn: Sequence[str],
        age_bands: Sequence[float],
        resolution: int,
        later: Sequence[Intervention] = (),
    ) -> "District":
        """The setting's current interventions are its history. Serology that comes `later` needs a past of its own."""
        given = setting.current_interventions
        serology = [each for each in later if isinstance(each, ScreenAndTreat) and each.test == "serology"]
        layout = layout_for(setting, given, years=0, burn_in_years=0, resolution=resolution, age_bands=age_bands)
        layout = dataclasses.replace(
            layout, first_year=round(frame.nodes[0] / DAYS_PER_YEAR), has_serology=layout.has_serology or bool(serology)
        )
        tables = Tables.of(setting, given, drawn)
        recent_days = max([tables.constant[1].recent_days, *(min(each.recent_days, NEVER) for each in serology)])
        return cls(frame, tables, layout, np.float64(recent_days))


class Observed(NamedTuple):
    """What a run expects of the records. Cases are those reported, per person per day, in each period."""

    local: Float[Any, " periods"]
    imported: Float[Any, " periods"]
    relapses: Float[Any, " periods"]  # and any that reactive detection finds
    prevalence: Float[Any, " surveys"]

    @property
    def cases(self) -> Float[Any, " periods"]:
        return self.local + self.imported + self.relapses


class Past(NamedTuple):
    observed: Observed
    yearly: dict[str, Float[Any, " years"]]
    seasonal: Float[Any, "periods SEASONAL"]
    first: Start
    last: Start
    drive: Drive  # by step, as are the next two
    eir: Float[Any, " steps"]  # per day
    susceptibility: Float[Any, " steps"]


def sums_over(spans: Spans, times: Array, per_day: Float[Array, "steps ..."]) -> Float[Array, "spans ..."]:
    """Of values that are constant within each step."""
    amounts = (per_day.T * jnp.diff(times)).T
    before = jnp.cumsum(amounts, axis=0) - amounts

    def up_to(days: Any) -> Array:
        step = jnp.clip(jnp.searchsorted(times, days, method="compare_all") - 1, 0, len(per_day) - 1)
        return before[step] + (per_day[step].T * (days - times[step])).T

    return jnp.maximum(up_to(spans.ends) - up_to(spans.starts), 0)


def means_over(spans: Spans, times: Array, per_day: Float[Array, "steps ..."]) -> Float[Array, "spans ..."]:
    return (sums_over(spans, times, per_day).T / (spans.ends - spans.starts)).T


def _summarised(steps: Steps, draw: Draw, district: District, in_bands: Array) -> tuple[Observed, dict[str, Array]]:
    frame, transmission = district.frame, steps.transmission
    prevalence: Any = {test: sum(steps.during[STATES[state]] for state in seen) for test, seen in DETECTED.items()}
    untreated, from_bites, relapses = (steps.during[name].sum(axis=1) for name in EPISODES)
    clinical = untreated + from_bites + relapses
    imported = transmission.imported_episodes * (from_bites + relapses) / (clinical + 1e-100)
    by_step = {
        "local": draw.reported_fraction * jnp.maximum(from_bites - imported, 0),
        "imported": draw.reported_fraction * imported,
        "relapses": draw.reported_fraction * relapses,
        "found": steps.during["reactive_detections"].sum(axis=1) if district.layout.has_searches else 0 * clinical,
        "clinical": clinical,
        "eir": DAYS_PER_YEAR * steps.during["infectious_bites"].sum(axis=1),
        "r_c": transmission.reproduction_number,
        "hypnozoite_prevalence": steps.during["hypnozoite_carriers"].sum(axis=1),
        **{f"{test}_prevalence": each.sum(axis=1) for test, each in prevalence.items()},
    }
    stacked, surveys = jnp.stack(list(by_step.values()), axis=1), frame.surveys
    by_pcr, by_lm = (means_over(surveys.spans, steps.times, prevalence[test]) for test in ("pcr", "lm"))
    positive = (jnp.where(surveys.by_pcr[:, None], by_pcr, by_lm) * surveys.bands).sum(axis=1)
    local, imported, relapses, found = means_over(frame.counts.spans, steps.times, stacked[:, :4]).T
    observed = Observed(local, imported, relapses + found, positive / (surveys.bands @ in_bands))

    yearly = dict(zip(by_step, means_over(frame.years, steps.times, stacked).T, strict=True))
    local, imported, relapses, found, clinical = map(yearly.pop, ("local", "imported", "relapses", "found", "clinical"))
    cases = local + imported + relapses
    return observed, yearly | {
        "reported_cases": (cases + found) * frame.person_days,
        "clinical_cases": clinical * frame.person_days,
        "relapse_share": relapses / cases,
        "imported_share": imported / cases,
    }


def run_past(draw: Draw, district: District) -> Past:
    """From the equilibrium at the draw's `past_eir`, with whatever bites cause its cases."""
    (community, schedule), layout = district.tables.at(draw), district.layout
    numbers, nodes = community.numbers, district.frame.nodes
    episodes = jnp.stack([draw.local_cases, draw.imported_cases]) / (draw.reported_fraction * draw.treatment_coverage)
    before = numbers._replace(
        target_eir=draw.past_eir, importation_rate=numbers.importation_rate + episodes[1, 0] / _ILL_IF_IMPORTED
    )
    first = steady_start(community._replace(numbers=before), district.recent_days, layout, has_seasons=False)
    drive = Drive(nodes, importation=jnp.full(len(nodes), numbers.importation_rate), episodes=episodes)
    steps = run(community, schedule, first, layout, drive, WANTED)
    found, eir = steps.transmission, steps.during["infectious_bites"].sum(axis=1)
    seasonal = jnp.stack([DAYS_PER_YEAR * eir, found.reproduction_number], axis=1)
    return Past(
        *_summarised(steps, draw, district, first.grid.ages.shares @ layout.bands),
        seasonal=means_over(district.frame.counts.spans, steps.times, seasonal),
        first=first,
        last=found.end,
        drive=found.drive,
        eir=eir,
        susceptibility=found.susceptibility,
    )


def reported(totals: Mapping[str, Any], reported_fraction: Any) -> Any:
    """By draw and span. A programme knows of all whom its reactive detection finds."""
    treated = totals["treated_bite_infections"] + totals["treated_relapses"]
    return reported_fraction[:, None] * treated + totals.get("reactive_detections", 0)


def totals_over(spans: Spans, steps: Steps) -> dict[str, Float[Array, " spans"]]:
    """Per person."""
    during = {name: each.sum(axis=1) for name, each in steps.during.items()}
    found = dict(zip(during, sums_over(spans, steps.times, jnp.stack(list(during.values()), axis=1)).T, strict=True))
    ends_within = (steps.times[1:] > spans.starts[:, None]) & (steps.times[1:] <= spans.ends[:, None])
    return found | {name: found.get(name, 0) + ends_within @ each.sum(axis=1) for name, each in steps.at_end.items()}


def run_freely(
    item: tuple[Draw, Start, Drive], shared: tuple[Tables, Layout, Spans]
) -> dict[str, Float[Array, " spans"]]:
    """From a state, with mosquitoes that the people infect. It gives each total in each span, per person."""
    (draw, start, drive), (tables, layout, spans) = item, shared
    steps = run(*tables.at(draw), start, layout, drive)
    local = steps.transmission.susceptibility[:, None] * steps.during["bite_infections"]
    return totals_over(spans, steps._replace(during=steps.during | {"local_episodes": local}))
