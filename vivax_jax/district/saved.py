"""What a district's posterior holds beside its summary, so that it can be run on from a file alone."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from vivax_jax._plausibility import computed_values
from vivax_jax.community.interventions import Intervention
from vivax_jax.community.setting import Setting
from vivax_jax.district.frame import Frame, age_bands_of, frame_of
from vivax_jax.district.model import FEWEST, Efficacies
from vivax_jax.district.past import SEASONAL, District, Draw
from vivax_jax.district.runs import Runs
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import LEVELS, interval, pooled_draws, random_indices, total_draws
from vivax_jax.io.checkpoints import Checkpoint
from vivax_jax.io.results import require_result
from vivax_jax.observations.likelihoods import noisy_counts, pointwise_group
from vivax_jax.observations.periods import Unit

MODEL = "district"
FIT_IS_DOUBTFUL = "The fit is doubtful."

_PATHS = ("local_cases", "imported_cases")
_ROWS = ("start", "end", "cases", "imported", "population")
_SURVEYS = ("start", "end", "tested", "positive", "youngest", "oldest")
_DRAW_STREAM = 3


def parameters(runs: Runs, efficacies: Efficacies, seed: int) -> dict[str, np.ndarray]:
    """The regimens that the past did not have get their efficacies now, given those of the ones that it had."""
    found = {name: getattr(runs.draw, name) for name in ("past_eir", *_PATHS)}
    if count := len(efficacies.factor):
        scores = np.random.default_rng([seed, count]).standard_normal((*runs.draw.past_eir.shape, count))
        scores[..., : runs.draw.efficacies.shape[-1]] = runs.values.get("efficacy_scores", 0)
        shares, levels = special.ndtr(scores @ efficacies.factor.T), np.linspace(0, 1, efficacies.quantiles.shape[1])
        found["efficacy"] = np.stack(
            [np.interp(shares[..., at], levels, efficacies.quantiles[at]) for at in range(count)], axis=-1
        )
    return found


def labels(frame: Frame, regimens: Sequence[str]) -> dict[str, tuple[str, Sequence[Any]]]:
    return dict.fromkeys(_PATHS, ("day", list(frame.nodes))) | {"efficacy": ("regimen", regimens)}


def records(
    rows: pd.DataFrame, unit: Unit, surveys: pd.DataFrame, frame: Frame, runs: Runs, seed: int
) -> dict[str, xr.Dataset]:
    """The periods and the surveys, each with the median and 95% interval of what the fit expects of it."""

    def summarised(dimension: str, table: pd.DataFrame, **draws: np.ndarray) -> xr.Dataset:
        columns = {name: (dimension, table[name].to_numpy(float)) for name in table}
        levels = {
            name: (("level", dimension), np.array(interval(each.reshape(runs.draw.past_eir.size, -1))))
            for name, each in draws.items()
        }
        return xr.Dataset(columns | levels, {"level": list(LEVELS)})

    observed, days = runs.observed, frame.counts.person_days
    expected = np.concatenate(observed.cases * days)
    predicted = noisy_counts(expected, runs.values["signed_overdispersion"].ravel(), np.random.default_rng(seed))
    parts = {"expected_relapses": observed.relapses * days, "expected_imported": observed.imported * days}
    parts |= dict(zip(SEASONAL, np.moveaxis(runs.seasonal, -1, 0), strict=True)) if rows["cases"].any() else {}
    tested = surveys[list(_SURVEYS)].assign(by_pcr=surveys["detection"] == "pcr")
    cases, noise = observed.cases + FEWEST, runs.values["signed_overdispersion"][..., None]
    chances = (observed.imported + FEWEST / 2) / cases, observed.prevalence + FEWEST
    return {
        "log_likelihood": pointwise_group(rows, unit, surveys, cases * days, *chances, noise),
        "periods": summarised("period", rows[list(_ROWS)], expected=expected, predicted=predicted, **parts),
        "surveys": summarised("survey", tested, expected=observed.prevalence),
    }


def keep(checkpoint: Checkpoint, posterior: Posterior) -> None:
    if checkpoint.folder is not None:
        posterior.tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        checkpoint.keep("posterior", {"netcdf": np.frombuffer(content.getbuffer(), np.uint8)})


def recall(checkpoint: Checkpoint) -> Posterior | None:
    if (kept := checkpoint.recall("posterior")) is None:
        return None
    with xr.open_datatree(io.BytesIO(kept["netcdf"].tobytes()), engine="h5netcdf", decode_timedelta=False) as opened:
        return Posterior(opened.load())


class Fitted(NamedTuple):
    """A fit, as what its past can be run from."""

    posterior: Posterior
    setting: Setting
    frame: Frame
    rows: pd.DataFrame
    age_bands: tuple[float, ...]
    regimens: list[str]  # whose efficacies are drawn

    @classmethod
    def of(cls, fit: Any) -> "Fitted":
        require_result(fit, Posterior, MODEL, "vx.district.fit, for one place")
        with computed_values():
            setting = Setting(**fit.settings["setting"])
        rows = pd.DataFrame({name: fit.tree["periods"][name].to_numpy() for name in _ROWS})
        surveys = pd.DataFrame({name: fit.tree["surveys"][name].to_numpy() for name in _SURVEYS})
        surveys["detection"] = np.where(fit.tree["surveys"]["by_pcr"], "pcr", "lm")
        frame = frame_of(
            rows.astype({"start": int, "end": int}),
            surveys,
            min((each.days[0] for each in setting.current_interventions), default=0),
        )[0]
        regimens = list(map(str, fit.tree["posterior"].indexes.get("regimen", [])))
        return cls(fit, setting, frame, rows, age_bands_of(surveys), regimens)

    @property
    def present(self) -> int:
        return int(self.rows["end"].iloc[-1])

    @property
    def population(self) -> float:
        """The last that was given."""
        return float(self.rows["population"].dropna().iloc[-1])

    def doubts(self) -> list[str]:
        """For whatever rests on the fit."""
        return [f"{FIT_IS_DOUBTFUL} {each}" for each in self.posterior.diagnostics()["warnings"]]

    def district(self, later: Sequence[Intervention] = ()) -> District:
        settings = self.posterior.settings
        drawn = self.regimens[: settings["regimens_in_the_past"]]
        return District.of(self.setting, self.frame, drawn, self.age_bands, settings["resolution"], later)

    def chosen(self, count: int, seed: int) -> np.ndarray:
        """The i-th depends on the seed and i alone."""
        return random_indices(total_draws(self.posterior), count, (_DRAW_STREAM, seed))

    def values(self, name: str, chosen: np.ndarray) -> np.ndarray:
        if name not in self.posterior.tree["posterior"].data_vars:
            return np.full(len(chosen), self.posterior.settings["assumptions"][name])
        return pooled_draws(self.posterior, name)[chosen]

    def draws(self, chosen: np.ndarray) -> Draw:
        """With the efficacies of all the `regimens`, of which the past reads only its own."""
        efficacies = self.values("efficacy", chosen) if self.regimens else np.zeros((len(chosen), 0))
        return Draw(
            efficacies=efficacies, **{name: self.values(name, chosen) for name in Draw._fields if name != "efficacies"}
        )
