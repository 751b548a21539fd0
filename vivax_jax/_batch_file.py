"""From the TOML file of `vivax batch` to the arguments of `fit_batch`."""

import functools
import glob
import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import vivax_jax as vx
from vivax_jax._checks import counts_of, require_choice
from vivax_jax.errors import at
from vivax_jax.io.toml import parse_toml

_MODELS = {
    "cohort": ("cohort", "read_windows", "fit"),
    "washout": ("washout", "read_recurrences", "maximum_likelihood"),
    "washout-nuts": ("washout", "read_recurrences", "fit"),
    "radical-cure": ("radical_cure", "read_trials", "fit"),
}
_PASSED_ON = ("seed", "keep_draws", "at_once")
_NOT_FOR_FILES = {"seed", "checkpoint", "progress", "priors", "regimens"}


def _functions(model: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    package, read, fit = _MODELS[model]
    return getattr(getattr(vx, package), read), getattr(getattr(vx, package), fit)


def _option_names(function: Callable[..., Any]) -> list[str]:
    return [name for name in list(inspect.signature(function).parameters)[1:] if name not in _NOT_FOR_FILES]


def read_and_fit(model: str, data: Mapping[str, Any], /, *, seed: int, **options: Any) -> Any:
    read, fit = _functions(model)
    options = {**options, **data}
    reading = {name: options.pop(name) for name in _option_names(read) if name in options}
    if options.pop("proper_priors", False):
        options["priors"] = vx.cohort.proper_priors()
    if options.get("episodes") == "all":
        options["episodes"] = None
    return fit(read(options.pop("file"), **reading), seed=seed, progress=False, **options)


def read_batch(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the TOML file of fits that `vivax batch` takes.

    Args:
        path: The path of the file, which names the `model`, the `data` and any `[options]` and `[cases]`. The paths
            within it start from its folder.

    Returns:
        The arguments of `fit_batch` by name, so that `vx.fit_batch(**vx.read_batch(path))` runs the fits.
    """
    file = Path(path).expanduser()
    with at(str(file)):
        return _arguments(_parse(file), file.parent)


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise vx.InputError("there is no such file. See vivax batch --help for an example of one.")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise vx.InputError("this is not UTF-8 text. Save it as UTF-8.") from None
    model = parse_toml(text, ()).get("model")
    functions = _functions(model) if isinstance(model, str) and model in _MODELS else ()
    return parse_toml(text, [name for each in (vx.fit_batch, *functions) for name in counts_of(each)])


def _arguments(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key in content:
        require_choice("Each key", key, ("model", "data", "options", "cases", *_PASSED_ON))
    require_choice("model", content.get("model"), _MODELS)
    model = content["model"]
    known = [name for each in _functions(model) for name in _option_names(each)] + (
        ["proper_priors"] if model == "cohort" else []
    )

    def checked(options: Any, place: str, extra: tuple[str, ...] = ()) -> dict[str, Any]:
        if not isinstance(options, dict):
            raise vx.InputError(f"{place} must be a table of options; got {options!r}.")
        for name in options:
            require_choice(f"Each option in {place}", name, [*extra, *known])
        require_choice(f"proper_priors in {place}", options.get("proper_priors", False), (True, False))
        return options | {
            name: _existing(folder, options[name]) for name in ("file", "seasonality", "genetics") if name in options
        }

    data = {
        label: checked(each, f"[data.{label}]", ("file",)) for label, each in _data(content.get("data"), folder).items()
    }
    cases = content.get("cases", {"baseline": {}})
    if not isinstance(cases, dict):
        raise vx.InputError("cases must be tables such as [cases.leaky], each with its options.")
    cases = {name: checked(own, f"[cases.{name}]") for name, own in cases.items()}
    if twice := {name for own in data.values() for name in own} & {name for own in cases.values() for name in own}:
        raise vx.InputError(f"{min(twice)} is set both for a data set and in a case. Set it in one of them.")
    options = checked(content.get("options", {}), "[options]")
    passed_on = {name: content[name] for name in _PASSED_ON if name in content}
    return {"fit": functools.partial(read_and_fit, model), "data": data, "cases": cases} | passed_on | options


def _data(listed: Any, folder: Path) -> dict[str, Any]:
    """By label, each file with any options of its own. A listed file's label is its path without the extension."""
    if isinstance(listed, dict):
        data = {label: {"file": each} if isinstance(each, str) else each for label, each in listed.items()}
        if lacking := [label for label, each in data.items() if isinstance(each, dict) and "file" not in each]:
            raise vx.InputError(f'[data.{lacking[0]}] needs a line such as file = "windows.csv".')
        return data
    patterns = [listed] if isinstance(listed, str) else listed
    if not isinstance(patterns, list) or not patterns or not all(isinstance(each, str) for each in patterns):
        raise vx.InputError('data must list the files to fit, such as data = ["sites/*.csv"].')
    names: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        found = [pattern] if (folder / pattern).is_file() else sorted(glob.glob(pattern, root_dir=folder))
        if not found:
            raise vx.InputError(f"no file matches {pattern!r}. Paths start from the folder of this file.")
        names += found
    data = {Path(name).with_suffix("").as_posix(): {"file": name} for name in names}
    if len(data) < len(set(names)):
        raise vx.InputError("two data files differ only in their extension. Label them in a [data] table.")
    return data


def _existing(folder: Path, name: Any) -> Any:
    if not isinstance(name, str):
        return name  # the reader judges it
    if not (path := folder / os.path.expanduser(name)).is_file():
        raise vx.InputError(f"there is no file {name!r}. Paths start from the folder of this file.")
    return path
