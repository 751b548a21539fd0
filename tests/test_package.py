import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vivax_jax as vx
from vivax_jax._resources import available_cores

PACKAGE = Path(vx.__file__).parent
# A package may import from the layers after its own.
LAYERS = [
    {"cli"},
    {"district"},
    {"transmission", "community", "trials", "surveillance"},
    {"hypnozoites", "cohort", "washout", "radical_cure"},
    {"observations"},
    {"scenario"},
    {"inference"},
    {"parallel"},
    {"io", "numerics"},
]
MODELS = LAYERS[2] | LAYERS[3]
# The models are kept apart, although the cohort's is built on the mathematics of hypnozoites, and the design of
# trials on the two models of trials.
BUILT_ON = {"cohort": {"hypnozoites"}, "trials": {"washout", "radical_cure"}}
# The one exception: a fit becomes another model's input.
CONVERSIONS = {
    "transmission.conversion": {"hypnozoites", "radical_cure"},
    "community.conversion": {"radical_cure", "washout"},
    "surveillance.conversion": {"radical_cure"},
}
# The community model's rooms. Each may import from itself and from the rows after its own.
ROOMS = [
    [{"calibration", "handover", "predict", "sensitivity", "simulate"}],  # only these choose an engine
    [{"individual"}, {"mean_field"}, {"results"}],
    [{"conversion", "equilibrium", "plan", "uncertainty"}],
    [{"biology", "courses", "drugs", "forcing", "interventions", "policy", "practice", "setting", "totals"}],
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """For each of our modules, those that it imports anywhere: at the top, in a function or for annotations.

    The root of the package is left out, since it loads everything else on first use.
    """
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
    }

    def ours(path):
        for name in imported_modules(path):
            root, _, name = name.partition(".")
            if root == "vivax_jax":
                yield name if name in paths else name.rpartition(".")[0]

    return {module: set(ours(path)) & set(paths) for module, path in paths.items()}


def test_imports_point_one_way(imports):
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert packages == set().union(*LAYERS)
    for at, layer in enumerate(LAYERS):
        for module, names in imports.items():
            if (package := module.partition(".")[0]) not in layer:
                continue
            allowed = set().union(*LAYERS[at + 1 :])
            if package in MODELS:
                allowed = (allowed - MODELS) | BUILT_ON.get(package, set()) | CONVERSIONS.get(module, set())
            assert {name.partition(".")[0] for name in names} & packages <= allowed | {package}, module


def misplaced_imports(imports):
    """Within the community model. A module that is in no room counts as an entry point, which no room may import."""
    places = {name: (row, at) for row, rooms in enumerate(ROOMS) for at, room in enumerate(rooms) for name in room}

    def place(module):
        return places.get(module.split(".")[1], (0, 0))

    return [
        (module, name)
        for module, names in imports.items()
        for name in names
        if module.startswith("community.") and name.startswith("community.")
        if place(name) != place(module) and place(name)[0] <= place(module)[0]
    ]


def test_the_community_model_keeps_to_its_rooms(imports):
    assert not misplaced_imports(imports)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("mean_field.cells", "individual.year"),
        ("individual.year", "mean_field"),
        ("results.costs", "individual.treatment"),
        ("totals", "individual.census"),
        ("plan", "individual.engine"),
        ("setting", "simulate"),
    ],
)
def test_each_way_out_of_a_room_is_found(module, name):
    assert misplaced_imports({f"community.{module}": {f"community.{name}"}})


def test_no_modules_import_each_other_in_a_circle(imports):
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError lists the modules


def python(code, **variables):
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    done = subprocess.run([sys.executable, "-c", code], env=clean | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


REPORT = "; import jax; print(jax.numpy.ones(1).dtype, jax.local_device_count('cpu'))"


def test_importing_and_building_the_command_and_its_help_load_nothing_heavy():
    heavy = "{'jax', 'numpy', 'pandas', 'xarray', 'matplotlib'}"
    helps = "[each.format_help() for each in app._parser()._actions[-1].choices.values()]"
    code = f"import sys, vivax_jax.cli.app as app; {helps}; print({heavy} & set(sys.modules))"
    assert python(code)[0] == "set()"


def test_loading_the_models_starts_no_backend_and_no_plotting_library():
    code = "import sys, vivax_jax as vx; [getattr(vx, name) for name in vx.__all__]; print('matplotlib' in sys.modules)"
    late_choice = "; import jax; jax.config.update('jax_num_cpu_devices', 5)"
    assert python(code + late_choice + REPORT)[0] == "False\nfloat64 5"


@pytest.mark.slow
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
