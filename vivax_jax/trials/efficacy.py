"""The efficacy that a very large trial would report, beside the true one."""

import numpy as np
from jaxtyping import Float

from vivax_jax.inference.draws import spaced_indices
from vivax_jax.trials.truth import Curves

_DRAWS = 501
_ITERATIONS = 60
_TINY = 1e-300


def hazard_ratio(
    free: Float[np.ndarray, "days 2 draws"], allocation: float, daily_loss: float
) -> Float[np.ndarray, " draws"]:
    """The value to which Cox regression converges: the root of its score, with the expected numbers at risk."""
    followed = (1 - daily_loss) ** np.arange(len(free) - 1)[:, None, None] * np.array([[1], [allocation]])
    recurred = -np.diff(free, axis=0) * followed
    at_risk = np.sqrt(free[:-1] * free[1:]) * followed + _TINY
    lower, upper = np.full((2, free.shape[2]), [[-30.0], [30.0]])
    for _ in range(_ITERATIONS):
        middle = (lower + upper) / 2
        weighted = np.exp(middle) * at_risk[:, 1]
        score = ((recurred[:, 1] * at_risk[:, 0] - recurred[:, 0] * weighted) / (at_risk[:, 0] + weighted)).sum(axis=0)
        lower, upper = np.where(score > 0, middle, lower), np.where(score > 0, upper, middle)
    return np.exp((lower + upper) / 2)


def expected_results(curves: Curves, day: int, allocation: float, daily_loss: float) -> dict[str, float]:
    """Medians over a posterior's draws. An efficacy is NaN if the control leaves nothing to prevent."""
    chosen = spaced_indices(curves.free.shape[2], _DRAWS)
    free, remaining = curves.free[: day + 1, :, chosen], 1 - curves.effects[:, chosen]
    risks = 1 - free[-1]

    def efficacy(ratio: np.ndarray, control: np.ndarray) -> float:
        return float(np.median(1 - ratio).round(12)) + 0.0 if (control > 0).all() else np.nan

    return {
        "risk_control": float(np.median(risks[0])),
        "risk_treatment": float(np.median(risks[1])),
        "efficacy_by_risk_ratio": efficacy(risks[1] / np.maximum(risks[0], _TINY), risks[0]),
        "efficacy_by_hazard_ratio": efficacy(hazard_ratio(free, allocation, daily_loss), risks[0]),
        "true_efficacy": efficacy(remaining[1] / np.maximum(remaining[0], _TINY), remaining[0]),
        "effect_control": float(np.median(curves.effects[0])),
        "effect_treatment": float(np.median(curves.effects[1])),
    }
