"""Fit the washout models to a trial's times to recurrence, and compare them.

Example:
    vivax fit washout recurrences.csv --bootstrap 1000 --out fit
"""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vivax_jax as vx
from vivax_jax.cli.defaults import default
from vivax_jax.cli.options import (
    SAMPLER,
    add_checkpoint,
    add_output,
    add_reading,
    add_sampler,
    given,
    number_or_word,
    say,
    whole_number,
)
from vivax_jax.cli.relapses import RELAPSE_FILES, add_relapse_options, report_relapses
from vivax_jax.cli.table_options import add_table_options, table_arguments
from vivax_jax.errors import warn_of

if TYPE_CHECKING:
    import pandas as pd

_SHARED_FILES = ("comparison.csv", "estimates.csv", "shares.csv", "fit.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("recurrences", type=Path, help="table of id, site, drug, radical_cure, episode, time and event")
    data.add_argument(
        "--episodes",
        type=number_or_word(whole_number, "all", None),
        default=default("washout.maximum_likelihood.episodes"),
        metavar="N",
        help="intervals kept per patient, or 'all' (default: {washout.maximum_likelihood})",
    )
    data.add_argument(
        "--window-days",
        type=float,
        metavar="DAYS",
        help="how long before it was found a recurrence began (default: {washout.maximum_likelihood})",
    )
    data.add_argument(
        "--visits", type=float, nargs="+", metavar="DAY", help="in place of a window, the visits' days since treatment"
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--model",
        type=int,
        choices=(1, 2, 3, 4),
        action="append",
        help="relapse rate: 1 constant, 2 decaying, 3 different between patients, 4 both; may be repeated "
        "(default: all four). The one with the lowest AIC is reported in full",
    )
    model.add_argument("--relapse-by-site", action="store_true", help="relapse parameters for each site")
    model.add_argument("--pool-infection", action="store_true", help="one rate of new infections for all sites")
    model.add_argument(
        "--risk-groups",
        type=whole_number,
        metavar="N",
        help="for models 3 and 4 (default: {washout.maximum_likelihood})",
    )
    model.add_argument(
        "--starts",
        type=whole_number,
        metavar="N",
        help="random starts of the search (default: {washout.maximum_likelihood})",
    )
    intervals = parser.add_argument_group("intervals (default: Wald)").add_mutually_exclusive_group()
    intervals.add_argument(
        "--bootstrap", type=whole_number, default=0, metavar="N", help="refit N resamples of the patients"
    )
    intervals.add_argument("--nuts", action="store_true", help="sample the posterior, by the --sampler chosen")
    add_relapse_options(parser.add_argument_group("after the fit"), "in those probabilities")
    add_table_options(parser)
    add_reading(parser)
    add_sampler(parser, "washout.fit")
    add_checkpoint(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    import dataclasses

    import pandas as pd

    from vivax_jax._checks import require_count
    from vivax_jax.cli import output
    from vivax_jax.inference.chains import Sampling
    from vivax_jax.io.figures import png_writer
    from vivax_jax.io.files import check_writable, csv_writer
    from vivax_jax.io.genetics import read_genetics
    from vivax_jax.washout import assumptions

    own_files = output.FIT_FILES if options.nuts else ("summary.csv", "result.nc", "assumptions.csv")
    classifies = options.relapses or options.genetics is not None
    check_writable(options.out, own_files + _SHARED_FILES + (RELAPSE_FILES if classifies else ()), options.overwrite)
    require_count("--bootstrap", options.bootstrap, least=0, most=1_000_000)
    if not options.nuts and set(given(options, *SAMPLER)) != {"seed"}:
        raise vx.InputError(
            "--sampler, --chains, --draws, --warmup and --target-acceptance need a posterior. Add --nuts."
        )
    if options.checkpoint and not (options.nuts or options.bootstrap):
        raise vx.InputError("--checkpoint keeps the work of --nuts or --bootstrap. Add one, or leave it out.")
    # Checked now, since the sampler runs only after the searches.
    dataclasses.replace(Sampling(0, 1, None, 10, 0.5), **given(options, *SAMPLER))
    recurrences = vx.washout.read_recurrences(options.recurrences, **table_arguments(options))
    if options.genetics:  # checked before the long work
        with warnings.catch_warnings(action="ignore"):
            read_genetics(options.genetics, recurrences.table)
    print(recurrences.reading, flush=True)
    chosen = given(options, "relapse_by_site", "risk_groups", "window_days", "visits")
    chosen |= {"episodes": options.episodes, "infection_by_site": not options.pool_infection}
    search = chosen | given(options, "starts", "seed")
    models = sorted(set(options.model or (1, 2, 3, 4)))
    said: set[tuple[int, str]] = set()
    fits = {model: _quietly(vx.washout.maximum_likelihood, recurrences, model=model, **search) for model in models}
    _warn_once(fits, said)
    comparison = vx.washout.compare(fits.values())
    best = int(comparison["aic"].idxmin())
    _print_comparison(comparison, fits[best].settings)

    result: Any
    if options.nuts:
        result = _quietly(vx.washout.fit, recurrences, model=best, **chosen, **given(options, *SAMPLER, "checkpoint"))
        _warn_once({best: result}, said)
        output.print_fit(result.summary(), result)
        files = output.fit_files(result.summary(), result)
    else:
        if options.bootstrap:
            refits = {"model": best, "bootstrap": options.bootstrap, "checkpoint": options.checkpoint}
            fits[best] = _quietly(vx.washout.maximum_likelihood, recurrences, **refits, **search)
            _warn_once({best: fits[best]}, said)
        result = fits[best]
        output.print_table(result.summary().replace({"status": {"ok": ""}}))
        print(f"Intervals hold 95% ({f'{options.bootstrap:,} bootstrap refits' if options.bootstrap else 'Wald'}).")
        if _is_doubtful(result):
            print(f"This fit is doubtful: see the warnings above for model {best}.")
        files = {"summary.csv": csv_writer(result.summary()), "result.nc": result.save}
    _print_units(result)

    shares = vx.washout.fitted_shares(result, recurrences, seed=options.seed)
    _print_shares(shares, result)
    if (fits[best].summary()["status"] == "not identified").any():
        print("These shares rest on parameters that the data cannot identify: see the warnings above.")
    elif _is_doubtful(result):
        print("These shares rest on a doubtful fit: see the warnings above.")
    print()
    files |= output.state([*assumptions.listed(result), *assumptions.of_simulated_year()])
    estimates = pd.concat({model: each.summary() for model, each in fits.items()}, names=["model"])
    figure = vx.washout.plot_fit(result if options.nuts else fits.values(), recurrences)
    writers = (csv_writer(comparison), csv_writer(estimates), csv_writer(shares), png_writer(figure))
    output.write(
        options,
        files | dict(zip(_SHARED_FILES, writers, strict=True)),
        others=output.FIT_FILES + (RELAPSE_FILES if not classifies else ()),
    )
    if classifies:
        table = vx.washout.relapse_probabilities(result, recurrences, genetics=options.genetics)
        note = "Radical cure is taken to be perfect, so a share of 0 after it is an assumption."
        note += (" Add --nuts for intervals." if not options.nuts else "") + (
            " The fit is doubtful." if _is_doubtful(result) else ""
        )
        report_relapses(options, table, f"all recurrences, under model {best}", note)


def _quietly(fit: Any, *arguments: Any, **options: Any) -> Any:
    """Hold back the warnings that stay with the result, for `_warn_once` to give."""
    with warnings.catch_warnings(record=True) as raised:
        result = fit(*arguments, **options)
    kept = tuple(result.diagnostics()["warnings"])
    for each in raised:
        if not str(each.message).endswith(kept):
            warnings.warn(each.message, stacklevel=2)
    return result


def _warn_once(fits: dict[int, Any], said: set[tuple[int, str]]) -> None:
    """A slip in the table is the same for every model, and would bury the other warnings if given for each."""
    models: dict[str, list[str]] = {}
    for model, result in fits.items():
        for doubt in result.diagnostics()["warnings"]:
            if (model, doubt) not in said:
                models.setdefault(doubt, []).append(str(model))
                said.add((model, doubt))
    warn_of(f"Model{'s' if len(own) > 1 else ''} {', '.join(own)}: {doubt}" for doubt, own in models.items())


def _print_comparison(comparison: "pd.DataFrame", settings: dict[str, Any]) -> None:
    kept = "all" if settings["episodes"] is None else f"at most {settings['episodes']} a patient"
    print(f"Fitted {settings['intervals']:,} intervals ({kept}).\n")
    tests = dict.fromkeys(("p_decay", "p_heterogeneity"), "{:.2g}".format)
    print(comparison.reset_index().to_string(index=False, float_format="{:.2f}".format, formatters=tests, na_rep=""))
    print(f"\nModel {settings['model']}{', which has the lowest AIC' if len(comparison) > 1 else ''}:")


def _is_doubtful(result: Any) -> bool:
    """An estimate on a bound has its warning and its status, and casts no doubt on the rest."""
    on_bounds = sum(status.endswith("bound") for status in result.summary().get("status", ()))
    return len(result.diagnostics()["warnings"]) > on_bounds


def _print_units(result: Any) -> None:
    import numpy as np

    parameters: Any = vx.washout.fitted_parameters(result)
    washouts = ", ".join(f"{drug} {np.exp(float(mean)):,.3g}" for drug, mean in parameters.washout_log_mean.items())
    say(f"Rates are per day. The median days of protection, exp(washout_log_mean), are {washouts}.")


def _print_shares(shares: "pd.DataFrame", result: Any) -> None:
    from vivax_jax.cli import output

    print(f"\nA simulated year under model {result.settings['model']}, cumulative over 365 days from first treatment:")
    counts = ["recurrences_per_patient", "recurrences_without_radical_cure", "observed_per_year"]
    for columns in (counts, ["relapse_share", "highest_risk_share", "most_affected_share"]):
        output.print_table(shares[columns].reset_index().set_index("site"))
    note = "The last two shares are those of the top fifth of patients."
    if shares[counts].isna().any(axis=None):
        note += " NaN marks a site with no patients without radical cure, or an arm not followed after its recurrences."
    say(note)
