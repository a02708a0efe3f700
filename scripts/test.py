"""Install jaxproj and its test tools into .venv, and run the tests. Any arguments go to pytest."""

import sys

from environment import ensure, run

run(ensure("test"), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *sys.argv[1:])
