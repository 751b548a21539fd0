"""Which parameters a fit estimates, and the coordinates in which it searches for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from vivax_jax._checks import require_choice, require_count
from vivax_jax.errors import InputError
from vivax_jax.inference.estimate import Quantity
from vivax_jax.inference.multistart import Problem
from vivax_jax.inference.optimise import Box
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.numerics.padding import coarse_padding
from vivax_jax.washout.data import Layout, Trial, Visits, make_trial, schedules
from vivax_jax.washout.likelihood import log_likelihoods
from vivax_jax.washout.parameters import Rates, risk_scores, varies_by

MODEL_NAMES = {1: "constant", 2: "decaying", 3: "heterogeneous", 4: "decaying and heterogeneous"}
# The summary's name for the relapse rate of each model, as in the paper. Models 3 and 4 report its logarithm.
RATE_NAMES = {1: "relapse_rate", 2: "relapse_initial", 3: "relapse_log_mean", 4: "relapse_log_mean"}


class Scale(NamedTuple):
    """A parameter's bounds, and its map to and from a coordinate. `value` takes NumPy or jax.numpy first."""

    lowest: float
    highest: float
    coordinate: Callable[[Any], Any]
    value: Callable[[Any, Any], Any]


def _logarithmic(lowest: float, highest: float) -> Scale:
    return Scale(lowest, highest, np.log, lambda xp, x: xp.exp(x))


def _linear_near_zero(lowest: float, highest: float, knee: float) -> Scale:
    """On a log scale a search would stall on its way to 0, and could not come back."""
    return Scale(lowest, highest, lambda value: np.log1p(value / knee), lambda xp, x: knee * xp.expm1(x))


SCALES = {
    "washout_log_mean": Scale(-30.0, 10.0, lambda value: value, lambda xp, x: x),
    # The likelihood can keep rising as a washout shrinks to a step just before the drug's first recurrence.
    "washout_log_sd": _logarithmic(0.05, 30.0),
    "infection_rate": _linear_near_zero(1e-8, 10.0, knee=1e-4),
    "relapse_rate": _logarithmic(1e-8, 1e4),
    # Through the variance: the likelihood is even in s, so s = 0 would hold any search that touched it.
    "relapse_log_sd": Scale(0.0, 15.0, lambda value: np.log1p(value**2), lambda xp, x: xp.sqrt(xp.expm1(x))),
    "relapse_decay": _linear_near_zero(0.0, 1.0, knee=0.01),
}


class Arrays(NamedTuple):
    """What a compiled fit reads. Models 1 and 2 have the same shapes, as have 3 and 4, so each pair compiles once."""

    layout: Layout
    scores: Float[np.ndarray, " groups"]
    coordinates: Int[np.ndarray, "parameters arms"]


def _log_likelihoods_at(position: Float[Array, " dimensions"], arrays: Arrays) -> Float[Array, " patients"]:
    by_arm = dict(zip(SCALES, position[arrays.coordinates], strict=True))
    by_arm["relapse_log_sd"] += 1e-10  # the square root has no derivative at 0
    rates = Rates(**{name: SCALES[name].value(jnp, each) for name, each in by_arm.items()})
    return log_likelihoods(rates, arrays.layout, arrays.scores)


@dataclass(frozen=True)
class Specification:
    """A model and a trial. `labels` has each parameter's drugs or sites, or [None] if it is shared."""

    trial: Trial
    model: int
    labels: dict[str, list[Any]]
    settings: dict[str, Any]

    @property
    def estimated(self) -> list[str]:
        fixed = {"relapse_log_sd": self.model < 3, "relapse_decay": self.model in (1, 3)}
        return [name for name in SCALES if not fixed.get(name)]

    @cached_property
    def slots(self) -> list[tuple[str, Any]]:
        """The parameter and label of each coordinate."""
        return [(name, label) for name in SCALES for label in self.labels[name]]

    @cached_property
    def arrays(self) -> Arrays:
        def coordinate(name: str, label: str) -> int:
            # A site that lacks relapse parameters has only radical cure, and ignores the ones it is given.
            return self.slots.index((name, label if label in self.labels[name] else self.labels[name][0]))

        coordinates = [[coordinate(name, getattr(arm, varies_by(name))) for arm in self.trial.arms] for name in SCALES]
        scores = risk_scores(self.settings["risk_groups"] if self.model > 2 else 1)
        return Arrays(self.trial.layout, scores, np.array(coordinates))

    def problem(self) -> Problem:
        def bounds(name: str) -> np.ndarray:
            scale = SCALES[name]
            return scale.coordinate(np.array([scale.lowest, scale.highest])) * (name in self.estimated)

        box = Box(*np.array([bounds(name) for name, _ in self.slots]).T)
        patients = len(self.trial.ids)
        return Problem(
            _log_likelihoods_at, self.arrays, box, patients, len(self.trial.layout.patient_histories) - patients
        )

    def quantities(self) -> dict[str, Quantity]:
        def row(at: int, name: str, label: Any) -> tuple[str, Quantity]:
            shown = RATE_NAMES[self.model] if name == "relapse_rate" else name
            scale = SCALES["washout_log_mean" if shown == "relapse_log_mean" else name]
            return shown if label is None else f"{shown}[{label}]", Quantity(at, lambda x: scale.value(np, x))

        return dict(row(at, *slot) for at, slot in enumerate(self.slots) if slot[0] in self.estimated)

    def confounded(self) -> Bool[np.ndarray, " dimensions"]:
        """Model 1 sees only the sum of two rates, unless radical cure reveals one and its absence the other."""
        arms, marked = self.trial.arms, np.zeros(len(self.slots), bool)
        if self.model == 1:
            infection, relapse = self.arrays.coordinates[2:4]
            cured = np.array([arm.radical_cure for arm in arms])
            marked[np.r_[infection, relapse[~cured]]] = True
            marked[infection[cured]] = False
            for _ in arms:  # a known rate reveals its partner, and so on
                linked = ~cured & ~(marked[infection] & marked[relapse])
                marked[np.r_[infection[linked], relapse[linked]]] = False
        return marked


def specify(
    recurrences: Recurrences,
    *,
    model: int,
    episodes: int | None,
    relapse_by_site: bool,
    infection_by_site: bool,
    risk_groups: int,
    window_days: float,
    visits: Visits,
) -> Specification:
    require_count("model", model, most=4)
    require_count("risk_groups", risk_groups, least=2 if model > 2 else 1, most=10_000)
    require_choice("relapse_by_site", relapse_by_site, (False, True))
    require_choice("infection_by_site", infection_by_site, (False, True))
    trial = make_trial(recurrences, episodes, window_days, visits, coarse=coarse_padding.get())
    if not trial.table["event"].any():
        raise InputError("The table has no recurrences (no row with event 1), so there is nothing to fit.")
    drugs, sites = (sorted(set(trial.table[column])) for column in ("drug", "site"))
    relapsing = sorted({arm.site for arm in trial.arms if not arm.radical_cure})
    shared: list[Any] = [None]
    labels = dict.fromkeys(SCALES, relapsing if relapse_by_site and relapsing else shared)
    labels |= {"washout_log_mean": drugs, "washout_log_sd": drugs}
    labels |= {"infection_rate": sites if infection_by_site else shared}
    settings = {
        "model": model,
        "episodes": episodes,
        "relapse_by_site": relapse_by_site,
        "infection_by_site": infection_by_site,
        "risk_groups": risk_groups,
        "window_days": window_days,
        "visits": dict(schedules(recurrences, visits)) or None,
        "intervals": len(trial.table),
    }
    return Specification(trial, model, labels, settings)
