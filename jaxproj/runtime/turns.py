"""The old name of `jobs.run_overlapped`, until its callers have moved."""

from jaxproj.runtime.jobs import run_overlapped as in_turns

__all__ = ["in_turns"]
