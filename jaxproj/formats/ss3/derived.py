"""The reference points that a report prints in DERIVED_QUANTITIES."""

import numpy as np
from jaxtyping import Float

from jaxproj.formats.ss3.estimates import Derived

# Our name for each, and its labels in every version.
_LABELS = {
    "virgin_ssb": ["SSB_Virgin"],
    "ssb0": ["SSB_unfished"],
    "r0": ["Recr_unfished"],
    "curve_ssb0": ["SSB_for_SRR_bench"],
    "curve_r0": ["R0_for_SRR_bench"],
    "ssb_at_spr": ["SSB_SPR"],
    "catch_at_spr": ["Dead_Catch_SPR"],
    "ssb_at_target": ["SSB_Btgt"],
    "spr_at_target": ["SPR_Btgt"],
    "catch_at_f01": ["Dead_Catch_F01"],
    "ssb_at_msy": ["SSB_MSY"],
    "spr_at_msy": ["SPR_MSY"],
    "msy": ["Dead_Catch_MSY", "TotYield_MSY"],
    "retained_msy": ["Ret_Catch_MSY", "RetYield_MSY"],
}
_NAMES = {label.lower(): name for name, labels in _LABELS.items() for label in labels}


def printed_points(derived: Derived) -> dict[str, float]:
    """The points that have a value. A run without benchmarks prints zeros, and a failed search may print anything."""
    rows = zip(map(str.lower, derived.labels), derived.values.tolist(), strict=True)
    return {_NAMES[label]: value for label, value in rows if label in _NAMES and 0 < value < 1e30}


def printed_ofls(derived: Derived, years: range) -> Float[np.ndarray, " year"]:
    """The OFL of each year, or NaN."""
    values = dict(zip(derived.labels, derived.values.tolist(), strict=True))
    return np.array([values.get(f"OFLCatch_{year}", np.nan) for year in years])


def latest_ssb_cv(derived: Derived, years: range) -> tuple[int, float] | None:
    """The last of some `years` whose SSB has a standard deviation, and its CV."""
    cvs = {label: sd / value for label, value, sd in zip(*derived, strict=True) if value > 0 and sd > 0}
    return next(((year, float(cvs[f"SSB_{year}"])) for year in reversed(years) if f"SSB_{year}" in cvs), None)
