"""Refit under each alternative value of the fixed quantities (Ciavarella et al. 2025, Table S4)."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any

import pandas as pd

from vivax_jax._checks import counts_of, require_choice, whole
from vivax_jax.errors import InputError, warn
from vivax_jax.inference.chains import Sampling
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.parallel.progress import progress_bar
from vivax_jax.radical_cure.data import Data, as_trials
from vivax_jax.radical_cure.fit import fit, fit_specified
from vivax_jax.radical_cure.model import specify
from vivax_jax.radical_cure.trials import Trials, digest, drug_days, with_prophylaxis

BASELINE = "baseline"
_ASSUMPTIONS = {
    "mechanism": ("all_or_nothing", "leaky"),
    "poor_metaboliser_fraction": (0, 0.1),
    "carriage_days": (283, 483),
}
_PROPHYLAXIS = {"CQ": (14, 42), "DP": (28, 56), "tq_5": (31, 59), "tq_7.5": (46, 74)}


def _cases(trials: Trials, options: dict[str, Any]) -> Iterator[tuple[str, dict[str, float], dict[str, Any]]]:
    """Each case's name, days of prophylaxis and options. Those that would change nothing are left out."""
    yield BASELINE, {}, options
    for name, values in _ASSUMPTIONS.items():
        yield from ((f"{name}={value}", {}, options | {name: value}) for value in values if value != options[name])
    present = {name: float(course.protection_days) for name, course in trials.regimens.items()} | drug_days(trials)
    for name, values in _PROPHYLAXIS.items():
        labels = ("CQ", "CHQ_AL") if name == "CQ" else (name,)
        for value in values:
            if any(present.get(label, value) != value for label in labels):
                yield f"prophylaxis_days[{name}]={value}", dict.fromkeys(labels, value), options


def describe_baseline(settings: dict[str, Any]) -> str:
    """What the cases depart from, and what none of them varies."""
    days = settings["prophylaxis_days"] | {each["name"]: each["protection_days"] for each in settings["regimens"]}
    protection = ", ".join(f"{name} {value:g}" for name, value in days.items() if value)
    text = (
        "Efficacy is measured against no radical cure, which has 0. Each case changes one thing from the baseline: "
        f"mechanism={settings['mechanism']}, poor_metaboliser_fraction={settings['poor_metaboliser_fraction']:g}, "
        f"carriage_days={settings['carriage_days']:g}, and days of prophylaxis {protection or 0}."
    )
    if held := [*settings["fixed_efficacies"], *settings["efficacy_priors"]]:
        text += (
            f" What is assumed of the efficacy of {', '.join(held)} is the same in every case, and anchors the "
            "others: that they move little is no proof of robustness."
        )
    return text


def sensitivity(data: Data, **options: Any) -> Tables:
    """Fit the model again with one assumption changed at a time.

    The cases are the baseline, the other mechanism, and those in Table S4 of Ciavarella et al. 2025 that bear on the
    data. They change the share of poor metabolisers, the days of hypnozoite carriage and the days of prophylaxis.

    Args:
        data: A table of recurrences or of counts by arm, a list of such tables, or the result of `read_trials`, which
            takes your own regimens and days of prophylaxis.
        **options: Any options of `fit` apart from `checkpoint` and `pointwise`. They set the baseline.

    Returns:
        Tables whose summary is that of `fit`, indexed by `case` and `quantity`. Its `table("cases")` has the patients
        and recurrences that each case kept, and its warnings.
    """
    defaults = {name: each.default for name, each in inspect.signature(fit).parameters.items()}
    del defaults["data"], defaults["checkpoint"], defaults["pointwise"]
    for name in options:
        require_choice("Each option", name, defaults)
    options = defaults | {name: whole(value) if name in counts_of(fit) else value for name, value in options.items()}
    sampling = Sampling(**{field.name: options.pop(field.name) for field in dataclasses.fields(Sampling)})
    progress, trials = options.pop("progress"), as_trials(data)
    specifications, skipped = {}, {}
    for case, days, own in _cases(trials, options):
        try:
            specifications[case] = specify(with_prophylaxis(trials, days), **own)
        except InputError as error:
            if case == BASELINE:
                raise
            skipped[case] = f"It could not be fitted. {error}"

    fits = {}
    with progress_bar(len(specifications), "Fitting each case", progress) as bar:
        for case, specification in specifications.items():
            fits[case] = fit_specified(specification, options["joint"], sampling, False)
            bar.update()
    doubts = {case: " ".join(posterior.diagnostics()["warnings"]) for case, posterior in fits.items()} | skipped
    if doubtful := [case for case, text in doubts.items() if text]:
        warn(
            f"{len(doubtful)} of {len(doubts)} cases are doubtful; the table of cases says why for each. "
            f"In {doubtful[0]}: {doubts[doubtful[0]]}"
        )
    cases = pd.DataFrame({"warnings": doubts}).rename_axis("case")
    for at, count in enumerate(("patients_kept", "events_kept")):
        cases.insert(at, count, [fits[case].settings["exclusions"][count] if case in fits else 0 for case in doubts])
    tables = {
        "summary": pd.concat({case: each.summary() for case, each in fits.items()}, names=["case"]),
        "cases": cases,
    }
    return Tables(tables_tree(tables, provenance("tables", "radical_cure", fits[BASELINE].settings, digest(trials))))
