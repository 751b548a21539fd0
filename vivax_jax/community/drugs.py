"""Blood-stage drugs, each of which protects nearly everyone for a time and then stops."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vivax_jax._checks import Range, between, require_choice, require_probability
from vivax_jax._pytrees import as_numbers, checks_of, given_fields, keep, number, pytree, require_numbers, static
from vivax_jax.errors import InputError

_require_days = Range(between(6, 180).holds, "from 6 to 180 days. A washout fit's washout_log_mean is its logarithm")
_require_spread = Range(between(0.01, 1.5).holds, "from 0.01 to 1.5, as the SD of a logarithm and not in days")


@pytree
@dataclasses.dataclass(frozen=True, repr=False)
class BloodStageDrug:
    """A drug that clears the blood, and then keeps off recurrences for a log-normal time from the day of treatment.

    Wherever one is taken, "CHQ" (chloroquine), "DP" (dihydroartemisinin-piperaquine) and "AS" (artesunate) stand for
    those of our washout fit to the Thailand-Myanmar trials. `blood_stage_drug` makes one from a fit of your own. A
    patient who takes radical cure has the longer of this protection and the regimen's.

    Attributes:
        name: The drug's name in a result's assumptions.
        median_days: The days by which half of those treated have lost their protection.
        log_sd: The standard deviation of the logarithm of that time.
        efficacy: The chance that it clears the blood, from 0 to 1. By default it is the setting's, which describes
            chloroquine.

    Examples:
        >>> import vivax_jax as vx
        >>> mefloquine = vx.community.BloodStageDrug("mefloquine", median_days=45, log_sd=0.3, efficacy=1)
        >>> vx.community.Setting(blood_stage_drug=mefloquine).blood_stage_drug.median_days
        45.0
    """

    name: str = static()
    _: dataclasses.KW_ONLY
    median_days: float = number(dataclasses.MISSING, _require_days)
    log_sd: float = number(dataclasses.MISSING, _require_spread)
    efficacy: Any = number(None, require_probability, optional=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A drug's name must be some text; got {self.name!r}.")
        self.__check_init__()
        keep(self, **{name: as_numbers(getattr(self, name)) for name in checks_of(self)})

    def __check_init__(self) -> None:
        require_numbers(self)

    def __repr__(self) -> str:
        return f"BloodStageDrug({', '.join(f'{name}={value!r}' for name, value in given_fields(self).items())})"


# Washout model 4 on the data of Stadler et al. 2022. It leaves DP's spread on its lower bound of 0.05, so that one is
# our choice, a little below the other two.
NAMED: dict[str, dict[str, float]] = {
    "AS": {"median_days": 18.7, "log_sd": 0.24, "efficacy": 1.0},
    "CHQ": {"median_days": 34.3, "log_sd": 0.33},
    "DP": {"median_days": 49.3, "log_sd": 0.2, "efficacy": 1.0},
}
_IN_FULL = {"artesunate": "AS", "chloroquine": "CHQ", "CQ": "CHQ", "dihydroartemisinin-piperaquine": "DP"}


def as_drug(given: Any) -> BloodStageDrug | None:
    """From a name, or from its fields as a saved result or a policy file has them."""
    if given is None or isinstance(given, BloodStageDrug):
        return given
    if not isinstance(given, Mapping):
        name = _IN_FULL.get(given, given) if isinstance(given, str) else given
        require_choice("blood_stage_drug, unless it is a BloodStageDrug of your own,", name, NAMED)
        return BloodStageDrug(name, **NAMED[name])
    if not {"name", "median_days", "log_sd"} <= set(given) <= {"name", *checks_of(BloodStageDrug)}:
        raise InputError(
            "A blood_stage_drug of your own needs a name, median_days and log_sd, and may have an efficacy; got "
            f"{', '.join(map(str, given))}."
        )
    return BloodStageDrug(**given)
