import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxproj

PACKAGE = Path(jaxproj.__file__).parent
LAYERS = {
    "runtime": -1,
    "numerics": 0,
    "model": 1,
    "analysis": 2,
    "fit": 2,
    "io": 3,
    "workflows": 4,
    "report": 5,
    "cli": 6,
}
SHARED = {"errors", "limits", "provenance", "_version", "examples"}
MODULES = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] in LAYERS]


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_the_layers():
    for path in MODULES:
        level, tree = LAYERS[path.relative_to(PACKAGE).parts[0]], ast.parse(path.read_text("utf-8"))
        for name in imported(ast.walk(tree)):
            if name.startswith("jaxproj.") and (layer := name.split(".")[1]) not in SHARED:
                assert LAYERS.get(layer, LAYERS["cli"]) <= level, f"{path} imports {name}"
        libraries = {name.split(".")[0] for name in imported(tree.body)}
        assert not {"matplotlib", "xarray"} & libraries, path
        assert level >= LAYERS["io"] or "pandas" not in libraries, path


def test_only_a_projections_plot_calls_upwards_through_the_public_names():
    callers = [path for path in MODULES if "jaxproj" in imported(ast.walk(ast.parse(path.read_text("utf-8"))))]
    assert callers == [PACKAGE / "model" / "result.py"]


@pytest.mark.quick
def test_importing_changes_no_setting_and_creates_no_array():
    program = """
import sys, jaxproj.cli
assert "jax" not in sys.modules and "pandas" not in sys.modules
import jax, jaxproj
before = dict(jax.config.values)
[getattr(jaxproj, name) for name in jaxproj.__all__]
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 3)  # refused once any array has been made
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_public_name_is_documented():
    for name in jaxproj.__all__:
        value = getattr(jaxproj, name)
        for item in [value, *(getattr(value, inner) for inner in getattr(value, "__all__", ()))]:
            assert item.__doc__, f"{name}: {item}"
