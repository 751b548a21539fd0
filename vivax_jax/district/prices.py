"""The prices that a policy needs, and the few that have a published source."""

from collections.abc import Iterable, Mapping

import pandas as pd

from vivax_jax.community.interventions import BedNets, DrugCampaign, ReactiveDetection, Spraying
from vivax_jax.community.policy import Arm
from vivax_jax.community.results.costs import ITEMS
from vivax_jax.community.totals import SCREENING_TESTS
from vivax_jax.errors import InputError
from vivax_jax.scenario.g6pd import THRESHOLDS
from vivax_jax.scenario.regimens import with_fallbacks

_DEVINE, _TREASURE = "Devine et al. 2021, in US$ of 2017", "the R package treasure, in US$, mostly from Africa"
_PUBLISHED = [
    ("primaquine_course", 0.38, 0.38, "a low-dose course, without supervision", _DEVINE),
    ("qualitative_g6pd_test", 1.70, 4.60, "by region", _DEVINE),
    ("rapid_test", 1.19, 3.91, "by region", _DEVINE),
    ("microscopy_test", 1.16, 6.43, "by region", _DEVINE),
    ("net", 3.52, 3.52, "2.02 for the net and 1.50 to deliver it", _TREASURE),
    ("person_sprayed", 7.44, 7.44, "for each person protected", _TREASURE),
]
_OF_KINDS = {
    BedNets: ["net"],
    Spraying: ["person_sprayed"],
    DrugCampaign: ["campaign_treatment"],
    ReactiveDetection: ["case_followed", "campaign_treatment"],
}


def published_prices() -> pd.DataFrame:
    """List the prices that have a published source. None is ever used unless you give it.

    We found none for tafenoquine, for a quantitative G6PD test, or for delivering a campaign. For the drug within a
    `treated_episode` or a `campaign_treatment`, Devine et al. 2021 have 0.28 for chloroquine and 2.87 for
    dihydroartemisinin-piperaquine.

    Returns:
        A table indexed by the `item` of `unit_costs`, with its `lowest` and `highest` price, a `note` and the `source`.

    Examples:
        >>> import vivax_jax as vx
        >>> float(vx.district.published_prices().loc["net", "lowest"])
        3.52
    """
    return pd.DataFrame(_PUBLISHED, columns=["item", "lowest", "highest", "note", "source"]).set_index("item")


def items_of(arm: Arm) -> list[str]:
    """What a policy uses by its own doing, which is known before any run."""
    found = set()
    for course in with_fallbacks(arm.courses()):
        found |= {f"{course.drug}_course"}
    for pathway in (course.pathway for course in arm.courses() if course.pathway in THRESHOLDS):
        found |= {"qualitative_g6pd_test" if pathway == "qualitative" else "g6pd_test"}
    for each in arm.interventions:
        found |= {item for kind, items in _OF_KINDS.items() if isinstance(each, kind) for item in items}
        found |= {SCREENING_TESTS.get(getattr(each, "test", ""), "").removesuffix("s")}
        found |= {"treated_episode"} if getattr(each, "treatment_coverage", None) is not None else set()
    return [item for item in ITEMS if item in found]


def unpriced(arms: Iterable[Arm], prices: Mapping[str, float]) -> list[str]:
    """A request for each price that is missing. Without it a package would look cheaper than it is."""
    users: dict[str, list[str]] = {}
    for arm in arms:
        for item in (item for item in items_of(arm) if item not in prices):
            users.setdefault(item, []).append(repr(arm.name))
    hints = {
        item: f"{low:.2f}{f' to {high:.2f}' * (high > low)} ({note}) is from {source}"
        for item, low, high, note, source in _PUBLISHED
    }
    return [
        f"{item} needs a price in unit_costs, for {', '.join(names)}. {hints.get(item, 'We know of no published one')}."
        for item, names in users.items()
    ]


def require_priced(arms: Iterable[Arm], prices: Mapping[str, float]) -> None:
    if requests := unpriced(arms, prices):
        raise InputError("\n".join(requests))
