"""Ask JAX for double precision and a CPU device per core, without loading or starting it."""

import os
import sys
import warnings
from pathlib import Path

from vivax_jax._resources import available_cores
from vivax_jax.errors import warn

program_folder: Path | None = None  # where the command keeps traced programs
_started_too_early = False


def configure() -> None:
    """Apply both defaults, each unless the user has chosen otherwise."""
    global _started_too_early
    devices_chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "xla_force_host_platform_device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    jax = sys.modules.get("jax")
    if jax is None:
        # JAX reads these when it loads.
        os.environ.setdefault("JAX_ENABLE_X64", "1")
        if not devices_chosen:
            os.environ["JAX_NUM_CPU_DEVICES"] = str(available_cores())
        return
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    if not devices_chosen and jax.config.jax_num_cpu_devices < 0:
        try:
            jax.config.update("jax_num_cpu_devices", available_cores())
        except RuntimeError:
            _started_too_early = available_cores() > 1 and jax.default_backend() == "cpu"


def warn_once_if_cores_are_idle() -> None:
    global _started_too_early
    if _started_too_early:
        _started_too_early = False
        warnings.warn(
            f"This will use 1 of {available_cores()} cores, because JAX had already started when "
            "vivax_jax was imported. Import vivax_jax before creating any JAX array.",
            stacklevel=2,
        )


def warn_if_single_precision() -> None:
    import jax

    if not jax.config.read("jax_enable_x64"):
        warn(
            "JAX is in single precision, where these models lose most of their accuracy. "
            "Unset JAX_ENABLE_X64, or set it to 1."
        )
