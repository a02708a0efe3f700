import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxproj

PACKAGE = Path(jaxproj.__file__).parent
LAYERS = {
    "runtime": 0,
    "files": 1,
    "numerics": 1,
    "model": 2,
    "analysis": 3,
    "fit": 3,
    "assessment": 4,
    "formats": 5,
    "study": 6,
    "methods": 7,
    "report": 8,
    "cli": 9,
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
        assert level >= LAYERS["assessment"] or path.parent.name == "files" or "pandas" not in libraries, path


def test_no_files_import_each_other_in_a_circle():
    """Imports within functions, and those that are only for type checking, count too."""
    paths = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in MODULES}
    graph = {}
    for module, path in paths.items():
        names = set(imported(ast.walk(ast.parse(path.read_text("utf-8")))))
        graph[module] = (names | {name.rpartition(".")[0] for name in names}) & paths.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)


def test_only_the_readers_ask_which_format_an_assessment_is_in():
    """A method that is one program's own, such as SPM's, may use that program's reader."""
    readers = {path.name for path in (PACKAGE / "formats").iterdir() if (path / "assessment.py").exists()}
    for path in MODULES:
        if "formats" in path.relative_to(PACKAGE).parts:
            continue
        for name in imported(ast.walk(ast.parse(path.read_text("utf-8")))):
            if name.startswith("jaxproj.formats.") and (reader := name.split(".")[2]) in readers:
                assert reader in str(path.relative_to(PACKAGE)), f"{path} imports {name}"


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
