"""What every sampler is asked for, and what it returns."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from vivax_jax._checks import require_choice, require_count, require_open_probability, require_seed
from vivax_jax.inference.diagnostics import has_mixed
from vivax_jax.io.checkpoints import Checkpoint

SamplerName: TypeAlias = Literal["auto", "nuts"]
Report: TypeAlias = Callable[[dict[str, np.ndarray]], Mapping[str, np.ndarray]]

_COMBINED_BY: dict[str, Callable] = {"acceptance": min, "refits": sum, "evaluations": sum}

# Set by a batch for the fits that it runs, when its own checkpoint was begun by plain NUTS
resuming_with_nuts = ContextVar("resuming_with_nuts", default=False)


@dataclasses.dataclass(frozen=True)
class Sampling:
    """A fit's options for its sampler. `draws` and `warmup` are per chain; `draws=None` goes on until they mix."""

    seed: int
    chains: int
    draws: int | None
    warmup: int
    target_acceptance: float
    sampler: SamplerName = "auto"

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_count("chains", self.chains, most=256)
        if self.draws is not None:
            require_count("draws", self.draws, least=10, most=1_000_000)
        require_count("warmup", self.warmup, least=10, most=1_000_000)
        require_open_probability("target_acceptance", self.target_acceptance)
        require_choice("sampler", self.sampler, get_args(SamplerName))

    def resuming(self, checkpoint: Checkpoint) -> "Sampling":
        """Work that was begun when plain NUTS was the only sampler goes on with it."""
        return (
            dataclasses.replace(self, sampler="nuts")
            if only_knew_nuts(checkpoint) or resuming_with_nuts.get()
            else self
        )


def only_knew_nuts(checkpoint: Checkpoint) -> bool:
    return checkpoint.format_version == 1


class Draws(NamedTuple):
    """Arrays of chains by draws: unconstrained, and as the model's sites. The statistics have ArviZ's names.

    `deterministic` has the model's deterministic sites if the sampler had them to hand, and is otherwise empty.
    `account` says which sampler ran and how well, in the words of `Posterior.diagnostics`.
    """

    positions: np.ndarray
    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    deterministic: dict[str, np.ndarray]
    account: dict[str, Any]

    def have_mixed(self, report: Report) -> bool:
        return all(map(has_mixed, report(self.values).values()))


def joint_account(accounts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of a fit in steps: every sampler that ran, the worst of each measure, and all the work."""
    joint: dict[str, Any] = {}
    for name in dict.fromkeys(name for account in accounts for name in account):
        values = [account[name] for account in accounts if name in account]
        if isinstance(values[0], str):
            joint[name] = " and ".join(sorted(set(values), reverse=True))
        else:
            joint[name] = _COMBINED_BY.get(name, max)(values)
    return joint
