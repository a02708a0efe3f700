"""Run the tests on each supported pairing of Python and JAX, each in its own environment.

With --quick, only the tests marked `quick` run. A Python is looked for on PATH and under pyenv.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from environment import ROOT, ensure, run

MATRIX = {
    "3.11-newest": ("3.11", ()),
    "3.13-colab": (
        "3.13",
        ("jax==0.7.2", "jaxlib==0.7.2", "optax==0.2.8", "numpy==2.1.*", "pandas==2.2.*", "scipy==1.16.*"),
    ),
    "3.13-newest": ("3.13", ()),
}


def find_python(version: str) -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for candidate in (shutil.which(f"python{version}"), *sorted(pyenv.glob(f"versions/{version}.*/bin/python"))):
        # pyenv puts a shim on PATH for every version, selected or not.
        if candidate and subprocess.run([candidate, "--version"], capture_output=True, check=False).returncode == 0:
            return str(candidate)
    sys.exit(f"Python {version} was not found on PATH or under pyenv.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(MATRIX)}; default: all")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--install-only", action="store_true", help="make the environments, and run no test")
    arguments = parser.parse_args()
    for name in arguments.names or MATRIX:
        version, pins = MATRIX.get(name) or parser.error(f"unknown name {name}")
        python = ensure("test", folder=ROOT / f".venv-{name}", base=find_python(version), pins=pins)
        if arguments.install_only:
            continue
        run(python, "-c", "import sys, jax; print('Python', sys.version.split()[0], 'with JAX', jax.__version__)")
        chosen = ["-m", "quick"] if arguments.quick else []
        run(python, "-m", "pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", *chosen)


if __name__ == "__main__":
    main()
