"""The names by which checkpoints know functions and classes. Those of ours must never change."""

from typing import Any

# Checkpoints hold our names as they were first released, so what has since moved to another package keeps its old one.
_FIRST_PACKAGES = dict.fromkeys(
    (f"vivax_jax.scenario.{name}" for name in ("Population", "Regimen", "eligibility", "regimen")),
    "vivax_jax.radical_cure",
) | {f"vivax_jax.observations.{name}": "vivax_jax.surveillance" for name in ("CaseSeries", "read_cases")}
_FIRST_PACKAGES["vivax_jax._batch_file.read_and_fit"] = "vivax_jax.cli"


def recorded_name(function: Any) -> str:
    # Two levels name a model of ours, wherever inside it the function may come to live.
    package, name = ".".join(str(function.__module__).split(".")[:2]), function.__qualname__
    return f"{_FIRST_PACKAGES.get(package + '.' + name.partition('.')[0], package)}.{name}"
