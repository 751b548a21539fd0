"""What every population model's `predict` returns."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array, Float


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Prediction:
    """The result of a model's `predict`: arrays over time, which can pass through `jit`, `vmap` and `grad`.

    Each quantity is an attribute, and that model's `predict` lists them. Shares and rates are means over each step.
    Counts are those during each step, so their sum is the total.

    Attributes:
        days: The first day of each step.
        quantities: Every quantity by its name.
    """

    days: Float[Array, " steps"]
    quantities: dict[str, Float[Array, "..."]]

    def __getattr__(self, name: str) -> Float[Array, "..."]:
        if name not in vars(self).get("quantities", ()):
            raise AttributeError(f"A prediction has no {name!r}. Its `quantities` lists what it has.")
        return self.quantities[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.quantities]

    def __repr__(self) -> str:
        return f"Prediction({len(self.quantities)} quantities, days of shape {np.shape(self.days)})"
