"""A trial's checked design, for which any numbers of patients can be tried."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtri

from vivax_jax._checks import (
    require_choice,
    require_count,
    require_one_number,
    require_open_probability,
    require_positive,
    require_probability,
    require_seed,
)
from vivax_jax._runtime import warn_if_single_precision
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import Estimate, Posterior
from vivax_jax.inference.draws import random_indices, spaced_indices, total_draws
from vivax_jax.io.assumptions import table
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.radical_cure.parameters import warn_of_follow_up
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.trials import assumptions, simulation
from vivax_jax.trials.efficacy import expected_results
from vivax_jax.trials.truth import Curves, Place, Truth, true_curves

Test: TypeAlias = Literal["proportions", "log_rank"]

MOST_PATIENTS = 1_000_000
_LONGEST_DAYS = 1826
_MOST_DRAWS = 10_000
_FEWEST_EXPECTED = 5


def listed_counts(name: str, values: Any, least: int, most: int) -> list[int]:
    counts = list(values) if np.ndim(values) else [values]
    if not counts:
        raise InputError(f"{name} is empty. Give one number or several.")
    for count in counts:
        require_count(name, count, least, most)
    return list(map(int, counts))


@dataclass(frozen=True)
class Design:
    """`days` and `loss` have an entry for each length of follow-up. `vx.trials.power` explains the rest."""

    truth: Truth
    curves: Curves
    draw_of_trial: Int[np.ndarray, " trials"]
    days: list[int]
    loss: Float[np.ndarray, " follow_ups"]
    test: Test
    margin: float | None
    alpha: float
    allocation: float
    seed: int
    progress: bool | None

    @cached_property
    def _daily_loss(self) -> Float[np.ndarray, " follow_ups"]:
        return -np.expm1(np.log1p(-self.loss) / self.days)

    @cached_property
    def _hazards(self) -> Float[np.ndarray, "steps 2 draws"]:
        """A step for each day, and then one for the whole of each follow-up."""
        free = self.curves.free
        return np.clip(np.concatenate([1 - free[1:] / np.maximum(free[:-1], 1e-300), 1 - free[self.days]]), 0, 1)

    @cached_property
    def _expected(self) -> pd.DataFrame:
        pairs = zip(self.days, self._daily_loss, strict=True)
        return pd.DataFrame([expected_results(self.curves, day, self.allocation, loss) for day, loss in pairs])

    def simulate(self, patients: Sequence[int], follow_ups: Sequence[int]) -> pd.DataFrame:
        """A row for each of the `patients`, followed for the days at that position of `follow_ups`."""
        control, at = np.array(patients), np.array(follow_ups)
        treated = np.ceil((control * self.allocation).round(9)).astype(int)
        days, loss = np.array(self.days)[at], self._daily_loss[at]
        statistic = np.where((loss > 0) | (self.margin is not None), simulation.RISK_DIFFERENCE, simulation.POOLED)
        if self.test == "log_rank" and self.margin is None:
            statistic[:] = simulation.LOG_RANK
        by_day = (loss > 0) | (statistic == simulation.LOG_RANK)
        first = np.where(by_day, 0, max(self.days) + at)
        enrolled = np.column_stack([control, treated]).astype(float)
        designs = simulation.Designs(enrolled, first, np.where(by_day, days, first + 1), loss, statistic)
        limits = self.margin or 0.0, -ndtri(self.alpha / 2)
        counts = simulation.count_significant(
            designs, self._hazards, self.draw_of_trial, *limits, self.seed, self.progress
        )
        replicates = len(self.draw_of_trial)
        better, worse = counts.T / replicates
        power = counts.sum(axis=1) / replicates if self.margin is None else better
        columns = {"patients": control, "days": days, "power": power}
        columns |= {"standard_error": np.sqrt(power * (1 - power) / replicates)}
        columns |= {"wrong_direction": worse} if self.margin is None else {}
        columns |= {"patients_treatment": treated, "loss": self.loss[at]}
        return pd.concat([pd.DataFrame(columns), self._expected.iloc[at].reset_index(drop=True)], axis=1)

    def _doubts(self, summary: pd.DataFrame) -> list[str]:
        found = []
        if isinstance(self.truth, Posterior | Estimate) and (theirs := self.truth.diagnostics()["warnings"]):
            found.append(f"The truth is a fit that has warnings. Its first is: {theirs[0]}")
        worse = summary.get("wrong_direction", 0.0)
        if np.any(worse > self.alpha + 4 * np.sqrt(self.alpha / len(self.draw_of_trial))):
            control, treatment = self.curves.names
            found.append(
                f"Up to {np.max(worse):.0%} of the trials find {treatment} worse than {control}, and a two-sided power "
                "counts them: see wrong_direction. The control is the first regimen."
            )
        risks = summary[["risk_control", "risk_treatment"]].to_numpy()
        rarer = np.minimum(risks, 1 - risks) * summary[["patients", "patients_treatment"]].to_numpy()
        is_wald = self.margin is not None or (self.test == "proportions" and self.loss.any())
        if is_wald and (few := rarer.min(axis=1) < _FEWEST_EXPECTED).any():
            found.append(
                f"With {summary['patients'][few].max():,} patients or fewer, an arm may expect under "
                f"{_FEWEST_EXPECTED} with a recurrence, or without one. "
                "This test then rejects too often, which flatters its power."
            )
        return found

    def result(self, model: str, tables: dict[str, pd.DataFrame], **settings: Any) -> Tables:
        doubts = self._doubts(tables["summary"])
        warn_of(doubts)
        settings |= {name: getattr(self, name) for name in ("days", "loss", "test", "margin", "alpha", "allocation")}
        settings |= {"regimens": self.curves.names, "replicates": len(self.draw_of_trial), "seed": self.seed}
        settings |= {"assurance": isinstance(self.truth, Posterior), "warnings": doubts}
        settings |= {"truth": self.curves.truth, "arms": self.curves.arms}
        words = table(assumptions.from_settings(settings))
        digest = hashlib.sha256(self.curves.free.tobytes()).hexdigest()
        return Tables(tables_tree(tables | {"assumptions": words}, provenance("tables", model, settings, digest)))


def check_design(
    truth: Truth,
    regimens: Sequence[str | Regimen],
    place: Place,
    days: Any,
    loss: Any,
    test: Test,
    margin: float | None,
    alpha: float,
    allocation: float,
    replicates: int,
    seed: int,
    progress: bool | None,
) -> Design:
    follow_ups = listed_counts("days", days, 1, _LONGEST_DAYS)
    warn_of_follow_up("days", follow_ups)
    require_probability("loss", loss)
    if np.shape(loss) not in ((), (1,), (len(follow_ups),)) or np.max(loss) == 1:
        raise InputError(f"loss must be one share below 1, or one for each length of follow-up; got {loss!r}.")
    require_choice("test", test, get_args(Test))
    for name, value in {"alpha": alpha, "allocation": allocation, "margin": margin}.items():
        require_one_number(name, value)
    if margin is not None:
        require_open_probability("margin, a difference in risk such as 0.1,", margin)
    require_open_probability("alpha", alpha)
    require_positive("allocation", allocation)
    if alpha > 0.5 or not 0.01 <= allocation <= 100:
        raise InputError(
            "alpha is the level of the test, such as 0.05, and allocation the treated patients for each control, from "
            f"0.01 to 100; got {alpha:g} and {allocation:g}."
        )
    require_count("replicates", replicates, least=100, most=1_000_000)
    require_seed(seed)
    warn_if_single_precision()
    pool = spaced_indices(total_draws(truth) if isinstance(truth, Posterior) else 1, _MOST_DRAWS)
    picks = random_indices(len(pool), replicates, [seed]) if len(pool) > 1 else np.zeros(replicates, int)
    used, draw_of_trial = np.unique(picks, return_inverse=True)
    curves = true_curves(truth, regimens, place, max(follow_ups), pool[used])
    if (curves.free[min(follow_ups)] > 1 - 1e-9).all():
        raise InputError(
            f"Nobody in either arm can have a recurrence by day {min(follow_ups)}. Give a follow-up in days that "
            "outlasts prophylaxis, and rates above 0."
        )
    losses = np.broadcast_to(np.asarray(loss, float), len(follow_ups))
    return Design(truth, curves, draw_of_trial, follow_ups, losses, test, margin, alpha, allocation, seed, progress)
