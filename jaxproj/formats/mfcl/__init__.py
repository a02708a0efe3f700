"""MULTIFAN-CL: a `plot-*.rep` report with its `.par` file."""
