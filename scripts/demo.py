"""Install jaxproj into .venv, and run the groundfish example in demo/."""

from environment import ensure, run

python = ensure()
run(python, "-m", "jaxproj", "example", "groundfish", "demo")
run(python, "-m", "jaxproj", "spm", "demo", "--out", "demo/results")
