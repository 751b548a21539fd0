"""Turn a programme's cases, policies and prices into a dated, costed plan, with a brief for its manager.

Examples:
    vivax plan --example --out plan
    vivax plan plan/programme.toml --out plan --overwrite
"""

import argparse
from pathlib import Path

import vivax_jax as vx
from vivax_jax.cli.options import add_output, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    described = "TOML file that names the cases, history, policies, prices and budget"
    source.add_argument("programme", type=Path, nargs="?", help=described)
    described = "plan for French Guiana's counts, and write that programme's file for you to edit"
    source.add_argument("--example", action="store_true", help=described)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from vivax_jax.district.brief.page import answer
    from vivax_jax.district.plan import FILES, planned
    from vivax_jax.district.programme_file import read_programme
    from vivax_jax.io.files import check_writable

    check_writable(options.out, FILES, options.overwrite)
    path = vx.district.write_example(options.out) if options.example else options.programme.expanduser()
    programme = read_programme(path)
    print(programme.series.reading, flush=True)
    result = planned(programme, options.out / "work", progress=True)
    for paragraph in answer(result):
        print()
        for line in paragraph:
            say(line)
    print("\nThis is a model's advice, and no clinical guidance. The brief has the assumptions that it rests on.")
    result.write(options.out, overwrite=options.overwrite)
    print(f"Wrote {options.out / 'brief.html'}, with its tables as CSV files and result.nc", flush=True)
    if options.example:
        print(f"Edit {path}, and then run: vivax plan {path} --out {options.out} --overwrite", flush=True)
