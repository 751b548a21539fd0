import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vivax_jax as vx
from vivax_jax._resources import available_cores

PACKAGE = Path(vx.__file__).parent
FOUNDATIONS = {"scenario", "inference", "parallel", "io", "numerics"}
MAY_IMPORT = {
    "numerics": set(),
    "io": set(),
    "parallel": {"io", "numerics"},
    "inference": {"parallel", "io", "numerics"},
    "scenario": {"inference", "parallel", "io", "numerics"},
    "hypnozoites": FOUNDATIONS,
    "washout": FOUNDATIONS,
    "radical_cure": FOUNDATIONS,
    "cohort": FOUNDATIONS | {"hypnozoites"},
    "transmission": FOUNDATIONS,
    "community": FOUNDATIONS | {"radical_cure"},
}
CONVERSIONS = {"transmission/conversion.py": {"hypnozoites", "radical_cure"}}  # a fit becomes another model's input


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    for package in packages - {"cli"}:
        for path in (PACKAGE / package).rglob("*.py"):
            modules = [name.split(".") for name in imported_modules(path)]
            used = {parts[1] for parts in modules if parts[0] == "vivax_jax"} & packages
            allowed = MAY_IMPORT[package] | CONVERSIONS.get(path.relative_to(PACKAGE).as_posix(), set())
            assert used - {package} <= allowed, path


def python(code, **variables):
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    done = subprocess.run([sys.executable, "-c", code], env=clean | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


REPORT = "; import jax; print(jax.numpy.ones(1).dtype, jax.local_device_count('cpu'))"


def test_importing_and_building_the_command_load_nothing_heavy():
    heavy = "{'jax', 'numpy', 'pandas', 'xarray', 'matplotlib'}"
    code = f"import sys, vivax_jax.cli.app as app; app._parser(); print({heavy} & set(sys.modules))"
    assert python(code)[0] == "set()"


def test_loading_the_models_starts_no_backend_and_no_plotting_library():
    code = "import sys, vivax_jax as vx; [getattr(vx, name) for name in vx.__all__]; print('matplotlib' in sys.modules)"
    late_choice = "; import jax; jax.config.update('jax_num_cpu_devices', 5)"
    assert python(code + late_choice + REPORT)[0] == "False\nfloat64 5"


@pytest.mark.parametrize("imports", ["import vivax_jax", "import jax, vivax_jax"])
def test_importing_sets_precision_and_devices_unless_the_user_has(imports):
    assert python(imports + REPORT)[0] == f"float64 {available_cores()}"
    chosen = {"JAX_ENABLE_X64": "0", "XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    assert python(imports + REPORT, **chosen)[0] == "float32 3"


@pytest.mark.skipif(available_cores() < 2, reason="needs a second core to leave idle")
def test_a_late_import_is_reported_once():
    warn = "; runtime.warn_once_if_cores_are_idle()"
    code = "import jax; jax.numpy.ones(1); import vivax_jax._runtime as runtime" + warn + warn.replace("; ", "\n")
    assert python(code)[1].count("JAX had already started") == 1
