"""Plain draws of efficacies, dressed as a fit so that every model takes both in one way."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vivax_jax._checks import require_probability
from vivax_jax.errors import InputError
from vivax_jax.inference import Posterior
from vivax_jax.inference.posterior import assemble
from vivax_jax.io.results import read_tree, require_result
from vivax_jax.io.tables import read_table
from vivax_jax.radical_cure.dosing import course_for, is_new_dose
from vivax_jax.radical_cure.parameters import POOR_METABOLISER_FRACTION
from vivax_jax.scenario.regimens import record

Efficacies: TypeAlias = Posterior | Mapping[str, Any] | pd.DataFrame

_ROW = re.compile(r"efficacy\[(.+)\]")


class _Given(Posterior):
    def diagnostics(self) -> dict[str, Any]:
        """They come from no chain of ours, and may be few on purpose."""
        return {"warnings": []}


def require_efficacies(posterior: Posterior) -> None:
    require_result(posterior, Posterior, "radical_cure", "vx.radical_cure.fit")


def require_fit(posterior: Posterior) -> None:
    """For what reads a trial's rows, each of which must have its regimen's one efficacy."""
    require_efficacies(posterior)
    if posterior.tree.attrs["model"] != "radical_cure":
        raise InputError(
            "This needs the result of vx.radical_cure.fit, and would ignore each patient's dose. A fit of doses serves "
            "plot_doses, regimen_for_dose, and any model's efficacies."
        )


def are_plain(fit: Posterior) -> bool:
    return isinstance(fit, _Given)


def as_fit(efficacies: Efficacies | None, mechanism: str = "all_or_nothing") -> Any:
    """A fit, or None, is returned as it is. Plain draws are taken to be of the `mechanism` that their model has."""
    if not isinstance(efficacies, Mapping | pd.DataFrame):
        if efficacies is not None:
            require_efficacies(efficacies)
        return efficacies
    given = {str(name): values for name, values in efficacies.items()}
    given = {row[1]: values for name, values in given.items() if (row := _ROW.fullmatch(name))} or given
    for name, values in given.items():
        require_probability(f"efficacies[{name!r}]", values)
    draws = {name: np.ravel(np.asarray(values, float)) for name, values in given.items() if np.ndim(values)}
    lengths = {name: len(values) for name, values in draws.items()}
    if not given or len(set(lengths.values())) > 1 or 0 in lengths.values():
        raise InputError(
            f"efficacies needs equally many draws for each regimen, like {{'tq_5': [0.6, 0.7]}}; got {lengths}."
        )
    table = np.array(list(draws.values()) or [np.zeros(1)]).T[None]
    fixed = {name: float(values) for name, values in given.items() if name not in draws}
    settings: dict[str, Any] = {"mechanism": mechanism, "poor_metaboliser_fraction": POOR_METABOLISER_FRACTION}
    settings["regimens"] = [record(course_for(name)) for name in given if is_new_dose(name)]
    made = assemble(
        "radical_cure draws",
        parameters={"efficacy": table} if draws else {"nothing": table[..., 0]},
        quantities={},
        headline=[],
        labels={"efficacy": ("regimen", list(draws))},
        statistics={},
        groups={},
        settings=settings | {"fixed_efficacies": fixed, "efficacy_priors": {}},
        input_hash=hashlib.sha256(repr([list(draws), fixed]).encode() + table.tobytes()).hexdigest(),
    )
    return _Given(made.tree)


def read_efficacies(path: Path, mechanism: str = "all_or_nothing") -> Posterior:
    """From a saved fit, or a table with a column of draws for each regimen."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        table = read_table(path, (), "efficacies")
        named = [key for key, header in table.headers.items() if _ROW.fullmatch(header)] or table.headers
        return as_fit({table.headers[key]: table.numbers(key) for key in named}, mechanism)
    tree = read_tree(path)
    if tree.attrs.get("kind") != "posterior" or not tree.attrs["model"].startswith("radical_cure"):
        raise InputError(f"{path} is not a radical cure fit. Give the result.nc of `vivax fit radical-cure`.")
    return Posterior(tree)
