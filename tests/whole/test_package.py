"""A wheel runs every example from outside the checkout, and an install from a git URL runs too."""

import pickle
import shlex
import shutil
from pathlib import Path

import pytest

from jaxproj.examples import EXAMPLES
from tests.documented import undocumented
from tests.processes import WARM_COMMAND, programs, python

ROOT = Path(__file__).parents[2]
TUNING = "run {0}/tuning.toml --out {0}/tuned"
COMMANDS = [(name, command) for name, example in EXAMPLES.items() for command in example.commands if command != TUNING]
pytestmark = pytest.mark.slow

KEEPING_THE_CHARTS = """
import pathlib, pickle
from jaxproj.cli import job, main
job._print = lambda report: pathlib.Path("charts").write_bytes(pickle.dumps(list(map(pickle.dumps, report.charts))))
main()
"""
DRAWING_THE_CHARTS = """
import pathlib, pickle, sys
from jaxproj.report.render import png
for chart in map(pickle.loads, pickle.loads(pathlib.Path("charts").read_bytes())):
    assert png(chart).startswith(b"\\x89PNG") and "jax" not in sys.modules, chart.file
"""


def install(source, folder):
    """Install jaxproj alone into a folder. Its dependencies come from this Python."""
    python("-m", "pip", "install", "--no-deps", "--target", folder, source)
    imported = python("-c", "import jaxproj; print(jaxproj.__file__)", cwd=folder.parent, PYTHONPATH=str(folder))
    assert str(folder) in imported.stdout.decode()
    assert (folder / "jaxproj" / "py.typed").exists()
    return folder


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (wheel,) = folder.glob("jaxproj-*.whl")
    return install(wheel, folder / "site")


def run_example(name, command, folder, site, cache=None):
    """Write an example into a folder and run one of its commands. Give the folder of its results."""
    arguments = shlex.split(command.format("here"))
    python("-m", "jaxproj", "example", name, "here", cwd=folder, PYTHONPATH=str(site))
    start = WARM_COMMAND if cache is None else ("-m", "jaxproj")
    python(*start, *arguments, cwd=folder, cache=cache, PYTHONPATH=str(site))
    results = folder / arguments[arguments.index("--out") + 1]
    assert "<img" in (results / "report.html").read_text("utf-8")
    assert undocumented(folder) == {}
    return results


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("name", "command"), COMMANDS, ids=[f"{name} {line.split()[0]}" for name, line in COMMANDS])
def test_an_example_runs_and_then_runs_again_from_the_cache(from_wheel, name, command, tmp_path):
    """The second run compiles nothing and writes the same files. A scenario file's charts are drawn without JAX."""
    cache = tmp_path / "cache"
    results = run_example(name, command, tmp_path, from_wheel, cache)
    compiled, written = programs(cache), contents(results)
    shutil.rmtree(results)

    arguments = shlex.split(command.format("here"))
    is_scenario_file = arguments[0] == "run"
    start = ("-c", KEEPING_THE_CHARTS) if is_scenario_file else ("-m", "jaxproj")
    python(*start, *arguments, cwd=tmp_path, cache=cache, PYTHONPATH=str(from_wheel))
    assert programs(cache) == compiled
    assert contents(results) == written

    if is_scenario_file:
        assert len(pickle.loads((tmp_path / "charts").read_bytes())) > (1 if name == "plaice" else 10)
        python("-c", DRAWING_THE_CHARTS, cwd=tmp_path, PYTHONPATH=str(from_wheel))


@pytest.mark.parametrize("size", ["--replicates 5", pytest.param("", marks=pytest.mark.release)], ids=["small", "full"])
def test_the_tuning_example_runs(from_wheel, size, tmp_path):
    assert TUNING in EXAMPLES["tuna-grid"].commands
    run_example("tuna-grid", f"{TUNING} {size}", tmp_path, from_wheel)


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="this is not a git clone")
def test_an_install_from_git_has_the_wheels_files_and_runs(from_wheel, tmp_path):
    def examples(site):
        files = (site / "jaxproj" / "examples").rglob("*")
        return {path.relative_to(site) for path in files if "__pycache__" not in path.parts}

    from_git = install(f"git+{ROOT.as_uri()}", tmp_path / "site")
    assert examples(from_git) == examples(from_wheel)
    run_example("groundfish", EXAMPLES["groundfish"].commands[0], tmp_path, from_git)
