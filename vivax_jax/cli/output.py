"""What commands print and write."""

import argparse
from collections.abc import Iterable, Mapping, Sequence

import jax
import pandas as pd

from vivax_jax.inference import Posterior
from vivax_jax.io import assumptions
from vivax_jax.io.figures import png_writer
from vivax_jax.io.files import Writer, csv_writer, write_files

FIT_FILES = ("summary.csv", "result.nc", "trace.png", "pairs.png", "assumptions.csv")


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.3g}".rstrip(".")


def print_table(table: pd.DataFrame) -> None:
    special = {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format}
    print(table.to_string(float_format=_number, formatters=special, index_names=False), end="\n\n")


def print_report(report: pd.DataFrame) -> None:
    for note in report.loc[report["action"] == "note", "reason"]:
        print(note)
    actions = report.loc[report["row"] > 0, "action"].value_counts()
    listed = ", ".join(f"{count:,} {action}" for action, count in actions.items())
    print(f"Entries in report.csv: {listed}." if listed else "Every record was used as written.")


def print_fit(summary: pd.DataFrame, posterior: Posterior) -> None:
    print_table(summary)
    found = posterior.diagnostics()
    print(
        f"Intervals hold 95%. Highest R-hat {found['highest_r_hat']:.3f}, lowest effective sample size "
        f"{found['lowest_ess']:.0f}, {found['divergences']} divergences."
    )
    if found["sampler"] == "surrogate":
        print(f"Drawn from a surrogate and corrected by the real likelihood, which accepted {found['acceptance']:.0%}.")
    elif "fallback" in found:
        print(f"Drawn {'' if found['sampler'] == 'nuts' else 'in part '}by plain NUTS, because {found['fallback']}.")
    if found["warnings"]:
        print("This fit is doubtful: see the warnings above.")


def state(records: Sequence[assumptions.Assumption]) -> dict[str, Writer]:
    """Print the main assumptions, which follow a command's answer, and return the file that has them all."""
    print(assumptions.printed(records), end="\n\n")
    return {"assumptions.csv": csv_writer(assumptions.table(records))}


def fit_files(summary: pd.DataFrame, posterior: Posterior, traced: Sequence[str] | None = None) -> dict[str, Writer]:
    return {
        "summary.csv": csv_writer(summary),
        "result.nc": posterior.save,
        "trace.png": png_writer(posterior.plot_trace(traced)),
        "pairs.png": png_writer(posterior.plot_pairs()),
    }


def write(options: argparse.Namespace, files: Mapping[str, Writer], others: Iterable[str] = ()) -> None:
    """Write the files, and then release the results that were printed for them.

    `others` are files that the command writes on other occasions, and which would mislead beside these.
    """
    if jax.process_index():
        return
    write_files(options.out, files, options.overwrite)
    print(f"Wrote {', '.join(files)} in {options.out}", flush=True)
    if stale := [name for name in sorted(others) if name not in files and (options.out / name).exists()]:
        print(f"Left from an earlier run, and not about this one: {', '.join(stale)}", flush=True)
