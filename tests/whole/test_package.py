"""A wheel, and an install from a git URL, each run every example from outside the checkout."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jaxproj.examples import EXAMPLES
from tests.documented import undocumented

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """An environment in which jaxproj comes from a fresh install, and its dependencies from this Python."""
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        (source,) = folder.glob("jaxproj-*.whl")
    else:
        if not (shutil.which("git") and (ROOT / ".git").exists()):
            pytest.skip("this is not a git clone")
        source = f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "site", source)
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    assert str(folder) in run(
        sys.executable, "-c", "import jaxproj; print(jaxproj.__file__)", env=environment, cwd=folder
    )
    assert (folder / "site" / "jaxproj" / "py.typed").exists()
    return environment


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(installed, name, tmp_path):
    run(sys.executable, "-m", "jaxproj", "example", name, "here", cwd=tmp_path, env=installed)
    for command in EXAMPLES[name].commands:
        arguments = shlex.split(command.format("here"))
        run(sys.executable, "-m", "jaxproj", *arguments, cwd=tmp_path, env=installed)
        assert "<img" in (tmp_path / arguments[-1] / "report.html").read_text("utf-8")
    assert undocumented(tmp_path) == {}
