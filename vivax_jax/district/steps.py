"""The long steps of a plan. Each is kept under a name that follows from all it depends on, and is never done twice."""

import contextlib
import functools
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from vivax_jax import __version__
from vivax_jax.community import interventions, policy, setting
from vivax_jax.community.policy import Policy
from vivax_jax.district.allocate import MOST_FOR_ONE_KERNEL
from vivax_jax.district.compare import compared
from vivax_jax.district.comparison import Comparison
from vivax_jax.district.fit import fit
from vivax_jax.district.frame import start_date_at
from vivax_jax.district.optimise import Optimum, optimise
from vivax_jax.district.places import Fits, digest_of, fit_places
from vivax_jax.district.programme_file import Programme, start_date_of
from vivax_jax.district.saved import Fitted
from vivax_jax.errors import InputError, ResultWarning
from vivax_jax.inference import Posterior
from vivax_jax.io.results import Result, read_tree
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.observations.surveys import surveys_of

Kept = TypeVar("Kept", bound=Result)


def _name(*parts: Any) -> str:
    return digest_of(__version__, str(jnp.result_type(float)), json.dumps(parts, sort_keys=True, default=str))


class Steps:
    def __init__(self, programme: Programme, folder: Path | None, progress: bool | None) -> None:
        self._programme, self._folder = programme, folder
        self._is_shown = sys.stderr.isatty() if progress is None else progress
        self._bars = None if self._is_shown else False
        self._places, self._names = list(programme.fitting), dict[str, str]()

    @contextlib.contextmanager
    def _doing(self, what: str, place: str) -> Iterator[None]:
        """A result keeps its own warnings, and the plan gathers them."""
        if self._is_shown:
            count = f" ({self._places.index(place) + 1} of {len(self._places)})" if len(self._places) > 1 else ""
            print(f"{place}{count}: {what}" if place else what[0].upper() + what[1:], file=sys.stderr, flush=True)
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            yield

    def _kept(self, what: str, place: str, kind: type[Kept], inputs: Any, work: Callable[[], Kept]) -> Kept:
        path = self._folder and self._folder / "runs" / f"{_name(self._names[place], inputs)}.nc"
        if path and path.exists():
            with contextlib.suppress(InputError):  # a damaged file is made again
                return kind(read_tree(path))
        with self._doing(what, place):
            found = work()
        if path:
            found.save(path, overwrite=True)
        return found

    def _fit(self, series: CaseSeries, seed: int, *_: Any) -> Posterior:
        place = series._rows["place"].iloc[0]
        own, start = start_date_at(int(series._rows["end"].iloc[-1])), start_date_of(self._programme.series)
        if own != start:
            raise InputError(
                f"Its counts end before {own}, and those of most places before {start}. Give [cases] an end, and if "
                'the missing periods had no case, gaps = "zero".'
            )
        options, trial = self._programme.fitting[place], self._programme.fitting[place].get("efficacies")
        plain = options | {
            "setting": setting.record(options["setting"]),
            "history": list(map(interventions.record, options["history"])),
            "surveys": surveys_of(options["surveys"], series, in_full=True).to_csv(lineterminator="\n"),
            "efficacies": trial and [trial.tree.attrs["input_sha256"], trial.settings],
        }
        name = self._names[place] = _name(series._digest, plain, seed)
        folder = self._folder and self._folder / "fits" / name
        is_done = folder is not None and (folder / "posterior.npz").exists()
        with self._doing("the fit is kept from an earlier run" if is_done else "fitting the counts", place):
            return fit(series, **options, seed=seed, checkpoint=folder, progress=self._bars)

    def fits(self) -> Fits:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            return fit_places(self._fit, self._programme.series, self._programme.options["seed"], None, False)

    def _shared(self, fitted: Fitted, policies: Sequence[Policy]) -> tuple[dict[str, Any], Any]:
        options = {name: self._programme.options[name] for name in ("years", "draws", "seed")}
        return options, policy.records(policy.as_arms(policies), fitted.setting)

    def optimum(self, place: str, fitted: Fitted, given: Policy) -> Optimum:
        options, described = self._shared(fitted, [given])
        options |= self._programme.optimising[given.name]
        options |= {"unit_costs": self._programme.money.unit_costs} if "budget" in options else {}
        work = functools.partial(optimise, fitted.posterior, given, **options, progress=self._bars)
        return self._kept(f"choosing the rounds of {given.name!r}", place, Optimum, [described, options], work)

    def comparison(self, place: str, fitted: Fitted, policies: Sequence[Policy], individuals: int = 0) -> Comparison:
        """By the mean field, or by so many draws in the individual engine."""
        options, described = self._shared(fitted, policies)
        options |= {"method": "individual", "draws": individuals} if individuals else {"method": "mean_field"}
        alone = len(self._places) <= MOST_FOR_ONE_KERNEL
        work = functools.partial(
            compared, fitted, policies, **options, unit_costs=None, progress=self._bars, one_kernel=alone
        )
        what = "checking the plan, person by person" if individuals else "comparing the packages"
        found = self._kept(what, place, Comparison, [described, options], work)
        if not np.isfinite(found.tree["monthly"]["clinical_cases"]).all():
            raise InputError("Its runs gave numbers that are not finite.")
        return found
