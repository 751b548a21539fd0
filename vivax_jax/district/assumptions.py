"""What a district's fit, comparison or backtest assumes, as records."""

from vivax_jax.io.assumptions import Assumption
from vivax_jax.io.results import Result


def listed(result: Result) -> list[Assumption]:
    raise NotImplementedError
