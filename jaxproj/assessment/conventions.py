"""What some programs define in a way of their own, and a projection follows to reproduce their results."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.model.fishery import Unit
from jaxproj.model.recruitment.curves import Curve


class ReportedMsy(NamedTuple):
    """The MSY of a program that does not report the equilibrium of its fitted curve."""

    curve: Curve | None
    """The curve whose equilibrium is the reported MSY. `None` if no curve was fitted."""
    printed: Mapping[str, float]
    """The results that the report prints at its recent F, named as in `equilibrium_status`."""


class HeldCatch(NamedTuple):
    """A fleet's mean catch in each season, in the unit in which a projection holds it."""

    amounts: Float[np.ndarray, " season"]
    unit: Unit
    is_own_unit: bool
    """False if it is in weight although some of it is counted in fish, or may be."""
