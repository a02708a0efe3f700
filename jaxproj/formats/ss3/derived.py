"""The reference points that a report prints in DERIVED_QUANTITIES."""

from jaxproj.files.numbers import parse_number
from jaxproj.formats.ss3.sections import Report

# Our name for each, and its labels in every version.
_LABELS = {
    "ssb0": ["SSB_unfished"],
    "r0": ["Recr_unfished"],
    "curve_ssb0": ["SSB_for_SRR_bench"],
    "curve_r0": ["R0_for_SRR_bench"],
    "ssb_at_spr": ["SSB_SPR", "SSB_SPRtgt"],
    "catch_at_spr": ["Dead_Catch_SPR", "TotYield_SPRtgt"],
    "ssb_at_target": ["SSB_Btgt"],
    "spr_at_target": ["SPR_Btgt"],
    "catch_at_f01": ["Dead_Catch_F01"],
    "ssb_at_msy": ["SSB_MSY"],
    "spr_at_msy": ["SPR_MSY"],
    "msy": ["Dead_Catch_MSY", "TotYield_MSY"],
    "retained_msy": ["Ret_Catch_MSY", "RetYield_MSY"],
}
_NAMES = {label.lower(): name for name, labels in _LABELS.items() for label in labels}


def read_derived(report: Report) -> dict[str, float]:
    """The points that have a value. A run without benchmarks prints zeros, and a failed search may print anything."""
    if report.locate("DERIVED_QUANTITIES") is None:
        return {}
    table = report.table("DERIVED_QUANTITIES", column="Value", row=r"\w\S*[ \t]+(?:-?\d|-?nan)")
    table = table.take(i for i, row in enumerate(table.rows) if row.split(None, 1)[0].lower() in _NAMES)
    values = zip(table.words("label"), map(parse_number, table.words("value")), strict=True)
    return {_NAMES[label.lower()]: value for label, value in values if value is not None and 0 < value < 1e30}
