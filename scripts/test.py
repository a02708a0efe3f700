"""Install jaxproj and its test tools into .venv, and run the tests. Any arguments go to pytest."""

import sys

from environment import ensure, run

# Neighbouring tests share compiled programs, and work stealing keeps them on one worker.
run(ensure("test"), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:])
