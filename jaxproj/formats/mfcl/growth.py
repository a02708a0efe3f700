"""The weights at which MULTIFAN-CL counts its catch: those of fish that have grown on since their age class began."""

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import SIGNED, Expected
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.run import Run

OF_REPORT = ("Mean lengths at age", "SD of length at age")
OF_PAR = ("The von Bertalanffy parameters", "Variance parameters", "Seasonal growth parameters")
"""The blocks that catch weights need."""
_LENGTH = Expected(upper=1e5, positive=True)
_EXPONENT = 28  # the place of the length-weight exponent among the seasonal growth parameters
_RICHARDS = 226  # the parest flag


def catch_weights(
    rep: Blocks, par: Blocks, run: Run, grown: Float[np.ndarray, " step"]
) -> Float[np.ndarray, "step age"]:
    """Weights in tonnes, of fish that have `grown` for some fractions of an age class."""
    ages = len(run.weight)
    length, spread = (rep.array(label, ages, expected=_LENGTH) for label in OF_REPORT)
    first, last, rate = par.array("The von Bertalanffy parameters", 3, 3, expected=SIGNED)[:, 0]
    widening = par.array("Variance parameters", 2, 3, expected=SIGNED)[1, 0]
    exponents = par.array("Seasonal growth parameters", expected=SIGNED)[_EXPONENT - 1 : _EXPONENT]
    if not (exponents.size and 1 < exponents[0] < 5):
        raise par.error("Seasonal growth parameters", f"expected a length-weight exponent as number {_EXPONENT}")
    exponent = exponents[0]
    if not (0 < first < last and 0 < rate < 50 and abs(widening) < 10):
        raise par.error("The von Bertalanffy parameters", "expected two rising lengths and a growth rate above 0")

    def progress(age: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """The share of the von Bertalanffy growth from the first age class to the last that is done by `age`."""
        return np.expm1(-rate * age) / np.expm1(-rate * (ages - 1))

    def relative_weight(length: Float[np.ndarray, "..."], spread: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """The mean of length to the exponent, to second order in the standard deviation of length."""
        return length**exponent * (1 + exponent * (exponent - 1) / 2 * (spread / length) ** 2)

    at_catch, at_start = progress(np.arange(ages) + grown[:, None]), progress(np.arange(ages))
    grown_length = length + (last - first) * (at_catch - at_start)
    if run.parest_flags.get(_RICHARDS) and rep.search(r"MULTIFAN-CL version number: ?2\.0\.7\.0"):
        grown_length = first + (last - first) * at_catch  # that version's catch ignores the Richards shape
    grown_spread = spread * np.exp(2 * widening * (at_catch - at_start))
    return run.weight * relative_weight(grown_length, grown_spread) / relative_weight(length, spread)
