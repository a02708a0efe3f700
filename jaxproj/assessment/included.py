"""The sentences in which a report says which sources of uncertainty it includes."""

from collections.abc import Sequence

from jaxproj.provenance import NOTHING_RANDOM


def including(sources: Sequence[str]) -> str:
    return f"Probabilities and percentiles include {'; '.join(sources) or 'no uncertainty'}."


def without_own_uncertainty(future: Sequence[str]) -> str:
    """For a lone point estimate, given what is random in its `future`."""
    if not future:
        return NOTHING_RANDOM
    return f"{including(future)} They leave out the assessment's own uncertainty, and so are too sure."
