"""Options that several commands share. One that is left out takes the Python function's default."""

import argparse
import contextlib
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax.cli.defaults import default_in
from vivax_jax.io.toml import fault_of_thousands

REPEATED: dict[str, Any] = {"action": "append", "default": []}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def ungrouped_number(text: str) -> float:
    """The type of an option that counts something, but need not be whole."""
    if fault := fault_of_thousands(text):
        raise argparse.ArgumentTypeError(fault)
    return float(text)


def whole_number(text: str) -> int:
    """The type of an option that takes a whole number."""
    with contextlib.suppress(ValueError):
        if (value := ungrouped_number(text)).is_integer():
            return int(value)
    raise argparse.ArgumentTypeError(f"expected a whole number; got {text!r}")


def number_or_word(number: Callable[[str], float], word: str, meaning: Any) -> Callable[[str], Any]:
    """Make the type of an option that takes a number, or one word such as "all"."""

    def parse(text: str) -> Any:
        try:
            return meaning if text == word else number(text)
        except (ValueError, argparse.ArgumentTypeError):
            kind = "whole number" if number is whole_number else "number"
            raise argparse.ArgumentTypeError(f"expected a {kind} or {word!r}; got {text!r}") from None

    return parse


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    group = parser.add_argument_group("output")
    described = "folder for the results" + (f" (default: {default})" if default else "")
    group.add_argument("--out", type=Path, required=default is None, default=default, metavar="DIR", help=described)
    group.add_argument("--overwrite", action="store_true", help="replace results already in that folder")


def add_seed(parser: argparse.ArgumentParser | argparse._ArgumentGroup) -> None:
    parser.add_argument(
        "--seed", type=whole_number, default=0, metavar="N", help="fixes the random numbers (default: %(default)s)"
    )


def add_windows(group: argparse._ArgumentGroup, function: str, period_note: str) -> None:
    group.add_argument("--window-days", type=float, metavar="DAYS", help=f"length of a window {default_in(function)}")
    described = f"day on which a new bite rate takes over; {period_note}"
    group.add_argument(
        "--period-start", type=float, action="append", dest="period_starts", metavar="DAY", help=described
    )


def add_correlation(group: argparse._ArgumentGroup) -> None:
    described = "how far the same people are missed in each round, from 0 for not at all to 1 for wholly"
    group.add_argument(
        "--correlation", type=float, metavar="R", help=described + " (default: {scenario.coverage.CORRELATION})"
    )


SAMPLER = ("seed", "sampler", "chains", "draws", "warmup", "target_acceptance")


def add_sampler(
    parser: argparse.ArgumentParser, function: str, *, only_nuts: bool = False, draws: str = "until they mix"
) -> None:
    group, usual = parser.add_argument_group("sampler"), default_in(function)
    add_seed(group)
    if not only_nuts:
        described = f"auto corrects draws of a surrogate unless plain NUTS proves safer; both are exact {usual}"
        group.add_argument("--sampler", choices=("auto", "nuts"), help=described)
    group.add_argument("--chains", type=whole_number, metavar="N", help=f"the number of Markov chains {usual}")
    group.add_argument("--draws", type=whole_number, metavar="N", help=f"draws kept from each chain (default: {draws})")
    group.add_argument("--warmup", type=whole_number, metavar="N", help=f"draws discarded from each chain {usual}")
    group.add_argument("--target-acceptance", type=float, metavar="P", help=f"raise it if draws diverge {usual}")


def add_mechanism(group: argparse._ArgumentGroup, function: str) -> None:
    usual = default_in(function)
    group.add_argument("--mechanism", choices=("all_or_nothing", "leaky"), help=f"of radical cure {usual}")
    described = f"share with low CYP2D6 activity {usual}"
    group.add_argument("--poor-metaboliser-fraction", type=float, metavar="P", help=described)


def add_pointwise(group: argparse._ArgumentGroup) -> None:
    described = "keep each patient's or arm's log likelihood in result.nc, for ArviZ's loo"
    group.add_argument("--pointwise", action="store_true", help=described)


def add_checkpoint(parser: argparse.ArgumentParser) -> None:
    described = "folder that keeps the work as it goes; after an interruption, give the same command again"
    parser.add_argument("--checkpoint", type=Path, metavar="DIR", help=described)


def add_distributed(parser: argparse.ArgumentParser) -> None:
    described = "share the work among the processes of a Slurm or Open MPI job"
    parser.add_argument("--distributed", action="store_true", help=described)


READING = ("sheet", "encoding", "decimal")


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables (needed only if a message asks)")
    group.add_argument("--sheet", action="append", metavar="NAME", help="sheet of a workbook; may be repeated")
    group.add_argument("--encoding", metavar="NAME", help="encoding of text files, such as cp1251")
    group.add_argument("--decimal", choices=("point", "comma"), help="decimal mark, for a number like 1,234")


def named_text(text: str) -> tuple[str, str]:
    """The type of an option that takes NAME=VALUE."""
    name, _, value = text.rpartition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name, value


def named_number(text: str) -> tuple[str, float]:
    """The type of an option that takes NAME=NUMBER."""
    with contextlib.suppress(ValueError, argparse.ArgumentTypeError):
        name, value = named_text(text)
        return name, float(value)
    raise argparse.ArgumentTypeError(f"expected NAME=NUMBER; got {text!r}")


def pairs(option: str, form: str, texts: list[str]) -> dict[str, str]:
    """From a repeated option that takes NAME=TEXT."""
    found = {}
    for pair in texts:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text or name in found:
            raise vx.InputError(f"{option} takes {form}, once for each name; got {pair!r}.")
        found[name] = text
    return found


def load_efficacies(path: Path | None, mechanism: str = "all_or_nothing") -> Any:
    from vivax_jax.radical_cure.given_draws import read_efficacies

    return path and read_efficacies(path, mechanism)


def load_fit(path: Path, model: str) -> Any:
    found = vx.load(path)
    if not isinstance(found, vx.Posterior) or found.tree.attrs["model"] != model:
        words = model.replace("_", " "), model.replace("_", "-")
        raise vx.InputError(f"{path} is not a {words[0]} fit. Give the result.nc of `vivax fit {words[1]}`.")
    return found


def say(text: str) -> None:
    print(textwrap.fill(text, 120, break_on_hyphens=False))


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}
