import gc
import os
from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import vivax_jax  # noqa: F401  (before any array exists, for double precision and a device per core)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# XLA's older code generator, with fewer of LLVM's passes, compiles in under half the time. The cohort's kernel then
# runs a third slower, and the others about as fast.
_QUICK = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)
QUICK_XLA_FLAGS = _QUICK if metadata.version("jaxlib").startswith("0.10.") else ""  # an unknown flag is fatal


def pytest_configure(config):
    """Compilation is most of the suite's time, so workers and commands share what they compile."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "jax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("XLA_FLAGS", QUICK_XLA_FLAGS)
    gc.set_threshold(50_000)  # tracing makes many objects and little garbage


@pytest.fixture
def as_installed():
    """The environment for a command that is to run the very code that users get."""
    return {name: value for name, value in os.environ.items() if (name, value) != ("XLA_FLAGS", QUICK_XLA_FLAGS)}


@pytest.fixture(scope="session")
def spf66_folder():
    folder = Path(os.environ.get("VIVAX_DATA", ""), "spf66")
    if "VIVAX_DATA" not in os.environ or not folder.is_dir():
        pytest.skip("needs the public SPf66 data: set VIVAX_DATA to the folder that holds spf66/")
    return folder.resolve()
