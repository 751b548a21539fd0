"""Check that this machine's GPU gives the processor's answers, and how much faster.

Example:
    vivax check-device
"""

import argparse

import vivax_jax as vx
from vivax_jax.cli.options import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(options: argparse.Namespace) -> None:
    from vivax_jax.cli import output

    print("Running each check on the default device and on the processor, for about two minutes.", flush=True)
    table = vx.check_device()
    device = table.attrs["device"]
    shown = table.drop(columns=["error", "tolerance"]).assign(difference=table["difference"].map("{:.0e}".format))
    output.print_table(shown.assign(times_as_fast=table["cpu_seconds"] / table["seconds"]))
    if device == "cpu":
        say("JAX found no GPU, so both runs were on the processor. For an NVIDIA card, install vivax_jax[cuda].")
    if len(wrong := table[~table["agree"]]):
        print(
            *(f"{name}: {error or 'the answers differ'}" for name, error in wrong["error"].items()),
            sep="\n",
            flush=True,
        )
        raise OSError(
            f"{len(wrong)} of {len(table)} checks failed on {device}. Use the processor, with JAX_PLATFORMS=cpu."
        )
    say(f"All {len(table)} checks agree on {device}. Only first_seconds includes compilation.")
