"""What the mean field cannot represent, and where it has not been compared with the individual engine."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vivax_jax._checks import breaks
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.community.interventions import Campaign, DrugCampaign, Intervention, ScreenAndTreat, campaigns_of
from vivax_jax.community.mean_field.layout import NARROWEST_AGE_GROUP, Layout
from vivax_jax.community.mean_field.sleep import stay_and_variance
from vivax_jax.community.setting import SLIPS, Setting, has_slip, value_of
from vivax_jax.errors import InputError

# The ranges that validation/mean_field.py covers
COMPARED = {
    "target_eir": (0.03, 10),
    "relapse_interval": (25, 120),
    "brood_lifetime": (200, 600),
    "exposure_log_sd": (1, 2),
    "max_broods": (10, 10),
    "dry_season_level": (0.05, 1),
    "high_season_fraction": (0.25, 0.6),
}
LEFT_OUT = ("maternal_immunity_fraction", "maternal_immunity_duration", "vector_control_drug_correlation")
_MOST_MATERNAL_DAYS, _MOST_BANDS = 90, 20
_COARSE_FOR_BANDS = 2  # an EIR
_WIDEST_WINDOWS = 4  # the ratio of two serologies' recent_days at which the shorter has lost 5% of its effect
_MOST_SPLIT = 0.25
_REMEDY = "Use the individual engine"


def require_representable(setting: Setting, age_bands: Sequence[float]) -> None:
    """Call it within a `Verdict` if the setting may be traced."""
    if has_slip(setting, "drifting_eir"):
        raise InputError(
            "The mean field cannot represent the slip 'drifting_eir', since it solves for the target EIR. "
            f"{_REMEDY}, or list the other slips in as_published."
        )
    if breaks(
        operator.le, setting.maternal_immunity_fraction * setting.maternal_immunity_duration, _MOST_MATERNAL_DAYS
    ):
        raise InputError(
            "The mean field leaves out maternal immunity, which matters little only while maternal_immunity_fraction "
            f"times maternal_immunity_duration is at most {_MOST_MATERNAL_DAYS} days. {_REMEDY}."
        )
    if len(age_bands) >= _MOST_BANDS or (np.diff(age_bands, prepend=0) < NARROWEST_AGE_GROUP - 1e-9).any():
        raise InputError(
            f"The mean field cannot represent age_bands of less than a year, or more than {_MOST_BANDS} of them; got "
            f"{list(age_bands)}. {_REMEDY}, or wider bands."
        )


def require_felt(name: str, baseline: Setting, changed: Setting) -> None:
    """Refuse to vary a field that can change no rate, since it would seem not to matter."""
    if name == "as_published":
        slips = [slip for slip in SLIPS if has_slip(baseline, slip) != has_slip(changed, slip)]
        name = slips[0] if len(slips) == 1 else name
    if name in (*LEFT_OUT, "no_maternal_immunity", "population"):
        raise InputError(f"No rate in the mean field depends on {name}, so varying it would show nothing. {_REMEDY}.")


def band_doubts(highest_eir: float, age_bands: Sequence[float], resolution: int) -> list[str]:
    if not age_bands or resolution > 1 or highest_eir <= _COARSE_FOR_BANDS:
        return []
    return [
        f"At an EIR above {_COARSE_FOR_BANDS}, immunity rises too fast with age for the mean field's usual grid, and "
        "the incidence in an older age band can be out by a fifth. For results by age, give --resolution 2 "
        "(resolution=2)."
    ]


def _of_season(setting: Setting) -> dict[str, Any]:
    """The numbers that describe a season by the calendar, if the setting has one."""
    if setting.season is None:
        return {}
    if (values := setting.season.monthly_values) is None:
        return vars(setting.season)
    return {"dry_season_level": np.min(values) / np.mean(values)}


def _serology_doubts(given: Sequence[Intervention]) -> list[str]:
    """`given` are those of all the policies that are run together, which share one clock."""
    days = [each.recent_days for each in given if isinstance(each, ScreenAndTreat) and each.test == "serology"]
    if not days or max(days) <= _WIDEST_WINDOWS * min(days):
        return []
    return [
        f"The mean field has one clock for serology, which a recent_days of {max(days):g} makes too coarse for one of "
        f"{min(days):g}. The second will find too few people. Run them apart, or use the individual engine."
    ]


def _splits_groups(campaign: Campaign, layout: Layout, setting: Setting) -> bool:
    """Whether much of its age range is in groups that it covers only in part."""
    edges = np.append(layout.ages, np.inf)
    ages = DAYS_PER_YEAR * np.array(campaign.age_range or (0, np.inf), float)
    people, eligible = (-np.diff(np.exp(-each / setting.mean_lifespan)) for each in (edges, np.clip(edges, *ages)))
    return (eligible * (1 - eligible / people)).sum() > _MOST_SPLIT * eligible.sum()


def layout_doubts(setting: Setting, schedules: Sequence[Sequence[Intervention]], layout: Layout) -> list[str]:
    """`schedules` are the interventions of all the policies that are run together."""
    found = _serology_doubts([each for given in schedules for each in given])
    mean, spread = (value_of(setting, name) for name in ("long_latency", "long_latency_sd"))
    if layout.has_long_latency and (least := stay_and_variance(mean, spread, layout)[1] ** 0.5) > 1.2 * spread:
        found.append(
            f"The mean field spreads a long_latency of {mean:g} days by an SD of {least:.0f}, and not of {spread:g}. "
            f"{_REMEDY}."
        )
    for given in schedules:
        campaigns = campaigns_of(given)
        found += [
            f"The age_range {list(each.age_range or ())} begins or ends within an age group of the mean field, which "
            "flatters repeated rounds by up to a quarter. Put those ages in age_bands, or use the individual engine."
            for each in campaigns
            if isinstance(each, DrugCampaign) and len(each.days) > 1 and _splits_groups(each, layout, setting)
        ]
        has_both = len({isinstance(each, DrugCampaign) for each in campaigns}) > 1
        if has_both and setting.vector_control_drug_correlation > Setting.vector_control_drug_correlation:
            found.append(
                "The mean field cannot represent vector_control_drug_correlation: who has a net or a sprayed house "
                f"says nothing of whom a drug campaign reaches. That flatters the two together. {_REMEDY}."
            )
    return list(dict.fromkeys(found))


def doubts(setting: Setting, drawn: Mapping[str, Any], factors: Any = 1) -> list[str]:
    """`drawn` has each replicate's value of any parameter, and `factors` are those in force on transmission."""
    outside, season = [], _of_season(setting)
    for name, (least, most) in COMPARED.items():
        values = np.atleast_1d(drawn.get(name, season.get(name, getattr(setting, name))))
        if values.min() < least or values.max() > most:
            furthest = values.min() if values.min() < least else values.max()
            outside.append(f"{name} is {furthest:.3g} (compared: {least:g}{f' to {most:g}' if most > least else ''})")
    highest = np.max(drawn.get("target_eir", setting.target_eir))
    if highest <= COMPARED["target_eir"][1] < highest * np.max(factors):
        outside.append(f"a change multiplies an EIR of {highest:.3g} by {np.max(factors):.3g}")
    if not outside:
        return []
    return [
        f"The mean field is outside the range in which it was compared with the individual engine: "
        f"{'; '.join(outside)}. Check the result with the individual engine."
    ]
