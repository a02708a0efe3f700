"""The notebooks' first cell installs jaxproj. Colab is played by a stand-in for `google.colab`."""

import importlib.machinery
import importlib.util
import io
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path
from types import SimpleNamespace

import jax
import jaxlib.version
import numpy as np
import pytest

from scripts.environment import python_in

ROOT = Path(__file__).parents[2]
CELL = "".join(json.loads((ROOT / "notebooks" / "1_first_projection.ipynb").read_text("utf-8"))["cells"][1]["source"])
WHEEL = "jaxproj-0.1.0-py3-none-any.whl"
KEPT = [f"jax=={jax.__version__}", f"jaxlib=={jaxlib.version.__version__}", f"numpy=={np.__version__}"]


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """Run the cell where jaxproj is `found` or not, and give what it asked pip to install. `uploads` makes it Colab."""
    (tmp_path / "content").mkdir()
    monkeypatch.chdir(tmp_path / "content")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(uploads=None, *, source="", found=None, pip_error=""):
        installs = []

        def pip(command, **_):
            assert command[:4] == [sys.executable, "-m", "pip", "install"]
            installs.extend(command[4:])
            return subprocess.CompletedProcess(command, int(bool(pip_error)), "", pip_error)

        colab = None if uploads is None else SimpleNamespace(files=SimpleNamespace(upload=lambda: uploads))
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "google", SimpleNamespace(colab=colab))
            patch.setitem(sys.modules, "google.colab", colab)
            patch.setattr(importlib.util, "find_spec", {"jaxproj": found}.__getitem__)
            patch.setattr(subprocess, "run", pip)
            exec(CELL.replace('SOURCE = ""', f"SOURCE = {str(source)!r}"), {})
        return installs

    return run


@pytest.mark.parametrize("name", [WHEEL, WHEEL.replace(".whl", " (1).whl")])
def test_colab_installs_an_uploaded_wheel_and_keeps_its_jax(run_cell, name):
    path, *kept = run_cell({name: b"wheel", "spm.dat": b""})
    assert (Path(path).name, Path(path).read_bytes(), kept) == (WHEEL, b"wheel", KEPT)


@pytest.mark.parametrize("top", ["", "jaxproj-main/", "Downloads/jaxproj/"])
def test_colab_finds_the_project_in_a_zip(run_cell, top):
    files = {f"{top}pyproject.toml": "ours", f"{top}jaxproj/py.typed": "", "__MACOSX/._x": "", "b/pyproject.toml": ""}
    path, *kept = run_cell({"project.ZIP": zipped(files)})
    assert (Path(path, "pyproject.toml").read_text(), kept) == ("ours", KEPT)


def test_colab_finds_a_wheel_in_a_zip(run_cell):
    assert Path(run_cell({"dist.zip": zipped({f"dist/{WHEEL}": "wheel"})})[0]).read_text() == "wheel"


@pytest.mark.parametrize(
    ("uploads", "message"),
    [
        ({}, "Expected one .zip or .whl file, got none"),
        ({"spm.dat": b""}, "spm.dat"),
        ({WHEEL: b"", "a.zip": b""}, "Expected one"),
        ({"a.zip": b"cut short"}, "a.zip is not a whole zip file"),
        ({"a.zip": zipped({"spm.dat": ""})}, "neither the jaxproj project nor its wheel"),
        (None, "Set SOURCE"),
    ],
)
def test_it_says_what_is_wrong(run_cell, uploads, message):
    with pytest.raises(RuntimeError, match=message):
        run_cell(uploads)


def test_it_shows_why_pip_failed(run_cell):
    with pytest.raises(RuntimeError, match="needs a later jax"):
        run_cell({WHEEL: b""}, pip_error="needs a later jax")


def test_it_asks_for_nothing_once_installed_but_a_folder_of_that_name_is_no_install(run_cell):
    assert run_cell({}, found=importlib.util.find_spec("jaxproj")) == []
    assert run_cell({WHEEL: b""}, found=importlib.machinery.ModuleSpec("jaxproj", None, is_package=True))


def test_a_source_or_a_clone_needs_no_upload(run_cell, tmp_path):
    assert run_cell({}, source="git+file:///clone") == ["git+file:///clone", *KEPT]
    (tmp_path / "jaxproj").mkdir()
    (tmp_path / "jaxproj" / "py.typed").touch()
    assert run_cell() == [str(tmp_path.resolve())]


STAND_IN = """
import pathlib, sys, types
upload = pathlib.Path(sys.argv[1])
files = types.SimpleNamespace(upload=lambda: {upload.name: upload.read_bytes()})
sys.modules["google"] = sys.modules["google.colab"] = types.SimpleNamespace(files=files)
"""
AFTERWARDS = """
import jaxproj
print(jaxproj.__file__, importlib.metadata.version("jax"), jaxproj.example_path("groundfish").is_dir(), sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it links this Python's packages into another")
@pytest.mark.parametrize("kind", ["zip", "wheel"])
def test_a_real_install_from_an_upload(kind, tmp_path):
    """In a Python that has, as Colab does, everything but jaxproj."""
    venv.create(tmp_path / "colab", symlinks=True)
    (site,) = (tmp_path / "colab").glob("lib/*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "jaxproj" not in entry.name:
            (site / entry.name).symlink_to(entry)
    if kind == "zip":
        files = [ROOT / "pyproject.toml", ROOT / "README.md", *(ROOT / "jaxproj").rglob("*")]
        contents = {f"jaxproj-main/{file.relative_to(ROOT)}": file.read_bytes() for file in files if file.is_file()}
        (upload := tmp_path / "jaxproj-main.zip").write_bytes(zipped(contents))
    else:
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
        (built,) = tmp_path.glob("*.whl")
        upload = built.rename(built.with_stem(f"{built.stem} (1)"))
    (tmp_path / "content").mkdir()
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [python_in(tmp_path / "colab"), "-c", STAND_IN + CELL + AFTERWARDS, upload]
    done = subprocess.run(
        command, cwd=tmp_path / "content", env=settings, stdout=subprocess.PIPE, text=True, check=True
    )
    assert done.stdout.splitlines()[-3:] == [str(site / "jaxproj" / "__init__.py"), jax.__version__, "True"]
    assert (site / "jax").is_symlink()
