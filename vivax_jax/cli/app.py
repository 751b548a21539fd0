"""The tree of commands, and what happens to their errors and warnings."""

import argparse
import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from vivax_jax import InputError, ResultWarning, __version__
from vivax_jax.cli import chloroquine, demo, fit_cohort, fit_radical_cure, fit_washout, prepare_cohort

_GROUPS = {"prepare": "turn records into a model's input", "fit": "fit a model to data"}
_COMMANDS = {
    "demo": demo,
    "prepare cohort": prepare_cohort,
    "fit cohort": fit_cohort,
    "fit washout": fit_washout,
    "fit radical-cure": fit_radical_cure,
    "chloroquine": chloroquine,
}


def _parser() -> argparse.ArgumentParser:
    """A command is a module with `add_arguments` and `run`. Its docstring is a summary and then an example."""
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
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
            branches[group] = parent.add_subparsers(required=True, metavar="MODEL")
        brief = summary[0].lower() + summary[1:].rstrip(".")
        command = branches[group].add_parser(name, help=brief, description=summary, epilog=example, **layout)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 2 for bad input, 1 for a failed read or write, 130 if interrupted."""
    if arguments is None:
        arguments = sys.argv[1:]
        # The process is ours. Imports make many objects and little garbage, so look for it less, and not at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    options = _parser().parse_args(arguments or ["--help"])
    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            options.run(options)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
    return 0
