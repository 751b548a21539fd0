"""The tree of commands, and what happens to their errors and warnings."""

import argparse
import atexit
import contextlib
import gc
import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from vivax_jax import InputError, ResultWarning, __version__
from vivax_jax.cli import (
    batch,
    cache,
    check_device,
    chloroquine,
    cluster,
    community,
    demo,
    district_backtest,
    district_compare,
    district_forecast,
    district_replay,
    fit_cohort,
    fit_district,
    fit_doses,
    fit_radical_cure,
    fit_surveillance,
    fit_washout,
    mda_map,
    mda_optimise,
    mda_simulate,
    plan,
    prepare_cohort,
    prepare_trial,
    steady_state,
    trial_power,
    trial_size,
)
from vivax_jax.cli.defaults import HelpWithDefaults
from vivax_jax.cli.streams import GuardedStream, results_after_files

_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|[Oo]ut of memory")  # in XLA's words
_GROUPS = {
    "prepare": "turn records into a model's input",
    "fit": "fit a model to data",
    "trial": "design a trial of radical cure",
    "mda": "plan mass drug administration",
    "district": "forecast and compare policies in a fitted district",
}
_COMMANDS = {
    "plan": plan,
    "demo": demo,
    "prepare cohort": prepare_cohort,
    "prepare trial": prepare_trial,
    "fit cohort": fit_cohort,
    "fit washout": fit_washout,
    "fit radical-cure": fit_radical_cure,
    "fit doses": fit_doses,
    "fit surveillance": fit_surveillance,
    "fit district": fit_district,
    "trial power": trial_power,
    "trial size": trial_size,
    "batch": batch,
    "steady-state": steady_state,
    "chloroquine": chloroquine,
    "mda optimise": mda_optimise,
    "mda simulate": mda_simulate,
    "mda map": mda_map,
    "community": community,
    "district forecast": district_forecast,
    "district compare": district_compare,
    "district replay": district_replay,
    "district backtest": district_backtest,
    "check-device": check_device,
}


def _parser() -> argparse.ArgumentParser:
    """A command is a module with `add_arguments` and `run`. Its docstring is a summary and then an example."""
    layout: dict[str, Any] = {"formatter_class": HelpWithDefaults, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        "vivax", description="Plasmodium vivax relapse models.", epilog="Example:\n    vivax demo", **layout
    )
    parser.add_argument("--version", action="version", version=__version__)
    branches = {"": parser.add_subparsers(required=True, metavar="COMMAND")}
    for words, module in _COMMANDS.items():
        group, _, name = words.rpartition(" ")
        summary, _, example = str(module.__doc__).partition("\n\n")
        if group not in branches:
            parent = branches[""].add_parser(group, help=_GROUPS[group], epilog=example, **layout)
            branches[group] = parent.add_subparsers(required=True, metavar="COMMAND")
        brief = summary[0].lower() + summary[1:].rstrip(".")
        command = branches[group].add_parser(name, help=brief, description=summary, epilog=example, **layout)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not cache.repairs(str(message)):
        print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 2 for bad input, 1 if a file or the memory fails, 130 if interrupted."""
    own_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        # The process is ours. Imports make many objects and little garbage, so look for it less, and not at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a label that the terminal cannot show must not cost a fit
            sys.stdout.reconfigure(errors="backslashreplace")
    options = None
    with warnings.catch_warnings(), contextlib.redirect_stderr(GuardedStream(sys.stderr, holds=False)):
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = _show_warning
        try:
            with results_after_files():
                options = _parser().parse_args(arguments or ["--help"])
                if own_process:
                    cache.keep_compiled_code()
                if getattr(options, "distributed", False):
                    cluster.join_other_processes()
                options.run(options)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not _OUT_OF_MEMORY.search(str(error)):
                raise
            print(f"Error: The memory ran out. Ask for a smaller run, or for more memory. {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            kept = getattr(options, "checkpoint", None) or getattr(options, "run", None) is plan.run
            print("Interrupted." + (" Give the same command again to go on." if kept else ""), file=sys.stderr)
            return 130
    return 0
