"""A virtual environment with this checkout installed in it, made on first use. Needs only Python."""

import hashlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def python_in(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def ensure(
    extras: str = "", *, folder: Path = ROOT / ".venv", base: str = sys.executable, pins: Sequence[str] = ()
) -> Path:
    """The environment's Python, after installing whatever it lacks: with pip, or the uv that the variable UV names."""
    if base == sys.executable and sys.version_info < (3, 11):
        sys.exit("jaxproj needs Python 3.11 or later.")
    python = python_in(folder)
    wanted = (ROOT / "pyproject.toml").read_bytes() + repr((str(ROOT), extras, pins)).encode()
    stamp = folder / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {folder}. This takes a minute or two, once.", flush=True)
        if not python.exists():
            run(base, "-m", "venv", folder)
        uv = os.environ.get("UV")
        install = (uv, "pip", "install", "--python", python) if uv else (python, "-m", "pip", "install")
        run(*install, "--quiet", "--editable", f"{ROOT}[{extras}]" if extras else ROOT, *pins)
        stamp.touch()
    return python


def run(*command: str | Path, cwd: Path = ROOT) -> None:
    """Run a command, and stop with its exit code if it fails."""
    if code := subprocess.run(command, cwd=cwd, check=False).returncode:
        sys.exit(code)
