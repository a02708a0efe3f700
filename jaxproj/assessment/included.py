"""The sentences in which a report says which sources of uncertainty it includes."""

from collections.abc import Sequence


def including(sources: Sequence[str]) -> str:
    return f"Probabilities and percentiles include {'; '.join(sources) or 'no uncertainty'}."


def without_own_uncertainty(future: Sequence[str]) -> str:
    """For a lone point estimate, given what is random in its `future`."""
    return f"{including(future)} They leave out the assessment's own uncertainty, and so are too sure."
