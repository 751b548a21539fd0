"""Make the API reference show the package as it is when imported, where reading its source would mislead."""

import dataclasses
import importlib
import inspect
import logging
import re
from typing import Any

import griffe

_log = logging.getLogger("mkdocs.reference")


def _constructor(cls: type) -> griffe.Function:
    """Equinox makes a class's signature from its fields at run time, so the source does not have it."""
    parameters = [
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind[each.kind.name.lower()],
            default=None if each.default is each.empty else repr(each.default).replace("<factory>", "..."),
        )
        for each in inspect.signature(cls.__init__).parameters.values()
        if not each.name.startswith("_")
    ]
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters))


class AsImported(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for module in (pkg, *(each for each in pkg.modules.values() if each.exports)):
            imported = importlib.import_module(module.path)
            for name in imported.__all__:
                value = getattr(imported, name)
                if inspect.isfunction(value) and module.members[name].is_module:
                    # The function `fit` hides the file fit.py that it comes from.
                    hidden = module.members.pop(name)
                    module.members[f"_{name}"] = hidden
                    for other in module.members.values():
                        if other.is_alias and other.target_path.startswith(f"{hidden.path}."):
                            other.target = hidden.members[other.name]
                    module.members[name] = griffe.Alias(name, hidden.members[name], parent=module)
                elif dataclasses.is_dataclass(value):
                    documented = pkg[f"{value.__module__.partition('.')[2]}.{name}"]
                    documented.set_member("__init__", _constructor(value))
                    for field in dataclasses.fields(value):
                        if field.name in documented.members:
                            documented.members[field.name].annotation = None  # its shapes would only puzzle a reader


def on_page_content(page_html: str, page: Any, **_: object) -> None:
    """Fail the build if a public name is missing from its page."""
    for path in re.findall(r"^::: (\S+)", page.markdown, re.MULTILINE):
        module = importlib.import_module(path)
        for name in module.__all__:
            if not inspect.ismodule(getattr(module, name)) and f'<h2 id="{path}.{name}"' not in page_html:
                _log.warning("The reference does not show %s.%s", path, name)
