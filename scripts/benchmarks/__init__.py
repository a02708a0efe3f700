"""The workloads of `scripts/benchmark.py`, and the scalar programs that they are timed against."""
